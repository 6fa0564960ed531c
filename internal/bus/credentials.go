package bus

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/nats-io/nats.go"
)

const (
	credentialsVersion  = 1
	maxCredentialsBytes = 64 << 10
)

// Credentials let one user into NATS. Their file is this in JSON, which any NATS client can use.
type Credentials struct {
	Version     int    `json:"version"`
	User        string `json:"user"`
	Password    string `json:"password"`
	InboxPrefix string `json:"inbox_prefix"`
}

// readCredentials takes a file of ours, or the .creds of a NATS operator. Errors never quote it.
func readCredentials(path string) ([]nats.Option, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read NATS credentials: %w", err)
	}
	defer func() { _ = f.Close() }()
	text, err := io.ReadAll(io.LimitReader(f, maxCredentialsBytes))
	if err != nil {
		return nil, fmt.Errorf("read NATS credentials: %w", err)
	}
	if bytes.Contains(text, []byte("BEGIN NATS USER JWT")) {
		return []nats.Option{nats.UserCredentials(path)}, nil
	}
	var c Credentials
	switch err := json.Unmarshal(bytes.TrimPrefix(text, []byte("\ufeff")), &c); {
	case c.Version > credentialsVersion:
		return nil, fmt.Errorf("the credentials in %s have version %d, and this release reads %d; upgrade it", path, c.Version, credentialsVersion)
	case err != nil || c.Version < 1 || c.User == "" || c.Password == "" || c.InboxPrefix == "":
		return nil, fmt.Errorf("%s is neither from `ballast credentials` nor a NATS .creds file; give a token with --nats-token-file", path)
	}
	return []nats.Option{nats.UserInfo(c.User, c.Password), nats.CustomInboxPrefix(c.InboxPrefix)}, nil
}
