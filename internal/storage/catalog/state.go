package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"ballast/internal/storage/ring"
)

// Phase says how far the catalog can be trusted to know every record.
type Phase int

// A catalog is Partial if some nodes were unreachable during its rebuild. It
// serves, but nothing may be collected until those are heard from or drained.
const (
	Whole Phase = iota
	Rebuilding
	Partial
)

// State is the catalog's own.
type State struct {
	StoreID string
	// A writer reads Epoch before it uploads, and may commit unless Floor has passed that.
	Epoch, Floor int64
	// Horizon is the highest Seq of a tombstone that was purged. Every record
	// written since has a higher one.
	Horizon int64
	// Roster is the Seq of the roster, or 0 if the catalog has never met a node.
	Roster int64
	Phase  Phase
}

// fences reports whether copies that were put under an epoch may have been collected. One
// from the future means that the database was set back, and the floor may never pass it.
func (s State) fences(epoch int64) bool { return epoch < s.Floor || epoch > s.Epoch }

// State reads the state.
func (c *Catalog) State(ctx context.Context) (State, error) { return c.read(ctx).state() }

func (s session) state() (State, error) {
	state, err := one(s, func(v *State) []any {
		return []any{&v.StoreID, &v.Epoch, &v.Floor, &v.Horizon, &v.Roster, &v.Phase}
	}, `SELECT store_id, epoch, floor, horizon, roster, phase FROM store_state WHERE id = 1`)
	if state == nil {
		return State{}, errors.Join(errors.New("cannot read the catalog"), err)
	}
	return *state, nil
}

// change is write for work that needs the state and must not run during a rebuild.
func (c *Catalog) change(ctx context.Context, l lock, work func(session, State) error) error {
	return c.write(ctx, l, func(s session) error {
		state, err := s.state()
		if err != nil {
			return err
		}
		if state.Phase == Rebuilding {
			return ErrRebuilding
		}
		return work(s, state)
	})
}

// BumpEpoch starts a new epoch and returns it.
func (c *Catalog) BumpEpoch(ctx context.Context) (epoch int64, err error) {
	err = c.change(ctx, exclusive, func(s session, state State) error {
		epoch = state.Epoch + 1
		return s.exec(`UPDATE store_state SET epoch = ?`, epoch)
	})
	return epoch, err
}

// RaiseFloor fences off uploads made under an earlier epoch. When it returns,
// each of them has been committed or never will be.
func (c *Catalog) RaiseFloor(ctx context.Context, epoch int64) error {
	return c.change(ctx, exclusive, func(s session, state State) error {
		return s.exec(`UPDATE store_state SET floor = ?`, max(epoch, state.Floor))
	})
}

// NodeState says what a node may be used for.
type NodeState int

// A Draining node is read but not written, and a Gone one is not counted on.
const (
	Active NodeState = iota
	Draining
	Gone
)

var nodeStates = []string{"active", "draining", "gone"}

func (s NodeState) String() string {
	if s < 0 || int(s) >= len(nodeStates) {
		return "unknown"
	}
	return nodeStates[s]
}

// MarshalText writes the state's name.
func (s NodeState) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads the state's name.
func (s *NodeState) UnmarshalText(text []byte) error {
	if *s = NodeState(slices.Index(nodeStates, string(text))); *s < 0 {
		return fmt.Errorf("%q is not a state of a node", text)
	}
	return nil
}

// Node is a node that the store has used.
type Node struct {
	ring.Member
	State NodeState `json:"state"`
}

// Roster is what a rebuild must know to tell whether it has heard enough nodes.
type Roster struct {
	Replicas int
	Nodes    []Node
}

// Quorum is how many replicas make a write durable.
func (r Roster) Quorum() int { return r.Replicas/2 + 1 }

// Roster returns the roster and its Seq, which are zero in a new catalog.
func (c *Catalog) Roster(ctx context.Context) (Roster, int64, error) { return c.read(ctx).roster() }

func (s session) roster() (Roster, int64, error) {
	r, err := s.record(RosterSlot)
	if r == nil {
		return Roster{}, 0, err
	}
	return *r.Roster, r.Seq, nil
}

// UpdateRoster changes the roster atomically. edit may run more than once.
func (c *Catalog) UpdateRoster(ctx context.Context, edit func(*Roster) error) (debt Debt, err error) {
	err = c.change(ctx, exclusive, func(s session, state State) error {
		roster, _, err := s.roster()
		if err != nil {
			return err
		}
		if err := edit(&roster); err != nil {
			return err
		}
		debt, err = s.issue(state, &Record{Roster: &roster})
		return err
	})
	return debt, err
}

// maxLease is the longest term. A lease that ends later was taken before the clock was set back.
const maxLease = 5 * time.Minute

// Lease takes or extends a named lease, and reports whether holder has it. With a term of
// zero, it has it only until another asks. Holders' clocks may differ, so Postgres's counts.
func (c *Catalog) Lease(ctx context.Context, name, holder string, term time.Duration) (held bool, err error) {
	err = c.write(ctx, shared, func(s session) error {
		now := c.now().UnixMicro()
		if c.postgres {
			if now, err = scalar[int64](s, `SELECT CAST(extract(epoch FROM clock_timestamp()) * 1e6 AS bigint)`); err != nil {
				return err
			}
		}
		held, err = scalar[bool](s, `INSERT INTO store_leases VALUES (?, ?, ?)
			ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, expires = excluded.expires
			WHERE store_leases.holder = excluded.holder OR store_leases.expires <= ? OR store_leases.expires > ? RETURNING true`,
			name, holder, now+min(term, maxLease).Microseconds(), now, now+maxLease.Microseconds())
		return err
	})
	return held && err == nil, err
}

// PutNote stores a document under a name, replacing the last.
func (c *Catalog) PutNote(ctx context.Context, name string, document []byte) error {
	return c.write(ctx, shared, func(s session) error {
		return s.exec(`INSERT INTO store_notes VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET document = excluded.document`, name, document)
	})
}

// Note returns the document stored under a name, or nil.
func (c *Catalog) Note(ctx context.Context, name string) ([]byte, error) {
	return scalar[[]byte](c.read(ctx), `SELECT document FROM store_notes WHERE name = ?`, name)
}

// Backlog counts the work that the catalog knows to be waiting.
type Backlog struct {
	OwedRecords int64 `json:"owed_records"`
	Shortfalls  int64 `json:"shortfalls"`
	Uploads     int64 `json:"uploads"`
}

// Backlog reads the backlog.
func (c *Catalog) Backlog(ctx context.Context) (Backlog, error) {
	b, err := one(c.read(ctx), func(b *Backlog) []any { return []any{&b.OwedRecords, &b.Shortfalls, &b.Uploads} },
		`SELECT (SELECT count(*) FROM store_owed), (SELECT count(*) FROM store_shortfalls), (SELECT count(*) FROM store_uploads)`)
	if err != nil {
		return Backlog{}, err
	}
	return *b, nil
}
