package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"ballast/internal/collector/archive"
	"ballast/telemetry"
)

const (
	checkpointName    = "remote-write"
	checkpointVersion = 1

	// maxNodes is when remote write stops adding nodes to the archive, to leave room for
	// agents. They are counted again every recount, as expiry may have made room.
	maxNodes = 50_000
	recount  = time.Hour
)

// checkpoint keeps the metadata, which senders repeat only once a minute.
type checkpoint struct {
	Version int   `json:"version"`
	Types   types `json:"types"`
}

// store writes to the archive each value once, however it was batched before. It
// asks the archive, not its own memory, so that this holds across a crash.
type store struct {
	archive archive.Archive
	// newest is no earlier than the latest report of each node. It is nil until loaded.
	newest  map[string]time.Time
	counted time.Time
}

func (s *store) load(ctx context.Context, into types) error {
	switch document, err := s.archive.Checkpoint(ctx, checkpointName); {
	case errors.Is(err, archive.ErrNotFound):
	case err != nil:
		return err
	default:
		saved := checkpoint{Types: into}
		if err := json.Unmarshal(document, &saved); saved.Version > checkpointVersion {
			return fmt.Errorf("the archive's checkpoint %q is from a newer release; upgrade", checkpointName)
		} else if err != nil {
			return fmt.Errorf("the archive's checkpoint %q: %w", checkpointName, err)
		}
	}
	return s.loadNodes(ctx)
}

func (s *store) loadNodes(ctx context.Context) error {
	nodes, err := s.archive.Nodes(ctx)
	s.newest, s.counted = map[string]time.Time{}, time.Now()
	for _, n := range nodes {
		s.newest[n.Name] = n.Last
	}
	return err
}

func (s *store) saveTypes(ctx context.Context, t types) error {
	document, err := json.Marshal(checkpoint{checkpointVersion, t})
	if err != nil {
		return err
	}
	return s.archive.PutCheckpoint(ctx, checkpointName, document)
}

func (s *store) append(ctx context.Context, b archive.Batch) (archive.Appended, error) {
	if len(s.newest) >= maxNodes && time.Since(s.counted) > recount {
		if err := s.loadNodes(ctx); err != nil {
			return archive.Appended{}, err
		}
	}
	var fresh []telemetry.Report
	var refused archive.Appended
	for _, r := range b.Reports {
		if _, known := s.newest[r.Node]; !known && len(s.newest) >= maxNodes {
			refused.Add(archive.Appended{Refused: 1, Refusal: fmt.Errorf("node %q is past the limit of %d; give nodes names that do not change", r.Node, maxNodes)})
			continue
		} else if !known {
			s.newest[r.Node] = time.Time{}
		}
		if !r.Time.After(s.newest[r.Node]) {
			if left, err := s.subtract(ctx, &r); err != nil {
				return archive.Appended{}, err
			} else if !left {
				continue
			}
		}
		fresh = append(fresh, r)
	}
	if b.Reports = fresh; len(b.Reports)+len(b.Feedback)+len(b.Contacts) == 0 {
		return refused, nil
	}
	appended, err := s.archive.Append(ctx, b)
	if err != nil {
		return appended, err
	}
	for _, r := range fresh {
		if r.Time.After(s.newest[r.Node]) {
			s.newest[r.Node] = r.Time
		}
	}
	appended.Add(refused)
	return appended, nil
}

// subtract takes from r the values that the archive has, and reports whether any
// is left. The rest is dated a microsecond after the instant's last part, to have a
// key of its own without a list of its own. Samples are timed in whole milliseconds.
func (s *store) subtract(ctx context.Context, r *telemetry.Report) (left bool, err error) {
	held, end := map[string]bool{}, r.Time.Add(time.Millisecond)
	if err := s.archive.Scan(ctx, archive.Query{From: r.Time, To: end, Nodes: []string{r.Node}}, func(part telemetry.Report) error {
		for i, v := range part.Values {
			if finite(v) {
				held[part.Metrics[i].Name] = true
			}
		}
		r.Time = part.Time.Add(time.Microsecond)
		return nil
	}); err != nil {
		return false, err
	}
	r.Values = slices.Clone(r.Values)
	for i, m := range r.Metrics {
		if held[m.Name] {
			r.Values[i] = math.NaN()
		}
	}
	return r.Time.Before(end) && slices.ContainsFunc(r.Values, finite), nil
}
