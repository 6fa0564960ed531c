package embedded

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"golang.org/x/time/rate"
)

// reasons has the words with which the server logs each kind of refusal.
var reasons = map[string]string{
	server.ErrAuthentication.Error(): "login",
	"Violation - Subject":            "permission",
	server.ErrMaxPayload.Error():     "size",
	server.ErrMaxControlLine.Error(): "size",
}

// logger passes the NATS server's log on to slog. It is also the only place
// where the server says why it could not start, and whom it has refused.
type logger struct {
	log *slog.Logger
	// These keep a client that is refused again and again, or a fleet of slow ones, from filling the log.
	refusalPace, warningPace *rate.Limiter

	mu      sync.Mutex
	running bool
	fatal   error
	refused map[string]int64
}

func newLogger(log *slog.Logger) *logger {
	return &logger{
		log:         cmp.Or(log, slog.New(slog.DiscardHandler)).With("component", "nats"),
		refusalPace: newPace(), warningPace: newPace(), refused: map[string]int64{},
	}
}

func newPace() *rate.Limiter { return rate.NewLimiter(rate.Every(10*time.Second), 20) }

func (l *logger) refusals() map[string]int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := map[string]int64{}
	for _, reason := range reasons {
		all[reason] = l.refused[reason]
	}
	return all
}

// started returns the fault that stopped the start, if any. Later ones are logged.
func (l *logger) started() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.running = true
	return l.fatal
}

func (l *logger) Fatalf(format string, v ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.running {
		l.write(slog.LevelError, format, v)
		return
	}
	fault := fmt.Errorf(format, v...)
	for _, arg := range v {
		if err, ok := arg.(*net.OpError); ok {
			fault = err
		}
	}
	if errors.Is(fault, syscall.EADDRINUSE) {
		fault = fmt.Errorf("%w; stop what is listening there, or choose another address with --nats-listen", fault)
	}
	l.fatal = cmp.Or(l.fatal, fault)
}

func (l *logger) Errorf(format string, v ...any) {
	text := fmt.Sprintf(format, v...)
	for words, reason := range reasons {
		if strings.Contains(text, words) {
			l.mu.Lock()
			l.refused[reason]++
			l.mu.Unlock()
			if l.refusalPace.Allow() {
				l.log.Warn(text)
			}
			return
		}
	}
	l.log.Error(text)
}

func (l *logger) Warnf(format string, v ...any) {
	level := slog.LevelDebug
	if l.warningPace.Allow() {
		level = slog.LevelWarn
	}
	l.write(level, format, v)
}

func (l *logger) Noticef(format string, v ...any) { l.write(slog.LevelDebug, format, v) }
func (l *logger) Debugf(format string, v ...any)  { l.write(slog.LevelDebug, format, v) }

// Tracef drops protocol traces, which hold users' data.
func (l *logger) Tracef(string, ...any) {}

func (l *logger) write(level slog.Level, format string, v []any) {
	l.log.Log(context.Background(), level, fmt.Sprintf(format, v...))
}
