package archive

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"ballast/internal/telemetry/memo"
	"ballast/telemetry"
)

// metricList is a list of metrics as it is stored: names one to a line, which
// is safe as they hold no control characters, and a letter for each kind. The
// id comes from the content, so every process and database agrees on it.
type metricList struct {
	id           int64
	names, kinds string
}

const gaugeLetter, counterLetter = 'g', 'c'

func encodeList(metrics []telemetry.Metric) metricList {
	names, kinds := make([]string, len(metrics)), make([]byte, len(metrics))
	for i, m := range metrics {
		names[i], kinds[i] = m.Name, gaugeLetter
		if m.Kind == telemetry.Counter {
			kinds[i] = counterLetter
		}
	}
	l := metricList{names: strings.Join(names, "\n"), kinds: string(kinds)}
	l.id = contentID([]byte(l.kinds + "\n" + l.names))
	return l
}

func contentID(content []byte) int64 {
	sum := sha256.Sum256(content)
	return int64(binary.BigEndian.Uint64(sum[:]))
}

func (l metricList) decode() ([]telemetry.Metric, error) {
	names := strings.Split(l.names, "\n")
	if len(names) != len(l.kinds) {
		return nil, fmt.Errorf("list of metrics %d is damaged: it has %d names and %d kinds", l.id, len(names), len(l.kinds))
	}
	metrics := make([]telemetry.Metric, len(names))
	for i, name := range names {
		metrics[i].Name = name
		if l.kinds[i] == counterLetter {
			metrics[i].Kind = telemetry.Counter
		}
	}
	return metrics, nil
}

// Once a scan's lists take maxListBytes, it drops those without a report in the last listAge.
const maxListBytes, listAge = 32 << 20, 10 * time.Minute

// listCache holds the lists that one scan has met. The zero value is ready to use.
type listCache struct {
	lists map[int64]*cachedList
	bytes int
	swept time.Time
}

type cachedList struct {
	// metrics is nil if the list has just expired.
	metrics []telemetry.Metric
	used    time.Time
}

// of returns a row's list. Rows must come in time order.
func (c *listCache) of(ctx context.Context, s session, r row) ([]telemetry.Metric, error) {
	if c.bytes > maxListBytes && r.Time.Sub(c.swept) > listAge {
		c.swept = r.Time
		for id, l := range c.lists {
			if r.Time.Sub(l.used) > listAge {
				c.bytes -= memo.Size(l.metrics)
				delete(c.lists, id)
			}
		}
	}
	if err := c.fill(ctx, s, r); err != nil {
		return nil, err
	}
	return c.lists[r.list].metrics, nil
}

// fill fetches, in one query, the lists that rows will need.
func (c *listCache) fill(ctx context.Context, s session, rows ...row) error {
	if c.lists == nil {
		c.lists = map[int64]*cachedList{}
	}
	var wanted []int64
	for _, r := range rows {
		if l := c.lists[r.list]; l == nil {
			c.lists[r.list], wanted = &cachedList{used: r.Time}, append(wanted, r.list)
		} else if r.Time.After(l.used) {
			l.used = r.Time
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	lists, err := collect(ctx, s, func(rows *sql.Rows, l *metricList) error {
		return rows.Scan(&l.id, &l.names, &l.kinds)
	}, `SELECT id, names, kinds FROM metric_lists WHERE id = ANY($1)`, wanted)
	if err != nil {
		return err
	}
	for _, l := range lists {
		metrics, err := l.decode()
		if err != nil {
			return err
		}
		c.lists[l.id].metrics, c.bytes = metrics, c.bytes+memo.Size(metrics)
	}
	return nil
}
