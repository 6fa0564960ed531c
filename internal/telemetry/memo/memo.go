// Package memo remembers what was worked out from a list of metrics. Decoders and
// scans give equal lists as one slice, so a list is known by where it lies.
package memo

import "ballast/telemetry"

// maxBytes bounds the lists that a Lists keeps alive.
const maxBytes = 16 << 20

// Size returns about how many bytes a list takes in memory.
func Size(list []telemetry.Metric) (bytes int) {
	const metricBytes = 24
	for _, m := range list {
		bytes += len(m.Name) + metricBytes
	}
	return bytes
}

// Lists holds a value for each list, and forgets them all when they take too much.
// The zero value is ready to use. A list must not be empty, or change once it is known.
type Lists[T any] struct {
	values map[place]T
	bytes  int
}

type place struct {
	first  *telemetry.Metric
	length int
}

// Get returns the value of a list, if it has one.
func (l *Lists[T]) Get(list []telemetry.Metric) (value T, ok bool) {
	value, ok = l.values[place{&list[0], len(list)}]
	return value, ok
}

// Put gives a value to a list that has none.
func (l *Lists[T]) Put(list []telemetry.Metric, value T) {
	size := Size(list)
	if l.bytes += size; l.values == nil || l.bytes > maxBytes {
		l.values, l.bytes = map[place]T{}, size
	}
	l.values[place{&list[0], len(list)}] = value
}
