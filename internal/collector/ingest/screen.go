package ingest

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/collector/archive"
	"ballast/internal/telemetry/memo"
	"ballast/telemetry"
)

// What one sender may bring in. Each is well under what the archive or the model takes from all.
const (
	senderNodes   = 20_000
	senderFigures = 48
	// senderDays bounds the dates of reports, as each is a partition of the archive. Imports are relayed.
	senderDays, relayDays = 100, 4000
	// A sender's lists of metrics may take senderListBytes at once, as a scan holds them all, and a relay's
	// relayListBytes. They are released soon, since a large node's list changes with each series that it gains.
	senderListBytes, relayListBytes = 32 << 20, 256 << 20
	// minListBytes bounds how many that can be.
	minListBytes = 2 << 10
	// senderLists a day is for relays: the archive has a lower limit for one node.
	senderLists = 30_000
	// senderNewerBytes of messages from a newer release may wait in the stream.
	senderNewerBytes, minNewerCost = 64 << 20, 1 << 10
)

var (
	errMisnamed  = errors.New("a sender may speak only for itself")
	errAbandoned = errors.New("too much waits for an upgrade")
)

// screen decodes messages, and keeps out what their senders may not bring in. It is for one goroutine.
type screen struct {
	monitor *monitor
	decoder telemetry.ReportDecoder

	days, nodes, lists, listBytes, figures, newer quota

	hashes memo.Lists[hashedList]
}

type hashedList struct {
	hash uint64
	size int
}

func newScreen(m *monitor) *screen {
	const changing = "leave out metrics whose names or labels keep changing"
	return &screen{
		monitor: m,
		days: quota{limit: relayDays, hold: 7 * day,
			passed: fmt.Sprintf("has sent reports of over %d different days, or relayed %d; check its clock", senderDays, relayDays)},
		nodes: quota{limit: senderNodes, hold: 30 * day,
			passed: fmt.Sprintf("has brought in %d nodes; give nodes names that do not change", senderNodes)},
		lists: quota{limit: senderLists, hold: day,
			passed: fmt.Sprintf("has brought in %d different lists of metrics in a day; %s", senderLists, changing)},
		listBytes: quota{limit: relayListBytes, hold: time.Hour,
			passed: fmt.Sprintf("has brought in %d MiB of different lists of metrics in an hour, or relayed %d; %s", senderListBytes>>20, relayListBytes>>20, changing)},
		figures: quota{limit: senderFigures, hold: 7 * day,
			passed: fmt.Sprintf("has brought in %d figures, at three for each operation; give operations and figures a few fixed names", senderFigures)},
		newer: quota{limit: senderNewerBytes, hold: day,
			passed: fmt.Sprintf("has %d MiB of such messages in the stream", senderNewerBytes>>20)},
	}
}

// read returns what there is to store of a message. It counts what it leaves out for a quota.
func (s *screen) read(m jetstream.Msg, now time.Time) (b archive.Batch, err error) {
	from, ok := bus.ParseSubject(m.Subject())
	switch {
	case !ok:
		return b, fmt.Errorf("%w: the subject names no sender", telemetry.ErrInvalid)
	case from.Feedback:
		b.Feedback, err = s.feedback(from.Sender, m.Data(), now)
	default:
		if b.Reports, err = s.reports(from, m.Data(), now); err == nil {
			b.Contacts, err = contacts(m, b.Reports)
		}
	}
	if errors.Is(err, telemetry.ErrNewerVersion) {
		meta, unknown := m.Metadata()
		if unknown == nil && !s.newer.take(from.Sender, meta.Sequence.Stream, max(len(m.Data()), minNewerCost), now) {
			err = fmt.Errorf("%w: %w: %w", errAbandoned, s.newer.refusal(from.Sender), err)
		}
	}
	return b, err
}

