package analysis

import (
	"context"
	"path/filepath"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/telemetry/window"
	"ballast/modeler"
	"ballast/telemetry"
)

// minClockError is the least offset that counts as a wrong clock. A smaller one
// can be a message held up on its way.
const minClockError = 30 * time.Second

// SQLitePath returns where a data directory keeps its archive.
func SQLitePath(dir string) string { return filepath.Join(dir, "archive.db") }

// OpenArchive opens Postgres if it is configured, and otherwise SQLite in Dir.
func OpenArchive(ctx context.Context, c config.Server) (archive.Archive, error) {
	if c.Postgres != "" {
		return archive.OpenPostgres(ctx, c.Postgres)
	}
	return archive.OpenSQLite(ctx, SQLitePath(c.Dir))
}

// WrongClocks returns the nodes to leave out of a model. A node heard live is
// judged by its clock against the bus's, so a late report is not mistaken for a
// wrong one. Imported nodes are judged against each other.
func WrongClocks(nodes []archive.Node, width time.Duration) []window.WrongClock {
	var wrong []window.WrongClock
	var imported []window.Span
	for _, n := range nodes {
		switch {
		case n.Heard.IsZero():
			imported = append(imported, window.Span{Node: n.Name, First: n.First, Last: n.Last, Reports: n.Reports})
		case n.ClockOffset.Abs() > max(width, minClockError):
			wrong = append(wrong, window.WrongClock{Node: n.Name, Offset: n.ClockOffset})
		}
	}
	return append(wrong, window.WrongClocks(imported, width)...)
}

// ReportRate returns about how many reports the nodes make in a second. A node's own
// average takes every silence for slowness, so each counts at least once a window.
func ReportRate(nodes []archive.Node, width time.Duration) (rate float64) {
	for _, n := range nodes {
		rate += max(float64(n.Reports-1)/max(n.Last.Sub(n.First), width).Seconds(), 1/width.Seconds())
	}
	return rate
}

// Names returns the nodes' names.
func Names(wrong []window.WrongClock) []string {
	var names []string
	for _, w := range wrong {
		names = append(names, w.Node)
	}
	return names
}

// Extend adds the reports and feedback of q's range to h, whose windows must end
// where it starts. Reports are read from reportsFrom, which may be earlier.
func Extend(ctx context.Context, h *modeler.History, a archive.Archive, q archive.Query, reportsFrom time.Time) error {
	if err := a.Scan(ctx, archive.Query{From: reportsFrom, To: q.To, Except: q.Except}, h.Add); err != nil {
		return err
	}
	if err := h.Flush(); err != nil {
		return err
	}
	return a.ScanFeedback(ctx, q.From, q.To, func(r telemetry.Reading) error {
		h.AddFeedback(r)
		return nil
	})
}
