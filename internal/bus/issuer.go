package bus

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"ballast/internal/listen"
)

const (
	// minTokenBytes keeps the holder of one password from guessing the token.
	minTokenBytes = 16
	// maxUserBytes leaves room in the 4 KiB that NATS allows a login.
	maxUserBytes = 3 << 10
)

// Issuer derives passwords from the NATS token, so that no list of users is kept, and a new
// one is let in at once. A password also depends on how often its names have been revoked.
type Issuer struct {
	token   string
	revoked map[string]int
}

// RevokedFile lists the revoked names, one to a line and once for each time. It lies beside
// the token, where the server and the operator both find it.
func RevokedFile(tokenFile string) string { return tokenFile + ".revoked" }

// NewIssuer reads a token and its revocations as they are now.
func NewIssuer(tokenFile string) (*Issuer, error) {
	token, err := listen.ReadSecret(tokenFile)
	if err != nil {
		return nil, err
	}
	return (&Issuer{token: token}).Reread(tokenFile)
}

// Reread returns an issuer with the same token, and the revocations as they are now.
func (i *Issuer) Reread(tokenFile string) (*Issuer, error) {
	text, err := os.ReadFile(RevokedFile(tokenFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("read the revoked names: %w", err)
	}
	revoked := map[string]int{}
	for line := range strings.Lines(string(text)) {
		revoked[strings.TrimRight(line, "\r\n")]++
	}
	return &Issuer{i.token, revoked}, nil
}

// Revoke ends all credentials so far issued for these names, which must be free of line breaks.
func Revoke(tokenFile string, names []string) error {
	if err := appendLines(RevokedFile(tokenFile), names); err != nil {
		return fmt.Errorf("add to the revoked names: %w", err)
	}
	return nil
}

func appendLines(path string, lines []string) error {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	text := strings.Join(lines, "\n") + "\n"
	before, err := io.ReadAll(f)
	switch {
	case err != nil:
	case len(before) == 0:
		// The list is no secret, and the server may run as another user, whatever the umask.
		err = f.Chmod(0o644)
	case !bytes.HasSuffix(before, []byte("\n")): // as an editor may leave it
		text = "\n" + text
	}
	_, unwritten := f.WriteString(text)
	return errors.Join(err, unwritten, f.Sync(), f.Close())
}

// Issue returns the same credentials each time, until one of the user's names is revoked.
func (i *Issuer) Issue(u User) (Credentials, error) {
	name := u.String()
	switch {
	case len(i.token) < minTokenBytes:
		return Credentials{}, fmt.Errorf("a NATS token under %d bytes could be guessed from credentials; make one with `openssl rand -hex 32`", minTokenBytes)
	case len(name) > maxUserBytes:
		return Credentials{}, fmt.Errorf("the names take %d bytes, and NATS has room for %d; give fewer or shorter ones", len(name), maxUserBytes)
	}
	signed := []byte("ballast credentials " + name)
	for _, name := range u.Names {
		signed = fmt.Append(signed, " ", i.revoked[name])
	}
	mac := hmac.New(sha256.New, []byte(i.token))
	mac.Write(signed)
	return Credentials{Version: credentialsVersion, User: name, Password: hex.EncodeToString(mac.Sum(nil)), InboxPrefix: u.inbox()}, nil
}

// Verify returns the user, if the password is its present one.
func (i *Issuer) Verify(user, password string) (User, bool) {
	u, ok := ParseUser(user)
	if !ok {
		return u, false
	}
	c, err := i.Issue(u)
	return u, err == nil && hmac.Equal([]byte(c.Password), []byte(password))
}
