package wiring

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestContactKeepsItsFormatAndNoPassword(t *testing.T) {
	want, err := ReadContact("testdata")
	check(t, err)
	want.Dir = t.TempDir()
	check(t, Contact{
		Dir: want.Dir, Postgres: "postgres://ballast:sesame@db.example.com/ballast?password=sesame&sslmode=require",
		Nodes: []string{"a.example.com:7420"}, SecretFile: "/etc/ballast/secret", CAFile: "/etc/ballast/ca.pem", TLS: true,
	}.Save())
	if got, err := ReadContact(want.Dir); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v; want %+v", got, err, want)
	}
	for content, message := range map[string]string{`{"format":2}`: "run a newer ballast", `{"format":1,`: "damaged", `{}`: "damaged"} {
		check(t, os.WriteFile(filepath.Join(want.Dir, contactFile), []byte(content), 0o600))
		if _, err := ReadContact(want.Dir); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("%s: %v, want %q", content, err, message)
		}
	}
}

func FuzzKeys(f *testing.F) {
	f.Add("\ufeff# comment\r\nKEY secret\r\n\n")
	f.Add("KEY secret surplus")
	f.Fuzz(func(t *testing.T, text string) {
		keys, err := parseKeys(text)
		if (err == nil) == (len(keys) == 0) {
			t.Fatalf("%d keys, and error %v", len(keys), err)
		}
		for _, k := range keys {
			if k.Access == "" || k.Secret == "" || strings.ContainsAny(k.Access+k.Secret, " \t\r\n") {
				t.Fatalf("key %q with secret %q", k.Access, k.Secret)
			}
		}
	})
}
