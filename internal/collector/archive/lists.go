package archive

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"fmt"
	"strings"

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

// listCache holds the lists that one scan has met.
type listCache map[int64][]telemetry.Metric

// fill fetches the lists that rows refer to. One that has just expired stays nil.
func (c listCache) fill(ctx context.Context, s session, rows []row) error {
	var wanted []int64
	for _, r := range rows {
		if _, ok := c[r.list]; !ok {
			c[r.list], wanted = nil, append(wanted, r.list)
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
		if c[l.id], err = l.decode(); err != nil {
			return err
		}
	}
	return nil
}
