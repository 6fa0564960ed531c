package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
)

type target struct {
	URL     string        `yaml:"url"`
	Timeout time.Duration `yaml:"timeout"`
}

// sample has a field of each shape that a section may use.
type sample struct {
	NATS     NATS              `yaml:"nats"`
	Interval time.Duration     `yaml:"interval"`
	Count    int               `yaml:"count"`
	On       bool              `yaml:"on"`
	Limit    Size              `yaml:"limit"`
	Names    []string          `yaml:"names"`
	Targets  []target          `yaml:"targets"`
	Labels   map[string]string `yaml:"labels"`
	Optional *target           `yaml:"optional"`
}

func loadSample(t *testing.T, file string, args ...string) (sample, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile("b.yaml", []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	s := sample{Count: 7, Names: []string{"default"}}
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	AddFlag(flags)
	s.NATS.Bind(flags)
	flags.IntVar(&s.Count, "count", s.Count, "")
	flags.BoolVar(&s.On, "on", s.On, "")
	flags.Var(&s.Limit, "limit", "")
	flags.StringSliceVar(&s.Names, "name", s.Names, "")
	if err := flags.Parse(append(args, "--config=b.yaml")); err != nil {
		t.Fatal(err)
	}
	err := load(flags, &s)
	return s, err
}

func TestFlagsBeatEnvironmentBeatsFile(t *testing.T) {
	const file = "nats: {ca_file: file}\ncount: 1\non: true\nlimit: 1KiB\nnames: [f1, f2]\n"
	check := func(want sample, args ...string) {
		t.Helper()
		if got, err := loadSample(t, file, args...); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v\nwant %+v", got, err, want)
		}
	}
	t.Setenv("BALLAST_COUNT", "")
	check(sample{NATS: NATS{CAFile: "file"}, Count: 1, On: true, Limit: KiB, Names: []string{"f1", "f2"}})

	t.Setenv("BALLAST_NATS_CA_FILE", "env")
	t.Setenv("BALLAST_COUNT", "2")
	t.Setenv("BALLAST_LIMIT", "2KB")
	t.Setenv("BALLAST_NAME", "e1,e2")
	check(sample{NATS: NATS{CAFile: "env"}, Count: 2, On: true, Limit: 2000, Names: []string{"e1", "e2"}})

	// A flag wins even when it repeats its default.
	check(sample{Count: 7, Limit: 3, Names: []string{"a", "b"}},
		"--nats-ca-file=", "--count=7", "--on=false", "--limit=3", "--name=a", "--name=b")
}

func TestFileAsPeopleSaveIt(t *testing.T) {
	const file = `---
nats:
interval: 90s
targets:
  - &first {url: a, timeout: 1s}
  - url: é
    <<: *first
labels: {rack: 12}
optional: {timeout: 0}
`
	want := sample{
		Interval: 90 * time.Second, Count: 7, Names: []string{"default"},
		Targets: []target{{"a", time.Second}, {"é", time.Second}}, Labels: map[string]string{"rack": "12"}, Optional: &target{},
	}
	crlf := strings.ReplaceAll(file, "\n", "\r\n")
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(file)
	for name, text := range map[string]string{
		"plain": file, "CRLF": crlf, "BOM": "\ufeff" + file, "UTF-16LE": little, "UTF-16BE": big, "closing ---": file + "---\n",
	} {
		if got, err := loadSample(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	for _, empty := range []string{"", "# nothing\n", "count:\n"} {
		if got, err := loadSample(t, empty); err != nil || got.Count != 7 {
			t.Errorf("%q: got %+v, %v", empty, got, err)
		}
	}
}

func TestErrorsSayWhereAndWhat(t *testing.T) {
	for file, want := range map[string]string{
		"nats:\n  url: a\n  token: x":  `b.yaml:3: nats: unknown key "token"; the nearest is "token_file"`,
		"nats: {CA-File: x}":           `the nearest is "ca_file"`,
		"targets:\n- timout: 1s":       `b.yaml:2: targets: unknown key "timout"; the nearest is "timeout" (keys here: timeout, url)`,
		"nats:\nurl: a":                `b.yaml:2: unknown key "url"; did you mean to indent it under "nats"?`,
		"nats: nats://ann:hunter2@a":   `b.yaml:1: nats: expected lines of "key: value"`,
		"count: 1\ncount: 2":           `b.yaml:2: key "count" is already set on line 1`,
		"count: hunter2":               "b.yaml:1: count: expected a whole number",
		"count: 2.5":                   "b.yaml:1: count: expected a whole number",
		"interval: 30":                 "b.yaml:1: interval: expected a duration with a unit",
		"on: maybe":                    "on: expected true or false",
		"limit: 3 apples":              `b.yaml:1: limit: "3 apples" is not a size`,
		"limit: {}":                    "limit: expected a single value",
		"names: a":                     "names: expected a list",
		"labels: {a: [b]}":             "labels.a: expected a single value",
		"labels: {a: {b: c, b: d}}":    "labels.a: expected a single value",
		"count: 1\n\ton: true":         "b.yaml is not valid YAML: line 2",
		"count: 1\n---\ncount: 2":      "b.yaml:2: a second document",
		"optional: &a {<<: *a}":        "aliases expand",
		strings.Repeat("#\n", 600_000): "b.yaml is over the limit of 1MiB",
	} {
		_, err := loadSample(t, file)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.40q:\n got %v\nwant %s", file, err, want)
		}
	}
	t.Setenv("BALLAST_COUNT", "many")
	if _, err := loadSample(t, ""); err == nil || err.Error() != `BALLAST_COUNT: --count takes a whole number, not "many"` {
		t.Errorf("wrong variable: %v", err)
	}
}

func TestFileIsOptionalButMustExistIfNamed(t *testing.T) {
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	AddFlag(flags)
	file := Default()
	if err := Load(flags, &file); err != nil {
		t.Errorf("without a file: %v", err)
	}
	t.Setenv("BALLAST_CONFIG", filepath.Join(t.TempDir(), "absent.yaml"))
	if err := Load(flags, &file); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("with a missing file: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add("nats: {url: a}\ntargets: [&a {timeout: 1s}, {<<: *a}]\nlabels: {a: b}\nlimit: 1.5GB\noptional: *a")
	f.Fuzz(func(t *testing.T, text string) {
		err := decode("b.yaml", []byte(text), new(sample), new(pflag.FlagSet))
		if err != nil && !strings.HasPrefix(err.Error(), "b.yaml") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}

func TestTheManualHasEveryKey(t *testing.T) {
	page, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	for name, section := range fieldsOf(reflect.ValueOf(Default())) {
		_, text, found := strings.Cut(string(page), "\n## "+name+"\n")
		text, _, _ = strings.Cut(text, "\n## ")
		if !found {
			t.Errorf("there is no section %s", name)
		}
		if section.Kind() != reflect.Struct {
			continue // a list, which has a page of its own
		}
		for key := range fieldsOf(section) {
			if !strings.Contains(text, "`"+key+"`") && !strings.Contains(text, "`"+key+".") {
				t.Errorf("the section %s lacks %s", name, key)
			}
		}
	}
}
