package effector

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	// checkpointName is the one document that a runner keeps in its Store.
	checkpointName = "effectors"
	ledgerVersion  = 1
	storeTimeout   = 10 * time.Second
)

// Store keeps documents across restarts.
type Store interface {
	// Checkpoint returns Options.NotFound for a name that was never put.
	Checkpoint(ctx context.Context, name string) ([]byte, error)
	PutCheckpoint(ctx context.Context, name string, document []byte) error
}

// Owed is a lever that may be turned, and so is owed a revert. It holds no
// command: what runs comes from the configuration alone.
type Owed struct {
	Effector string `json:"effector"`
	Setting
}

type document struct {
	Version int    `json:"version"`
	Owed    []Owed `json:"owed"`
}

// ledger is the durable list of what is owed. A lever is entered before it is
// applied and struck after it is reverted, so a crash can only repeat a revert.
type ledger struct {
	store    Store
	notFound error
	mu       sync.Mutex
	owed     []Owed
}

func (l *ledger) load(ctx context.Context) error {
	text, err := l.store.Checkpoint(ctx, checkpointName)
	if text == nil && errors.Is(err, l.notFound) {
		return nil
	} else if err != nil {
		return err
	}
	var d document
	if err := json.Unmarshal(text, &d); err != nil {
		return fmt.Errorf("the checkpoint %q is damaged: %w", checkpointName, err)
	} else if d.Version != ledgerVersion {
		return fmt.Errorf("the checkpoint %q has version %d and this release reads %d; upgrade this program", checkpointName, d.Version, ledgerVersion)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.owed = d.Owed
	return nil
}

func (l *ledger) list() []Owed {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.owed)
}

// record enters the lever of c if it is an apply, and otherwise strikes it.
func (l *ledger) record(ctx context.Context, c Call) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	owed := slices.DeleteFunc(slices.Clone(l.owed), func(o Owed) bool { return o.Effector == c.Effector && o.Lever == c.Lever })
	if c.Action == Apply {
		owed = append(owed, Owed{c.Effector, c.Setting})
	}
	text, err := json.Marshal(document{ledgerVersion, owed})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if err := l.store.PutCheckpoint(ctx, checkpointName, text); err != nil {
		return err
	}
	l.owed = owed
	return nil
}
