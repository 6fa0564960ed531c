package wiring

import (
	"crypto/rand"
	"fmt"
	"os"
	"strings"

	"ballast/internal/cli"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/gateway"
)

// The variables that hold an S3 key. There are no flags, which other users could read.
const (
	AccessKeyVariable = "BALLAST_S3_ACCESS_KEY"
	SecretKeyVariable = "BALLAST_S3_SECRET_KEY"
)

const maxKeysFile = 1 << 20

// ReadKeys returns the S3 key in the environment, if any, and then those in a
// file, unless path is empty. Errors never quote either.
func ReadKeys(path string) (keys []gateway.Key, err error) {
	switch k := (gateway.Key{Access: os.Getenv(AccessKeyVariable), Secret: os.Getenv(SecretKeyVariable)}); {
	case (k.Access == "") != (k.Secret == ""):
		return nil, cli.Usagef("set both %s and %s, or neither", AccessKeyVariable, SecretKeyVariable)
	case k.Access != "":
		keys = append(keys, k)
	}
	if path == "" {
		return keys, nil
	}
	text, err := disk.ReadFile(disk.OS, path, maxKeysFile)
	if err != nil {
		return nil, fmt.Errorf("read the S3 keys: %w", err)
	}
	inFile, err := parseKeys(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return append(keys, inFile...), nil
}

func parseKeys(text string) (keys []gateway.Key, err error) {
	const form = "write an access key, a space and its secret"
	for i, line := range strings.Split(strings.TrimPrefix(text, "\ufeff"), "\n") {
		switch fields := strings.Fields(line); {
		case len(fields) == 0 || fields[0][0] == '#':
		case len(fields) == 2:
			keys = append(keys, gateway.Key{Access: fields[0], Secret: fields[1]})
		default:
			return nil, fmt.Errorf("line %d: %s", i+1, form)
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("it has no keys; %s", form)
	}
	return keys, nil
}

// GenerateKey writes a keys file for its owner's eyes only, unless there is one.
func GenerateKey(path string) error { return writeOnce(path, "BL"+rand.Text()[:18]+" "+rand.Text()) }

func writeOnce(path, line string) error {
	if exists(path) {
		return nil
	}
	return disk.WriteFile(disk.OS, path, []byte(line+"\n"))
}
