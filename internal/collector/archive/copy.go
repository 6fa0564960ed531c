package archive

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/stdlib"
)

// Postgres's binary forms. Writing them here, not through the driver, avoids an
// allocation for each value.
const (
	copyHeader  = "PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00"
	copyTrailer = "\xff\xff"
	// An array is five int32s (dimensions, nulls, type, length, first index),
	// then each value after its size.
	arrayHeadBytes  = 20
	arrayValueBytes = 4 + 8
	// Times are microseconds since 2000.
	postgresEpoch = 946_684_800_000_000
)

// insertReports leaves out the rows that are there, as COPY cannot skip them. If
// another server adds one meanwhile, the transaction has lost a race. It looks rows
// up only if they are not newer than everything from their node, so live reports
// cost no search, and repeats put no error in the log.
func (postgres) insertReports(ctx context.Context, s session, rows []row) ([]row, error) {
	table := partition("reports", dayOf(rows[0].Time))
	var (
		places, lists []int64
		times         []time.Time
		nodes         []string
	)
	for i, r := range rows {
		if !r.newest {
			places, times, nodes, lists = append(places, int64(i)), append(times, r.Time), append(nodes, r.Node), append(lists, r.list)
		}
	}
	if len(places) > 0 {
		// LIMIT holds the planner to one index probe for each row.
		stored, err := collect(ctx, s, readValue[int], `
			SELECT k.place FROM unnest($1::bigint[], $2::timestamptz[], $3::text[], $4::bigint[]) AS k (place, time, node, list),
			LATERAL (SELECT FROM `+table+` r WHERE (r.time, r.node, r.list) = (k.time, k.node, k.list) LIMIT 1) found
			ORDER BY k.place`, places, times, nodes, lists)
		if err != nil {
			return nil, err
		}
		fresh := make([]row, 0, len(rows)-len(stored))
		for i, r := range rows {
			if len(stored) > 0 && stored[0] == i {
				stored = stored[1:]
			} else {
				fresh = append(fresh, r)
			}
		}
		rows = fresh
	}
	return rows, s.conn.Raw(func(driver any) error {
		conn, ok := driver.(*stdlib.Conn)
		if !ok {
			return errors.New("the connection is not to Postgres")
		}
		_, err := conn.Conn().PgConn().CopyFrom(ctx, &copyReader{rows: rows, unread: []byte(copyHeader)},
			fmt.Sprintf("COPY %s (time, list, node, node_group, vals) FROM STDIN BINARY", table))
		return err
	})
}

// copyReader encodes rows as they are sent.
type copyReader struct {
	rows           []row
	unread, buffer []byte
	ended          bool
}

func (c *copyReader) Read(p []byte) (n int, err error) {
	for {
		copied := copy(p[n:], c.unread)
		n, c.unread = n+copied, c.unread[copied:]
		switch {
		case n == len(p):
			return n, nil
		case len(c.rows) > 0:
			c.buffer = appendCopyRow(c.buffer[:0], c.rows[0])
			c.unread, c.rows = c.buffer, c.rows[1:]
		case !c.ended:
			c.unread, c.ended = []byte(copyTrailer), true
		default:
			return n, io.EOF
		}
	}
}

func appendCopyRow(b []byte, r row) []byte {
	be := binary.BigEndian
	b = be.AppendUint16(b, 5)
	b = be.AppendUint64(be.AppendUint32(b, 8), uint64(r.Time.UnixMicro()-postgresEpoch))
	b = be.AppendUint64(be.AppendUint32(b, 8), uint64(r.list))
	b = append(be.AppendUint32(b, uint32(len(r.Node))), r.Node...)
	b = append(be.AppendUint32(b, uint32(len(r.Group))), r.Group...)
	b = be.AppendUint32(b, uint32(arrayHeadBytes+arrayValueBytes*len(r.Values)))
	for _, field := range [...]uint32{1, 0, pgtype.Float8OID, uint32(len(r.Values)), 1} {
		b = be.AppendUint32(b, field)
	}
	for _, v := range r.Values {
		b = be.AppendUint64(be.AppendUint32(b, 8), math.Float64bits(v))
	}
	return b
}

// values asks for the binary form, as database/sql would get an array as text.
func (postgres) values() string { return "array_send(vals)" }

func (postgres) decodeValues(raw []byte) []float64 {
	values := make([]float64, max(len(raw)-arrayHeadBytes, 0)/arrayValueBytes)
	for i := range values {
		values[i] = math.Float64frombits(binary.BigEndian.Uint64(raw[arrayHeadBytes+arrayValueBytes*i+4:]))
	}
	return values
}
