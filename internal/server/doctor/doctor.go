// Package doctor checks a host's settings, files, connections and clock. It
// changes and creates nothing, and never reports a secret.
package doctor

import (
	"context"
	"fmt"
	"strings"
	"time"

	"ballast/internal/config"
	"ballast/internal/server/wiring"
)

// Result is the outcome of one check.
type Result string

// A Warning is something that works for now, or that this host may not need.
const (
	OK      Result = "ok"
	Warning Result = "warning"
	Failed  Result = "failed"
)

// Finding is one line of the report.
type Finding struct {
	Check  string `json:"check"`
	Result Result `json:"result"`
	Detail string `json:"detail"`
	// Advice says what to do, unless the result is OK.
	Advice string `json:"advice,omitempty"`
}

// Options say what to check.
type Options struct {
	Config config.File
	// Server is the API's URL, if it is not that of Config.Server.Listen, and
	// CAFile the authority of its certificate.
	Server, CAFile string
	// Store has no nodes if none are known.
	Store wiring.Contact
	// Timeout bounds the whole run.
	Timeout time.Duration
}

// Run makes all checks side by side, and returns what they found in a fixed order.
func Run(ctx context.Context, o Options) (found []Finding) {
	// The margin lets a check that heeds its deadline say what it was waiting for.
	hung, release := context.WithTimeout(ctx, o.Timeout+time.Second)
	defer release()
	ctx, cancel := context.WithTimeout(ctx, o.Timeout)
	defer cancel()
	checks := []struct {
		name string
		run  func(context.Context, *report, Options)
	}{
		{"directory", directories}, {"secret", secrets}, {"certificate", certificates},
		{"nats", checkNATS}, {"archive", checkArchive}, {"catalog", checkCatalog}, {"server", checkServer},
		{"store", checkStore}, {"backend", checkBackends},
	}
	done := make([]chan []Finding, len(checks))
	for i, c := range checks {
		done[i] = make(chan []Finding, 1)
		go func() {
			r := report{check: c.name}
			c.run(ctx, &r, o)
			done[i] <- r.found
		}()
	}
	for i, c := range checks {
		select {
		case some := <-done[i]:
			found = append(found, some...)
		case <-hung.Done():
			if len(done[i]) > 0 {
				found = append(found, <-done[i]...)
			} else {
				found = append(found, Finding{c.name, Failed, "no answer within " + o.Timeout.String(),
					"look for a hung disk or a firewall, or give a longer --timeout"})
			}
		}
	}
	return found
}

// FromError parts an error of the form "what is wrong; what to do". One without
// the second part gets the given advice.
func FromError(check string, result Result, err error, advice string) Finding {
	detail, own, cut := strings.Cut(strings.Join(strings.Fields(err.Error()), " "), "; ")
	if cut {
		advice = own
	}
	return Finding{check, result, detail, advice}
}

// report gathers the findings of one check.
type report struct {
	check string
	found []Finding
}

func (r *report) ok(format string, args ...any) { r.add(OK, "", format, args...) }

func (r *report) add(result Result, advice, format string, args ...any) {
	r.found = append(r.found, Finding{r.check, result, fmt.Sprintf(format, args...), advice})
}

func (r *report) fail(err error, advice string) {
	r.found = append(r.found, FromError(r.check, Failed, err, advice))
}

// clock judges another host's time, which it read between asked and answered.
// A slow answer therefore never passes for a wrong clock.
func (r *report) clock(whose string, theirs, asked, answered time.Time) {
	// Past the second of these, a server leaves a node out of its model.
	const noticeable, harmful = time.Second, 30 * time.Second
	off, way := theirs.Sub(answered), "behind"
	if theirs.Before(asked) {
		off, way = asked.Sub(theirs), "ahead of"
	}
	f := Finding{Check: "clock", Result: OK, Detail: "this host agrees with " + whose}
	if off > noticeable {
		f.Result, f.Advice = Warning, "run NTP on both hosts"
		f.Detail = fmt.Sprintf("this host is %s %s %s", off.Round(100*time.Millisecond), way, whose)
	}
	if off > harmful {
		f.Result = Failed
	}
	r.found = append(r.found, f)
}
