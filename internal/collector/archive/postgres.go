package archive

import (
	"context"
	"fmt"
	"strings"
	"time"

	"ballast/internal/sqldb"
)

// Advisory locks are named by sqldb.LockSpace and one of the keys, or the negative key of a day.
const (
	keyDays       = 2
	keyPartitions = 3
	keyModels     = 4
)

// OpenPostgres opens the archive in an existing database, creating its tables
// if need be. Errors never hold the password.
func OpenPostgres(ctx context.Context, url string) (Archive, error) {
	db, err := sqldb.OpenPostgres(ctx, url, schema)
	if err != nil {
		return nil, err
	}
	return &store{engine: postgres{}, db: db, limits: defaultLimits}, nil
}

type postgres struct{}

func (postgres) adapt(statement string, args []any) (string, []any) { return statement, args }

// insertRows sends one array for each column, so that any number of rows takes
// one statement.
func (postgres) insertRows(ctx context.Context, s session, into string, rows [][]any, conflict string) error {
	if len(rows) == 0 {
		return nil
	}
	arrays, casts := make([]any, len(rows[0])), make([]string, len(rows[0]))
	for i, sample := range rows[0] {
		var kind string
		switch sample.(type) {
		case string:
			kind, arrays[i] = "text", column[string](rows, i)
		case int64:
			kind, arrays[i] = "bigint", column[int64](rows, i)
		case float64:
			kind, arrays[i] = "float8", column[float64](rows, i)
		case []byte:
			kind, arrays[i] = "bytea", column[[]byte](rows, i)
		case time.Time:
			kind, arrays[i] = "timestamptz", column[time.Time](rows, i)
		default:
			return fmt.Errorf("column %d of %s has the unsupported type %T", i+1, into, sample)
		}
		casts[i] = fmt.Sprintf("$%d::%s[]", i+1, kind)
	}
	return s.exec(ctx, fmt.Sprintf("INSERT INTO %s SELECT * FROM unnest(%s) %s", into, strings.Join(casts, ", "), conflict), arrays...)
}

func column[T any](rows [][]any, i int) []T {
	values := make([]T, len(rows))
	for j, r := range rows {
		values[j], _ = r[i].(T)
	}
	return values
}

func partition(table string, start time.Time) string { return table + start.Format("_20060102") }

// addDay attaches a partition in a second step, which unlike PARTITION OF does
// not wait for running queries.
func (postgres) addDay(ctx context.Context, s session, table string, start time.Time) error {
	name := partition(table, start)
	exists := func() (bool, error) {
		return first(ctx, s, readValue[bool], `SELECT EXISTS (SELECT FROM pg_inherits
			JOIN pg_class c ON c.oid = inhrelid WHERE inhparent = $1::text::regclass AND c.relname = $2)`, table, name)
	}
	if ok, err := exists(); ok || err != nil {
		return err
	}
	if err := advisoryLock(ctx, s, keyPartitions); err != nil {
		return err
	}
	if ok, err := exists(); ok || err != nil {
		return err
	}
	return s.exec(ctx, fmt.Sprintf(`CREATE TABLE %[1]s (LIKE %[2]s INCLUDING ALL);
		ALTER TABLE %[2]s ATTACH PARTITION %[1]s FOR VALUES FROM ('%[3]s') TO ('%[4]s')`,
		name, table, start.Format(time.RFC3339), start.Add(day).Format(time.RFC3339)))
}

// dropDay has to wait for running queries, and others queue behind it, so it soon
// gives up and leaves the day for next time.
func (postgres) dropDay(ctx context.Context, s session, table string, start time.Time) error {
	return s.exec(ctx, `SET LOCAL lock_timeout = '2s'; DROP TABLE IF EXISTS `+partition(table, start))
}

func (postgres) lock(ctx context.Context, s session, l lock, days ...time.Time) error {
	keys := []int64{keyDays}
	for _, start := range days {
		keys = append(keys, -1-start.Unix()/int64(day/time.Second))
	}
	switch l {
	case lockAppend:
		return s.exec(ctx, `SELECT pg_advisory_xact_lock_shared($1, key) FROM unnest($2::int[]) key`, sqldb.LockSpace, keys)
	case lockCompact:
		return s.exec(ctx, `SELECT pg_advisory_xact_lock_shared($1, $2), pg_advisory_xact_lock($1, $3)`, sqldb.LockSpace, keys[0], keys[1])
	case lockExpire:
		return advisoryLock(ctx, s, keyDays)
	default:
		return advisoryLock(ctx, s, keyModels)
	}
}

func advisoryLock(ctx context.Context, s session, key int) error {
	return s.exec(ctx, `SELECT pg_advisory_xact_lock($1, $2)`, sqldb.LockSpace, key)
}
