package sqldb

import (
	"context"
	"time"
)

// endFrozen ends the sessions of Ballast's that block another while they have waited
// five seconds for their own client. Postgres has no timeout for one that stops inside a COPY.
const endFrozen = `
	SELECT pg_terminate_backend(pid) FROM pg_stat_activity
	WHERE datname = current_database() AND usename = current_user AND application_name = current_setting('application_name')
		AND wait_event_type = 'Client' AND state_change < now() - interval '5 seconds'
		AND pid IN (SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database())`

// watch keeps a process that is paused or cut off from holding up a transaction of
// this one, until stop is called. It costs a quick transaction only a timer.
func (db DB) watch(ctx context.Context) (stop func()) {
	const every = time.Second
	if db.warden == nil {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	timer := time.AfterFunc(every, func() {
		for tick := time.Tick(every); ctx.Err() == nil; {
			_, _ = db.warden.ExecContext(ctx, endFrozen) // the transaction meets the same fault, and tells of it
			select {
			case <-tick:
			case <-ctx.Done():
			}
		}
	})
	return func() {
		timer.Stop()
		cancel()
	}
}
