package wiring

import (
	"cmp"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"path/filepath"
	"strings"

	"ballast/internal/config"
	"ballast/internal/listen"
	"ballast/internal/storage/backend"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/peer"
)

const (
	catalogFile   = "catalog.db"
	contactFile   = "gateway.json"
	contactFormat = 1
)

// Contact says where a store's catalog and nodes are. A gateway keeps it in its
// directory, so that "ballast store" needs only that. It holds no secret.
type Contact struct {
	Format int `json:"format"`
	// Dir has the catalog, unless Postgres does.
	Dir      string   `json:"-"`
	Postgres string   `json:"postgres,omitempty"`
	Nodes    []string `json:"nodes"`
	// SecretFile is unused in a Local store, which has its own.
	SecretFile string `json:"secret_file,omitempty"`
	CAFile     string `json:"ca_file,omitempty"`
	TLS        bool   `json:"tls,omitempty"`
	// Local means that the nodes live under Dir, in the order of Nodes.
	Local bool `json:"local,omitempty"`
	// Backends take the place of Nodes. Availability is that of the gateways and catalog in front of them.
	Backends     []config.Backend `json:"backends,omitempty"`
	Availability config.Percent   `json:"availability,omitzero"`
}

// ReadContact returns what was saved in dir. If nothing was, its Format is 0.
func ReadContact(dir string) (Contact, error) {
	c, path := Contact{Dir: dir}, filepath.Join(dir, contactFile)
	data, err := disk.ReadFile(disk.OS, path, 4<<20)
	if errors.Is(err, fs.ErrNotExist) {
		return c, nil
	} else if err != nil {
		return c, err
	}
	switch err := json.Unmarshal(data, &c); {
	case c.Format > contactFormat:
		return c, fmt.Errorf("%s has format %d, and this release reads up to %d; run a newer ballast", path, c.Format, contactFormat)
	case err != nil || c.Format < 1:
		return c, fmt.Errorf("%s is damaged; delete it, and the next start of the gateway or demo writes it again", path)
	}
	return c, nil
}

// Save writes the contact to its Dir.
func (c Contact) Save() (err error) {
	c.Format, c.Postgres = contactFormat, withoutPasswords(c.Postgres)
	for _, path := range []*string{&c.SecretFile, &c.CAFile} {
		if *path == "" {
			continue
		}
		if *path, err = filepath.Abs(*path); err != nil {
			return err
		}
	}
	if c.Backends, err = portable(c.Backends); err != nil {
		return err
	}
	data, err := json.MarshalIndent(c, "", "  ")
	if err != nil {
		return err
	}
	return disk.WriteFile(disk.OS, filepath.Join(c.Dir, contactFile), append(data, '\n'))
}

func withoutPasswords(postgres string) string {
	u, err := url.Parse(postgres)
	if err != nil {
		return ""
	}
	if u.User != nil {
		u.User = url.User(u.User.Username())
	}
	query := u.Query()
	query.Del("password")
	query.Del("sslpassword")
	u.RawQuery = query.Encode()
	return u.String()
}

// Catalog returns the location that catalog.Open takes.
func (c Contact) Catalog() string { return cmp.Or(c.Postgres, filepath.Join(c.Dir, catalogFile)) }

// Validate checks what a user may have typed.
func (c Contact) Validate() error {
	if c.Postgres != "" && !strings.HasPrefix(c.Postgres, "postgres://") && !strings.HasPrefix(c.Postgres, "postgresql://") {
		return errors.New("--postgres needs a URL such as postgres://ballast@db.example.com/ballast")
	}
	for _, addr := range c.Nodes {
		if host, port, err := listen.Split(addr); err != nil || host == "" || port == 0 {
			return fmt.Errorf("--join %q: give a node's address as HOST:PORT", addr)
		}
	}
	switch {
	case len(c.Backends) == 0:
		return nil
	case len(c.Nodes) > 0:
		return errors.New("a store is kept on nodes or on back ends; leave out --join, and list the ring as a back end if you want it")
	}
	for _, b := range c.Backends {
		if b.Catalog != "" && filepath.Clean(b.Catalog) == filepath.Clean(c.Catalog()) {
			return fmt.Errorf("backends: %q: a ring needs a catalog of its own, apart from the gateway's", b.Name)
		}
	}
	return backend.Validate(c.Backends)
}

func (c Contact) secret() (string, error) {
	if c.Local {
		return listen.ReadSecret(filepath.Join(c.Dir, secretFile))
	}
	return listen.ReadSecret(c.SecretFile)
}

func (c Contact) dial() (*peer.Client, error) {
	secret, err := c.secret()
	if err != nil {
		return nil, err
	}
	trust, err := listen.ClientTLS(c.CAFile)
	if err != nil {
		return nil, err
	}
	if c.TLS && trust == nil {
		trust = &tls.Config{}
	}
	return peer.NewClient(peer.ClientOptions{Secret: secret, TLS: trust}), nil
}