func (s *screen) reports(from bus.Origin, message []byte, now time.Time) ([]telemetry.Report, error) {
	reports, err := s.decoder.Decode(message)
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(reports, func(r telemetry.Report) bool { return r.Node != from.Sender }); i >= 0 && !from.Relayed {
		return nil, fmt.Errorf("%w: it has a report of node %q; those of other nodes go on %s", errMisnamed, reports[i].Node, bus.RelaySubject(from.Sender))
	}
	var full *quota
	all := len(reports)
	reports = slices.DeleteFunc(reports, func(r telemetry.Report) bool {
		passed := s.chargeReport(from, r, now)
		full = cmp.Or(full, passed)
		return passed != nil
	})
	if full != nil {
		s.monitor.update(func(s *Stats) { s.Refused += int64(all - len(reports)) })
		s.monitor.fault(overQuota, full.refusal(from.Sender))
		reports = slices.Clone(reports) // so that what was refused is not held
	}
	return reports, nil
}

// chargeReport returns the quota that a valid report would pass, or nil.
func (s *screen) chargeReport(from bus.Origin, r telemetry.Report, now time.Time) *quota {
	dayCost, byteCost := relayDays/senderDays, relayListBytes/senderListBytes
	if from.Relayed {
		dayCost, byteCost = 1, 1
	}
	switch list := s.hash(r.Metrics); {
	case !s.days.take(from.Sender, uint64(r.Time.UnixNano()/int64(day)), dayCost, now):
		return &s.days
	case r.Node != from.Sender && !s.nodes.take(from.Sender, maphash.String(seed, r.Node), 1, now):
		return &s.nodes
	case !s.listBytes.take(from.Sender, list.hash, byteCost*max(list.size, minListBytes), now):
		return &s.listBytes
	case !s.lists.take(from.Sender, list.hash, 1, now):
		return &s.lists
	}
	return nil
}

func (s *screen) chargeFigure(sender string, f telemetry.Figure, now time.Time) bool {
	return s.figures.take(sender, maphash.Comparable(seed, f), 1, now)
}

func (s *screen) hash(metrics []telemetry.Metric) hashedList {
	list, ok := s.hashes.Get(metrics)
	if ok {
		return list
	}
	var h maphash.Hash
	h.SetSeed(seed)
	for _, m := range metrics {
		maphash.WriteComparable(&h, m)
	}
	list = hashedList{h.Sum64(), memo.Size(metrics)}
	s.hashes.Put(metrics, list)
	return list
}

func (s *screen) feedback(sender string, message []byte, now time.Time) ([]telemetry.Feedback, error) {
	f, err := telemetry.DecodeFeedback(message)
	if err != nil {
		return nil, err
	} else if f.Client != sender {
		return nil, fmt.Errorf("%w: it has feedback of client %q, which goes on %s", errMisnamed, f.Client, bus.FeedbackSubject(f.Client))
	}
	const figuresOfAnOperation = 3
	all := len(f.Transfers) + len(f.Readings)
	f.Transfers = slices.DeleteFunc(f.Transfers, func(t telemetry.Transfer) bool {
		return !s.figures.take(sender, maphash.String(seed, t.Operation), figuresOfAnOperation, now)
	})
	f.Readings = slices.DeleteFunc(f.Readings, func(r telemetry.Reading) bool { return !s.chargeFigure(sender, r.Figure, now) })
	kept := len(f.Transfers) + len(f.Readings)
	if kept < all {
		s.monitor.update(func(s *Stats) { s.RefusedFeedback += int64(all - kept) })
		s.monitor.fault(overQuota, s.figures.refusal(sender))
	}
	if kept == 0 {
		return nil, nil
	}
	return []telemetry.Feedback{f}, nil
}

// contacts says which nodes were heard, if the message was sent live.
func contacts(m jetstream.Msg, reports []telemetry.Report) (heard []archive.Contact, err error) {
	sent, live := bus.Sent(m.Headers())
	if !live {
		return nil, nil
	}
	meta, err := m.Metadata()
	if err != nil {
		return nil, err
	}
	for i, r := range reports {
		if i == 0 || r.Node != reports[i-1].Node {
			heard = append(heard, archive.Contact{Node: r.Node, Heard: meta.Timestamp, ClockOffset: sent.Sub(meta.Timestamp)})
		}
	}
	return heard, nil
}
