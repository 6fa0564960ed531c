package archive

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"ballast/internal/sqldb"
)

// OpenSQLite opens the archive in a file, creating it and its directory if need
// be. The file must be on a local disk.
func OpenSQLite(ctx context.Context, path string) (Archive, error) {
	db, err := sqldb.OpenSQLite(ctx, path, schema)
	if err != nil {
		return nil, err
	}
	return &store{engine: sqlite{}, db: db, limits: defaultLimits}, nil
}

type sqlite struct{}

var (
	anyOfArray      = regexp.MustCompile(`= ANY\((\$\d+)\)`)
	sqliteFunctions = strings.NewReplacer("least(", "min(", "greatest(", "max(", " FOR UPDATE", "", "interval '1 minute'", "60000000")
)

func (sqlite) adapt(statement string, args []any) (string, []any) {
	args = slices.Clone(args)
	for i, arg := range args {
		if times, ok := arg.([]time.Time); ok {
			arg = microseconds(times)
		}
		switch arg.(type) {
		case []string, []int64:
			list, _ := json.Marshal(arg) // cannot fail for these types
			args[i] = string(list)
		}
	}
	statement = anyOfArray.ReplaceAllString(statement, "IN (SELECT value FROM json_each($1))")
	return sqliteFunctions.Replace(statement), args
}

func (sqlite) insertRows(ctx context.Context, s session, into string, rows [][]any, conflict string) error {
	if len(rows) == 0 {
		return nil
	}
	insert, err := s.db.PrepareContext(ctx, fmt.Sprintf("INSERT INTO %s VALUES (?%s) %s",
		into, strings.Repeat(", ?", len(rows[0])-1), sqliteFunctions.Replace(conflict)))
	if err != nil {
		return err
	}
	defer insert.Close()
	for _, r := range rows {
		if _, err := insert.ExecContext(unwatched(ctx), r...); err != nil {
			return err
		}
	}
	return nil
}

// unwatched spares the driver a goroutine for each row. The transaction still
// ends with ctx.
func unwatched(ctx context.Context) context.Context { return context.WithoutCancel(ctx) }

func (sqlite) insertReports(ctx context.Context, s session, rows []row) ([]row, error) {
	insert, err := s.db.PrepareContext(ctx,
		`INSERT INTO reports (time, list, node, node_group, vals) VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING`)
	if err != nil {
		return nil, err
	}
	defer insert.Close()
	fresh := make([]row, 0, len(rows))
	var values []byte
	for _, r := range rows {
		values = appendFloats(values[:0], r.Values)
		result, err := insert.ExecContext(unwatched(ctx), r.Time, r.list, r.Node, r.Group, values)
		if err != nil {
			return nil, err
		}
		if n, err := result.RowsAffected(); err != nil {
			return nil, err
		} else if n > 0 {
			fresh = append(fresh, r)
		}
	}
	return fresh, nil
}

func (sqlite) values() string { return "vals" }

func (sqlite) decodeValues(raw []byte) []float64 { return decodeFloats(raw) }

func appendFloats(raw []byte, values []float64) []byte {
	for _, v := range values {
		raw = binary.LittleEndian.AppendUint64(raw, math.Float64bits(v))
	}
	return raw
}

func decodeFloats(raw []byte) []float64 {
	values := make([]float64, len(raw)/8)
	for i := range values {
		values[i] = math.Float64frombits(binary.LittleEndian.Uint64(raw[8*i:]))
	}
	return values
}

func (sqlite) addDay(context.Context, session, string, time.Time) error { return nil }

func (sqlite) dropDay(ctx context.Context, s session, table string, start time.Time) error {
	return s.exec(ctx, `DELETE FROM `+table+` WHERE time >= $1 AND time < $2`, start, start.Add(day))
}

// lock has nothing to do: there is one writer at a time.
func (sqlite) lock(context.Context, session, lock, ...time.Time) error { return nil }
