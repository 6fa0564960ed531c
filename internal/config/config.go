// Package config reads the one YAML file that both programs share, and lays
// the environment and flags over it.
package config

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"ballast/internal/cli"
)

const (
	maxFileBytes  = 1 << 20
	configFlag    = "config"
	logLevelUsage = "least `LEVEL` to log: debug, info, warn or error"
)

// File is the whole configuration. A section's keys are its fields' yaml tags.
type File struct {
	NATS   NATS   `yaml:"nats"`
	Server Server `yaml:"server"`
	Model  Model  `yaml:"model"`
	Policy Policy `yaml:"policy"`
	Agent  Agent  `yaml:"agent"`
	Proxy  Proxy  `yaml:"proxy"`

	RemoteWrite RemoteWrite `yaml:"remote_write"`
	Notify      Notify      `yaml:"notify"`
	Placement   Placement   `yaml:"placement"`

	Store   Store   `yaml:"store"`
	Node    Node    `yaml:"node"`
	Gateway Gateway `yaml:"gateway"`
	NFS     NFS     `yaml:"nfs"`
	Site    Site    `yaml:"site"`
	Demo    Demo    `yaml:"demo"`

	Effectors []Effector `yaml:"effectors"`
	Backends  []Backend  `yaml:"backends"`
}

// Default returns the configuration that applies when nothing is set.
func Default() File {
	return File{
		Server: defaultServer(), Model: defaultModel(), Policy: defaultPolicy(), Agent: defaultAgent(), Proxy: defaultProxy(),
		Node: defaultNode(), Gateway: defaultGateway(), NFS: defaultNFS(), Site: defaultSite(), Demo: defaultDemo(),
		RemoteWrite: defaultRemoteWrite(), Notify: defaultNotify(), Placement: defaultPlacement(),
	}
}

// AddFlag adds --config.
func AddFlag(flags *pflag.FlagSet) {
	flags.String(configFlag, "", "YAML configuration `FILE`; flags and BALLAST_* variables override it")
}

// Load completes into, once the flags bound to its fields have been parsed.
// A flag that was not given takes the value of its variable (--nats-ca-file has
// BALLAST_NATS_CA_FILE) and then counts as changed. The file named by --config
// sets the fields that neither has set. A list is replaced, never added to.
//
// A custom flag value's String method must show the field it is bound to.
func Load(flags *pflag.FlagSet, into *File) error { return load(flags, into) }

func load[T any](flags *pflag.FlagSet, into *T) error {
	if err := applyEnvironment(flags); err != nil {
		return err
	}
	flag := flags.Lookup(configFlag)
	if flag == nil || flag.Value.String() == "" {
		return nil
	}
	path := flag.Value.String()
	text, err := readFile(path)
	if err != nil {
		return err
	}
	return decode(path, text, into, flags)
}

// Read returns the defaults with a file laid over them, for a program that has no flags.
func Read(path string) (File, error) {
	c := Default()
	text, err := readFile(path)
	if err == nil {
		err = decode(path, text, &c, &pflag.FlagSet{})
	}
	return c, err
}

func applyEnvironment(flags *pflag.FlagSet) error {
	var errs []error
	flags.VisitAll(func(f *pflag.Flag) {
		name := "BALLAST_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		value := os.Getenv(name)
		// Deployment scripts often set BALLAST_VERSION for their own ends.
		if f.Changed || value == "" || f.Name == "help" || f.Name == "version" {
			return
		}
		if err := flags.Set(f.Name, value); err != nil {
			errs = append(errs, cli.Usagef("%s: %w", name, cli.ExplainFlag(err)))
		}
	})
	return errors.Join(errs...)
}

// readFile returns the file as UTF-8, without a byte-order mark.
func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read configuration: %w", err)
	}
	defer func() { _ = f.Close() }()
	raw, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("read configuration: %w", err)
	}
	if len(raw) > maxFileBytes {
		return nil, fmt.Errorf("%s is over the limit of %s for a configuration file; check that it is the right file", path, Size(maxFileBytes))
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; save it as UTF-8", path, err)
	}
	return text, nil
}
