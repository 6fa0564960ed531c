package archive

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"time"
)

// Each page is sized from the one before to hold about pageBytes.
const (
	pageBytes     = 4 << 20
	firstPageRows = 100
	maxPageRows   = 5_000
)

// cursor reads reports or chunks in the order of their keys. It holds no connection
// or snapshot between pages.
type cursor struct {
	session session
	// table is read for its keys, its groups and the expression payload.
	table, payload string
	// filter has the conditions beyond the key's, and args their arguments from $4 on.
	filter string
	args   []any
	size   int
	// The next page follows the key of after.
	after row
	done  bool
}

// before returns a key that comes before all those of time t.
func before(t time.Time) (r row) {
	r.Time, r.list = t, math.MinInt64
	return r
}

// newCursor reads what q selects. Its range must be within a day, which confines
// each query to one partition.
func newCursor(s session, table, payload string, q Query) *cursor {
	c := &cursor{session: s, table: table, payload: payload, size: firstPageRows, after: before(q.From)}
	c.require(`time < $%d`, q.To)
	if len(q.Nodes) > 0 {
		c.require(`node = ANY($%d)`, q.Nodes)
	}
	if len(q.Except) > 0 {
		c.require(`NOT (node = ANY($%d))`, q.Except)
	}
	return c
}

// require adds a condition, which has %d for the number of its argument.
func (c *cursor) require(condition string, arg any) {
	c.args = append(c.args, arg)
	c.filter += " AND " + fmt.Sprintf(condition, 3+len(c.args))
}

// next returns a page. Each row goes through read with its payload, which read must not keep.
func (c *cursor) next(ctx context.Context, read func(r *row, payload []byte) error) ([]row, error) {
	var payload sql.RawBytes
	bytes := 0
	// Postgres picks partitions by plain bounds on time, not by the row comparison.
	page, err := collect(ctx, c.session, func(rows *sql.Rows, r *row) error {
		if err := rows.Scan(stamp{&r.Time}, &r.Node, &r.list, &r.Group, &payload); err != nil {
			return err
		}
		bytes += len(payload)
		return read(r, payload)
	}, fmt.Sprintf(`SELECT time, node, list, node_group, %s FROM %s
		WHERE (time, node, list) > ($1, $2, $3)%s AND time >= $1 ORDER BY time, node, list LIMIT %d`, c.payload, c.table, c.filter, c.size),
		append([]any{c.after.Time, c.after.Node, c.after.list}, c.args...)...)
	if c.done = len(page) < c.size; len(page) > 0 {
		c.after, c.size = page[len(page)-1], min(1+pageBytes/(1+bytes/len(page)), maxPageRows)
	}
	return page, err
}
