package site

import (
	"context"
	"time"

	"ballast/internal/storage/gateway"
	"ballast/internal/storage/site/overlay"
)

// Status is what a member says of itself to an operator.
type Status struct {
	ID           string        `json:"id"`
	Name         string        `json:"name"`
	Store        bool          `json:"store"`
	MaxStaleness time.Duration `json:"max_staleness_ns"`
	Capacity     int64         `json:"capacity_bytes"`
	Used         int64         `json:"used_bytes"`
	Pinned       int64         `json:"pinned_bytes"`
	Reads        int64         `json:"reads"`
	Hits         int64         `json:"hits"`
	Saved        int64         `json:"saved_bytes"`
	Fetched      int64         `json:"fetched_bytes"`
	Problems     []string      `json:"problems,omitempty"`
	Neighbours   []Neighbour   `json:"neighbours,omitempty"`
	Stores       []Way         `json:"stores,omitempty"`
	Pins         []Pin         `json:"pins,omitempty"`
}

// Neighbour is a member that a site talks to.
type Neighbour struct {
	Name string `json:"name"`
	URL  string `json:"url"`
	// As is parent, child, sibling, store, front, ring or preferred.
	As   string  `json:"as"`
	Rate float64 `json:"bytes_per_second,omitempty"`
}

// Way is how a store is reached.
type Way struct {
	Name string `json:"name"`
	Next string `json:"next"`
	Hops int    `json:"hops"`
}

func (s *Site) status() Status {
	r := s.overlay.Reports()[0]
	status := Status{
		ID: r.ID, Name: r.Name, Store: r.Owner, MaxStaleness: s.o.MaxStaleness, Capacity: r.Capacity, Used: r.Used, Pinned: r.Pinned,
		Reads: r.Reads, Hits: r.Hits, Saved: r.SavedBytes, Fetched: r.FetchedBytes, Problems: r.Problems, Pins: s.pins(),
	}
	for _, n := range s.overlay.Neighbours() {
		status.Neighbours = append(status.Neighbours, Neighbour{n.Name, n.URL, n.As, n.Rate})
	}
	for _, w := range s.overlay.Ways() {
		status.Stores = append(status.Stores, Way{w.Owner.Name, w.Next.Name, w.Hops})
	}
	return status
}

// Status asks the member at a URL how it is.
func (c *Client) Status(ctx context.Context, key gateway.Key, url string) (Status, error) {
	return call[Status](ctx, c, key, overlay.Member{URL: url}, "status", true)
}

// Order returns once the site has saved the order. Status shows its progress.
func (c *Client) Order(ctx context.Context, key gateway.Key, url string, o Order) error {
	status, err := c.Status(ctx, key, url)
	if err == nil {
		_, err = call[bool](ctx, c, key, overlay.Member{ID: status.ID, URL: url}, "order", o)
	}
	return err
}
