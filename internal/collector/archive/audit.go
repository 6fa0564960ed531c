package archive

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"
)

// AuditEntry is one event of the audit log. The archive does not look into Event.
type AuditEntry struct {
	Time           time.Time
	Policy, Action string
	Event          string
}

// AuditQuery selects the latest Limit entries in [From, To). Policy and Action
// narrow it, unless they are empty.
type AuditQuery struct {
	From, To       time.Time
	Policy, Action string
	Limit          int
}

func (a *store) Record(ctx context.Context, name string, document []byte, entries []AuditEntry) error {
	return failed(fmt.Sprintf("save checkpoint %q", name), a.write(ctx, func(s session) error {
		if err := addAudit(ctx, s, entries); err != nil {
			return err
		}
		return s.exec(ctx, `INSERT INTO checkpoints (name, document) VALUES ($1, $2)
			ON CONFLICT (name) DO UPDATE SET document = excluded.document`, name, document)
	}))
}

func (a *store) AddAudit(ctx context.Context, entries []AuditEntry) error {
	return failed("add to the audit log", a.write(ctx, func(s session) error { return addAudit(ctx, s, entries) }))
}

// addAudit takes one statement, as a policy can have an entry for each of thousands of nodes.
func addAudit(ctx context.Context, s session, entries []AuditEntry) error {
	rows := make([][]any, len(entries))
	for i, e := range entries {
		rows[i] = []any{micro(e.Time), e.Policy, e.Action, e.Event}
	}
	return s.engine.insertRows(ctx, s, `audit (time, policy, action, event)`, rows, "")
}

func (a *store) Audit(ctx context.Context, q AuditQuery) ([]AuditEntry, error) {
	// Written out, so that the indexes on policy and action can be used.
	byPolicy, byAction := `$3 = ''`, `$4 = ''`
	if q.Action != "" {
		byAction = `action = $4`
	}
	if q.Policy != "" {
		byPolicy = `policy = $3`
	}
	entries, err := collect(ctx, a.read(), func(rows *sql.Rows, e *AuditEntry) error {
		return rows.Scan(stamp{&e.Time}, &e.Policy, &e.Action, &e.Event)
	}, `SELECT time, policy, action, event FROM audit WHERE time >= $1 AND time < $2 AND `+byPolicy+`
		AND `+byAction+` ORDER BY id DESC LIMIT $5`, micro(q.From), micro(upper(q.To)), q.Policy, q.Action, int64(q.Limit))
	slices.Reverse(entries)
	return entries, failed("read the audit log", err)
}
