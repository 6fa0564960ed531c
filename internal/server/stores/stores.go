// Package stores carries the health of object stores from their gateways to the
// server. docs/formats.md describes the message.
package stores

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"ballast/internal/dashboards/view"
	"ballast/telemetry"
)

const (
	// Subject is outside the stream: only the latest word matters, so none is kept.
	Subject = "ballast.store.health"
	// Interval is the time between a gateway's announcements.
	Interval = 3 * time.Second
	// MaxBytes bounds a message, and holds over 3,000 nodes.
	MaxBytes = 900 << 10

	version     = 1
	maxGateways = 256
	// maxEntries bounds the items of all lists, which take far more memory than the shortest JSON for them.
	maxEntries  = 8192
	staleAfter  = 5 * Interval
	forgetAfter = 24 * time.Hour
)

type message struct {
	Version int        `json:"format_version"`
	Store   view.Store `json:"store"`
}

// Encode returns the message for a store. The hearer sets its Time and Stale.
func Encode(s view.Store) ([]byte, error) {
	data, err := json.Marshal(message{version, s})
	if len(data) > MaxBytes {
		return nil, fmt.Errorf("the health of %d nodes takes %d bytes, over the limit of %d", len(s.Nodes), len(data), MaxBytes)
	}
	return data, err
}

func decode(data []byte) (view.Store, error) {
	var m message
	if len(data) > MaxBytes {
		return m.Store, fmt.Errorf("it has %d bytes, over the limit of %d", len(data), MaxBytes)
	}
	err := json.Unmarshal(data, &m)
	switch s := m.Store; {
	case m.Version > version:
		err = fmt.Errorf("its version is %d and this release reads up to %d; upgrade the server", m.Version, version)
	case err != nil:
	case m.Version < 1 || s.Gateway == "" || len(s.Gateway) > telemetry.MaxNameBytes:
		err = errors.New("it lacks a format_version or a gateway's name")
	case entries(s) > maxEntries:
		err = fmt.Errorf("it lists over %d nodes, passes, accounts and violations", maxEntries)
	}
	m.Store.Nodes, m.Store.Passes = view.List(m.Store.Nodes), view.List(m.Store.Passes)
	return m.Store, err
}

func entries(s view.Store) int {
	bill := cmp.Or(s.Bill, &view.Bill{})
	return len(s.Nodes) + len(s.Passes) + len(bill.Accounts) + len(bill.Violations)
}

// Board keeps each gateway's latest word. The zero value is ready for concurrent use.
type Board struct {
	mu     sync.Mutex
	latest map[string]view.Store
}

// Hear takes a message, and reports whether it says anything new.
func (b *Board) Hear(data []byte, now time.Time) (changed bool, err error) {
	s, err := decode(data)
	if err != nil {
		return false, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.latest == nil {
		b.latest = map[string]view.Store{}
	}
	b.forget(now, forgetAfter)
	before, known := b.latest[s.Gateway]
	if !known && len(b.latest) >= maxGateways {
		b.forget(now, staleAfter) // gateways that take a new name at each start must not shut out the next
	}
	if !known && len(b.latest) >= maxGateways {
		return false, fmt.Errorf("%d gateways are known already, which is the limit", maxGateways)
	}
	wasStale := now.Sub(before.Time) > staleAfter
	s.Time, s.Stale, before.Time = now.UTC(), false, now.UTC()
	b.latest[s.Gateway] = s
	return wasStale || !reflect.DeepEqual(s, before), nil
}

func (b *Board) forget(now time.Time, after time.Duration) {
	maps.DeleteFunc(b.latest, func(_ string, s view.Store) bool { return now.Sub(s.Time) > after })
}

// List returns the stores by gateway. Their slices must not be changed.
func (b *Board) List(now time.Time) []view.Store {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.forget(now, forgetAfter)
	list := []view.Store{}
	for _, name := range slices.Sorted(maps.Keys(b.latest)) {
		s := b.latest[name]
		s.Stale = now.Sub(s.Time) > staleAfter
		list = append(list, s)
	}
	return list
}
