package sqldb

import (
	"io/fs"

	"github.com/pressly/goose/v3"
)

// Version is the one that this release migrates to. Both databases have the same numbers.
func (s Schema) Version() (latest int) {
	names, _ := fs.Glob(s.Files, "migrations/postgres/*.sql") // fails only for a bad pattern
	for _, name := range names {
		if n, err := goose.NumericComponent(name); err == nil {
			latest = max(latest, int(n))
		}
	}
	return latest
}
