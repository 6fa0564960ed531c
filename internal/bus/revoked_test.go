package bus_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"ballast/internal/bus"
)

func TestRevocationsOfTheFirstReleaseHold(t *testing.T) {
	token := filepath.Join(t.TempDir(), "token")
	for path, content := range map[string][]byte{
		token: []byte("a token that is long enough\n"), bus.RevokedFile(token): must(os.ReadFile("testdata/token-v1.revoked")),
	} {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	issuer := must(bus.NewIssuer(token))
	for password, want := range map[string]bool{
		"289c8c3ba02c2eb5a9c5e0053c8480ce75f51b9f530dfc6c564f96d51e0797e1": false, // issued before both revocations
		"42970475dcbd002f28f63edf67881e36bfd10d096f25a1b931e4af8e460523ef": true,
	} {
		if _, valid := issuer.Verify("agent:osd-1%2Eexample", password); valid != want {
			t.Errorf("the password %s is valid: %t", password, valid)
		}
	}
}

func TestRevokingLeavesAListThatTheServerCanRead(t *testing.T) {
	token := filepath.Join(t.TempDir(), "token")
	list := bus.RevokedFile(token)
	before := syscall.Umask(0o077)
	err := bus.Revoke(token, []string{"a"})
	syscall.Umask(before)
	if mode := must(os.Stat(list)).Mode(); err != nil || mode != 0o644 {
		t.Errorf("it has mode %o: %v", mode, err)
	}
	if err := os.Truncate(list, 1); err != nil {
		t.Fatal(err)
	}
	if err := bus.Revoke(token, []string{"b", "c"}); err != nil || string(must(os.ReadFile(list))) != "a\nb\nc\n" {
		t.Errorf("after a last line without its end, it has %q: %v", must(os.ReadFile(list)), err)
	}
}
