package sites

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"ballast/internal/dashboards/view"
	"ballast/internal/storage/site/overlay"
	"ballast/telemetry"
)

const (
	// Subject is outside the stream: only the latest word matters, so none is kept.
	Subject = "ballast.site.reports"

	interval     = 3 * time.Second
	version      = 1
	perMessage   = 128
	maxBytes     = 900 << 10
	maxSiteBytes = 64 << 10
	maxSites     = 4 * overlay.MaxMembers
	staleAfter   = 5 * interval
	forgetAfter  = 24 * time.Hour
)

// In a message, a site's Time is by its own clock.
type message struct {
	Version int         `json:"format_version"`
	Sites   []view.Site `json:"sites"`
}

func encode(reports []overlay.Report) ([]byte, error) {
	m := message{Version: version}
	for _, r := range reports {
		m.Sites = append(m.Sites, view.Site{
			ID: r.ID, Name: r.Name, Store: r.Owner, Parent: r.Parent, Siblings: r.Siblings, Problems: r.Problems, Time: r.Time,
			Capacity: r.Capacity, Used: r.Used, Pinned: r.Pinned, Reads: r.Reads, Hits: r.Hits, SavedBytes: r.SavedBytes, FetchedBytes: r.FetchedBytes,
		})
	}
	return json.Marshal(m)
}

func oversized(s view.Site) bool {
	const stringBytes = 16
	size := len(s.ID) + len(s.Parent)
	for _, text := range slices.Concat(s.Siblings, s.Problems) {
		size += stringBytes + len(text)
	}
	return len(s.Name) > telemetry.MaxNameBytes || size > maxSiteBytes
}

// Board keeps each site's latest word, by whichever way it came. The zero value is ready for concurrent use.
type Board struct {
	mu     sync.Mutex
	latest map[string]word
}

type word struct {
	view.Site
	heard time.Time
}

// Hear takes a message.
func (b *Board) Hear(data []byte, now time.Time) error {
	if len(data) > maxBytes {
		return fmt.Errorf("it has %d bytes, over the limit of %d", len(data), maxBytes)
	}
	var m message
	switch err := json.Unmarshal(data, &m); {
	case m.Version > version:
		return fmt.Errorf("its version is %d and this release reads up to %d; upgrade the server", m.Version, version)
	case err != nil:
		return err
	case m.Version < 1 || slices.ContainsFunc(m.Sites, func(s view.Site) bool { return s.ID == "" || oversized(s) }):
		return errors.New("it lacks a format_version or a site's id, or has too long a name or too large a site")
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.latest == nil {
		b.latest = map[string]word{}
	}
	silence := forgetAfter
	if len(b.latest) >= maxSites { // those that have gone must not shut out a new one
		silence = staleAfter
	}
	maps.DeleteFunc(b.latest, func(_ string, w word) bool { return now.Sub(w.heard) > silence })
	for _, s := range m.Sites {
		old, known := b.latest[s.ID]
		if !known && len(b.latest) >= maxSites {
			return fmt.Errorf("%d sites are known already, which is the limit", maxSites)
		}
		// A parent repeats a child's last report for a while. An earlier one after a silence means that a clock was set back.
		if !known || s.Time.After(old.Time) || s.Time.Before(old.Time) && now.Sub(old.heard) > staleAfter {
			b.latest[s.ID] = word{s, now}
		}
	}
	return nil
}

// List returns the sites by name. Their slices must not be changed.
func (b *Board) List(now time.Time) []view.Site {
	b.mu.Lock()
	defer b.mu.Unlock()
	list := []view.Site{}
	for _, w := range b.latest {
		if w.Time, w.Stale = w.heard.UTC(), now.Sub(w.heard) > staleAfter; now.Sub(w.heard) <= forgetAfter {
			list = append(list, w.Site)
		}
	}
	slices.SortFunc(list, func(a, b view.Site) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return list
}
