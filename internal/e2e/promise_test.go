package e2e

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"ballast/internal/config"
)

const promisedFile = "testdata/promised.txt"

var update = flag.Bool("update", false, "add what is new to "+promisedFile)

// What a release offers, every later one must: see "Compatibility" in docs/design.md.
func TestWhatWasPromisedIsKept(t *testing.T) {
	t.Parallel()
	offered := slices.Concat(goAPI(t), commandLines(t, "ballast"), commandLines(t, "ballast-agent"),
		configKeys("", reflect.TypeFor[config.File]()), routes(t), fixtures(t))
	text, err := os.ReadFile(promisedFile)
	check(t, err)
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(promised, offered))))
	for _, entry := range all {
		if !slices.Contains(offered, entry) {
			t.Errorf("a release has promised this, and it is gone or changed: %s", entry)
		} else if !*update && !slices.Contains(promised, entry) {
			t.Errorf("this is new; to promise it for good, run this test with -update: %s", entry)
		}
	}
	if *update {
		check(t, os.WriteFile(promisedFile, []byte(strings.Join(all, "\n")+"\n"), 0o600))
	}
}

var (
	helpFlag    = regexp.MustCompile(`(?m)^  (?:(-\w),|   ) (--[\w-]+)`)
	helpCommand = regexp.MustCompile(`(?m)^  ([a-z][\w-]*) +[A-Z]`)
	helpProse   = regexp.MustCompile(`(?s)(\A.*?\nUsage|\nExamples):\n.*?\n\n`)
)

// commandLines lists a command, its flags and all under it, as the help shows them.
func commandLines(t *testing.T, words ...string) []string {
	name := strings.Join(words, " ")
	help := succeed(t, command(t, words[0], append(slices.Clone(words[1:]), "--help")...)).stdout
	help = helpProse.ReplaceAllString(help, "\n")
	entries := []string{"command " + name}
	for _, f := range helpFlag.FindAllStringSubmatch(help, -1) {
		for _, spelling := range f[1:] {
			if spelling != "" && f[2] != "--help" {
				entries = append(entries, "flag "+name+" "+spelling)
			}
		}
	}
	for _, c := range helpCommand.FindAllStringSubmatch(help, -1) {
		if c[1] != words[0] {
			entries = append(entries, commandLines(t, append(slices.Clone(words), c[1])...)...)
		}
	}
	return entries
}

func configKeys(prefix string, section reflect.Type) (entries []string) {
	for slices.Contains([]reflect.Kind{reflect.Pointer, reflect.Slice, reflect.Map}, section.Kind()) {
		section = section.Elem()
	}
	if section.Kind() != reflect.Struct {
		return nil
	}
	for field := range section.Fields() {
		switch name, options, _ := strings.Cut(field.Tag.Get("yaml"), ","); {
		case options == "inline":
			entries = append(entries, configKeys(prefix, field.Type)...)
		case name != "" && name != "-":
			entries = append(append(entries, "key "+prefix+name), configKeys(prefix+name+".", field.Type)...)
		}
	}
	return entries
}

// routes takes the API's from its description, which another test holds to what is served.
func routes(t *testing.T) (entries []string) {
	type parameter struct {
		Name string
		Ref  string `yaml:"$ref"`
	}
	var api struct {
		Paths      map[string]map[string]struct{ Parameters []parameter }
		Components struct {
			Parameters map[string]parameter
			Schemas    map[string]struct{ Properties map[string]yaml.Node }
		}
	}
	text, err := os.ReadFile(root + "/internal/dashboards/api/openapi.yaml")
	check(t, err)
	check(t, yaml.Unmarshal(text, &api))
	for path, methods := range api.Paths {
		for method, operation := range methods {
			route := "route " + strings.ToUpper(method) + " " + path
			entries = append(entries, route)
			for _, p := range operation.Parameters {
				if p.Ref != "" {
					p = api.Components.Parameters[filepath.Base(p.Ref)]
				}
				entries = append(entries, route+" "+p.Name)
			}
		}
	}
	for name, schema := range api.Components.Schemas {
		for field := range schema.Properties {
			entries = append(entries, "json "+name+"."+field)
		}
	}
	text, err = os.ReadFile(root + "/internal/dashboards/web/web.go")
	check(t, err)
	for _, page := range regexp.MustCompile(`"(GET /[^"]*)",`).FindAllSubmatch(text, -1) {
		entries = append(entries, "page "+string(page[1]))
	}
	return entries
}

var versioned = regexp.MustCompile(`/testdata/(gateway\.json|(.*[-./])?(v|format)\d+([-./]|$))`)

// fixtures lists the files of stored formats with their hashes, so that none is edited to suit new code.
func fixtures(t *testing.T) (entries []string) {
	tree := os.DirFS(root)
	for _, dir := range append([]string{"internal"}, publicDirs...) {
		check(t, fs.WalkDir(tree, dir, func(path string, d fs.DirEntry, err error) error {
			if err != nil || d.IsDir() || !versioned.MatchString(path) {
				return err
			}
			content, err := fs.ReadFile(tree, path)
			entries = append(entries, fmt.Sprintf("fixture %s %.8x", path, sha256.Sum256(content)))
			return err
		}))
	}
	return entries
}
