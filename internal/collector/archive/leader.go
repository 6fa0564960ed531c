package archive

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
)

// ErrDeposed is wrapped when a fenced archive's term has ended.
var ErrDeposed = errors.New("another server has taken the lead")

// Candidate is a server that may lead.
type Candidate struct {
	// Name tells it from the others, and URL is where they reach its API.
	Name, URL string
	// Certificate is the SHA-256 of the certificate at URL in hex, if there is one.
	Certificate string
	// Alone says that it has a bus of its own, and so can share the archive with no other server.
	Alone bool
}

// Leader is the server that took the lead last. Before the first, its Term is 0.
type Leader struct {
	Candidate
	// Term rises with each new leader, and Beat with each renewal.
	Term, Beat int64
	// Connected says that the session of its last renewal is still open.
	Connected bool
}

// Seat is one server's hold on the election. It keeps a session of its own, so that
// the others see at once when the server has ended. It is not for concurrent use.
type Seat struct {
	store *store
	conn  *sql.Conn
	pid   int64
}

const seatSettings = `
	-- A lost beat does no harm, and must not wait for a busy disk.
	SET synchronous_commit = off;
	-- The session of a host that has vanished would otherwise last for hours.
	SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 5`

func (a *store) Seat() *Seat {
	if _, shared := a.engine.(postgres); !shared {
		return nil
	}
	return &Seat{store: a}
}

// use runs work in the seat's session, which it opens if need be and ends after an error.
func (s *Seat) use(ctx context.Context, work func(session) error) (err error) {
	defer func() {
		if err != nil {
			s.Leave()
		}
	}()
	fresh := s.conn == nil
	if fresh {
		if s.conn, err = s.store.db.Writer.Conn(ctx); err != nil {
			return err
		}
	}
	own := session{engine: s.store.engine, db: s.conn}
	if fresh {
		if err := own.exec(ctx, seatSettings); err != nil {
			return err
		}
		if s.pid, err = first(ctx, own, readValue[int64], `SELECT pg_backend_pid()`); err != nil {
			return err
		}
	}
	return work(own)
}

// Leader returns who took the lead last.
func (s *Seat) Leader(ctx context.Context) (l Leader, err error) {
	err = s.use(ctx, func(own session) (err error) {
		l, err = first(ctx, own, func(rows *sql.Rows, l *Leader) error {
			return rows.Scan(&l.Term, &l.Name, &l.URL, &l.Certificate, &l.Alone, &l.Beat, &l.Connected)
		}, `SELECT term, holder, url, certificate, alone, beat,
			EXISTS (SELECT FROM pg_stat_activity WHERE pid = session AND datname = current_database()) FROM leader`)
		return err
	})
	return l, failed("see which server leads", err)
}

// Take begins the term after last's, unless last has since been renewed or replaced.
// It waits for the fenced transactions of that term to end.
func (s *Seat) Take(ctx context.Context, last Leader, c Candidate) (taken bool, err error) {
	err = s.use(ctx, func(session) error {
		return s.store.write(ctx, func(tx session) (err error) {
			taken, err = tx.change(ctx, `UPDATE leader SET term = term + 1, holder = $3, url = $4, certificate = $5, alone = $6, session = $7
				WHERE term = $1 AND beat = $2`, last.Term, last.Beat, c.Name, c.URL, c.Certificate, c.Alone, s.pid)
			return err
		})
	})
	return taken && err == nil, failed("take the lead", err)
}

// Renew adds a beat, if l still leads.
func (s *Seat) Renew(ctx context.Context, l Leader) error {
	return failed("renew the lead", s.use(ctx, func(own session) error {
		return own.exec(ctx, `UPDATE leader SET beat = beat + 1, session = $3 WHERE term = $1 AND holder = $2`, l.Term, l.Name, s.pid)
	}))
}

// Leave ends the seat's session, which lets another server take the lead at once.
func (s *Seat) Leave() {
	if s.conn != nil {
		_ = s.conn.Raw(func(any) error { return driver.ErrBadConn }) // so that it does not go back to the pool
		s.conn = nil
	}
}

func (a *store) Fenced(l Leader) Archive {
	fenced := *a
	fenced.fence = l
	return &fenced
}

func (a *store) CheckFence(ctx context.Context) error { return a.checkFence(ctx, a.read(), "") }

// checkFence compares the name too, as a term can be given twice if Postgres loses commits.
// The term is left in a setting of the transaction, for triggers that audit it.
func (a *store) checkFence(ctx context.Context, s session, locking string) error {
	if a.fence.Term == 0 {
		return nil
	}
	_, err := first(ctx, s, readValue[string],
		`SELECT set_config('ballast.term', term::text, true) FROM leader WHERE term = $1 AND holder = $2 `+locking, a.fence.Term, a.fence.Name)
	if errors.Is(err, ErrNotFound) {
		return fmt.Errorf("term %d has ended: %w", a.fence.Term, ErrDeposed)
	}
	return err
}
