package wiring

import (
	"fmt"
	"log/slog"
	"net"

	"ballast/internal/cli"
	"ballast/internal/listen"
)

// ListenS3 binds the address given by a flag. Any will do, since every S3 request is signed.
func ListenS3(flag, addr string, encrypted bool, log *slog.Logger) (net.Listener, error) {
	host, _, err := listen.Split(addr)
	if err != nil {
		return nil, cli.Usagef("%s: %w", flag, err)
	}
	l, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with %s", err, flag)
	}
	if !encrypted && !listen.IsLoopback(host) {
		log.Warn("objects cross the network unencrypted", "address", addr)
	}
	return l, nil
}
