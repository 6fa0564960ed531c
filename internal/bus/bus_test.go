package bus_test

import (
	"errors"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"pgregory.net/rapid"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/telemetry"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestAnySenderIsOneTokenOfItsOwn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sender := rapid.OneOf(rapid.StringN(1, -1, -1), rapid.StringMatching(`[a.*> %2E\r\n]{1,8}`)).Draw(t, "sender")
		subject := bus.ReportSubject(sender)
		if !server.IsValidPublishSubject(subject) || !server.SubjectsCollide(subject, bus.ReportSubjects) ||
			!server.SubjectsCollide(bus.FeedbackSubject(sender), bus.FeedbackSubjects) {
			t.Fatalf("subject %q", subject)
		}
		if back, err := url.PathUnescape(strings.TrimPrefix(subject, "ballast.reports.")); back != sender {
			t.Fatalf("%q reads back as %q, %v", subject, back, err)
		}
		for subject, want := range map[string]bus.Origin{
			subject: {Sender: sender}, bus.RelaySubject(sender): {Sender: sender, Relayed: true}, bus.FeedbackSubject(sender): {Sender: sender, Feedback: true},
		} {
			if got, ok := bus.ParseSubject(subject); !ok || got != want {
				t.Fatalf("%q is parsed as %+v", subject, got)
			}
		}
		user := bus.User{Role: bus.Node, Names: []string{sender, "a,b:c"}}
		if got, ok := bus.ParseUser(user.String()); !ok || !reflect.DeepEqual(got, user) {
			t.Fatalf("%q is parsed as %+v", user, got)
		}
	})
	if subject := bus.ReportSubject(""); !server.IsValidPublishSubject(subject) {
		t.Errorf("empty sender: %q", subject)
	}
}

func TestLargestMessageArrivesWithItsSendersClock(t *testing.T) {
	js := bustest.Start(t).JetStream()
	stream := must(js.Stream(t.Context(), bus.Stream))
	subject := bus.ReportSubject(strings.Repeat(".", telemetry.MaxNameBytes))
	for _, sent := range []time.Time{time.Unix(1700000000, 123456789), {}} {
		if err := bus.Publish(t.Context(), js, subject, make([]byte, telemetry.MaxMessageBytes), sent); err != nil {
			t.Fatal(err)
		}
		m := must(stream.GetLastMsgForSubject(t.Context(), subject))
		if got, ok := bus.Sent(m.Header); !got.Equal(sent) || ok == sent.IsZero() || len(m.Data) != telemetry.MaxMessageBytes {
			t.Errorf("sent at %v: got %v, %v and %d bytes", sent, got, ok, len(m.Data))
		}
	}
}

func TestFullOrShrunkStreamKeepsWhatItHas(t *testing.T) {
	js := bustest.Start(t).JetStream()
	ensure := func(limit int64) *jetstream.StreamInfo {
		return must(bus.EnsureStream(t.Context(), js, bus.StreamOptions{MaxBytes: limit})).CachedInfo()
	}
	ensure(10_000)
	for i := range 5 {
		err := bus.Publish(t.Context(), js, bus.FeedbackSubject("c"), make([]byte, 3000), time.Time{})
		if (err == nil) != (i < 3) || err != nil && !errors.Is(err, bus.ErrFull) {
			t.Fatalf("message %d: %v", i+1, err)
		}
	}
	if limit := ensure(11_000).Config.MaxBytes; limit != 11_000 {
		t.Errorf("the limit of a full stream was raised to %d", limit)
	}
	if state := ensure(4000).State; state.Msgs != 3 || state.FirstSeq != 1 {
		t.Fatalf("messages were lost: %+v", state)
	}
	if err := must(js.Stream(t.Context(), bus.Stream)).Purge(t.Context()); err != nil {
		t.Fatal(err)
	}
	if limit := ensure(4000).Config.MaxBytes; limit != 4000 {
		t.Errorf("the limit of the drained stream is %d", limit)
	}
}

func TestConnectOutlastsOutagesAndBuffersNothing(t *testing.T) {
	s := bustest.Start(t)
	s.Stop()
	logFile := must(os.Create(filepath.Join(t.TempDir(), "log")))
	defer logFile.Close()
	logged := func() string { return string(must(os.ReadFile(logFile.Name()))) }
	o := bus.Options{URL: strings.Replace(s.URL, "//", "//ann:hunter2@", 1)}

	if _, err := bus.Dial(o, "test"); !errors.Is(err, nats.ErrNoServers) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("Dial: %v", err)
	}
	nc := must(bus.Connect(o, "test", slog.New(slog.NewTextHandler(logFile, nil))))
	defer nc.Close()
	js := must(jetstream.New(nc))
	publish := func() error { return bus.Publish(t.Context(), js, bus.ReportSubject("n"), []byte("x"), time.Now()) }
	for round := 1; round <= 2; round++ {
		s.Stop()
		bustest.Eventually(t, "the outage is noticed", nc.IsReconnecting)
		if err := publish(); !errors.Is(err, bus.ErrAway) {
			t.Fatalf("during an outage: %v", err)
		}
		s.Restart()
		bustest.Eventually(t, "the connection is logged", func() bool { return strings.Count(logged(), "connected to NATS") == round })
		if err := publish(); err != nil {
			t.Fatal(err)
		}
	}
	if n := must(js.Stream(t.Context(), bus.Stream)).CachedInfo().State.Msgs; n != 2 {
		t.Errorf("the stream holds %d messages, want the 2 that were acknowledged", n)
	}
	if log := logged(); strings.Contains(log, "hunter2") || !strings.Contains(log, "no connection to NATS") {
		t.Errorf("log:\n%s", log)
	}
}

func TestPasswordsAreNeverShown(t *testing.T) {
	for urls, want := range map[string]string{
		"nats://a:1,nats://b:2":              "nats://a:1,nats://b:2",
		"tls://ann:hunter2@a:1":              "tls://xxxxx@a:1",
		"hunter2@a":                          "xxxxx@a",
		"nats://ann:hun,t@er/2@a":            "nats://xxxxx@a",
		"nats://hunter2@a, nats://hunter2@b": "nats://xxxxx@b",
	} {
		if got := bus.Redact(urls); got != want {
			t.Errorf("Redact(%q) = %q, want %q", urls, got, want)
		}
	}
}

func TestWrongOptionsFailAtOnce(t *testing.T) {
	s := bustest.Start(t)
	host := strings.TrimPrefix(s.URL, "nats://")
	absent := filepath.Join(t.TempDir(), "absent")
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "file")
		must(0, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	for name, o := range map[string]bus.Options{
		"scheme":           {URL: "http://ann:hunter2@" + host},
		"port":             {URL: "nats://ann:hunter2@127.0.0.1:99999"},
		"percent":          {URL: "nats://ann:hunter2%@" + host},
		"slash":            {URL: s.URL + "/hunter2@" + host},
		"two credentials":  {URL: "nats://hunter2@" + host, TokenFile: absent},
		"token file":       {URL: s.URL, TokenFile: absent},
		"credentials file": {URL: s.URL, CredentialsFile: absent},
		"token for them":   {URL: s.URL, CredentialsFile: file("hunter2")},
		"newer ones":       {URL: s.URL, CredentialsFile: file(`{"version": 2, "user": "a", "password": "hunter2", "inbox_prefix": "a"}`)},
		"CA file":          {URL: s.URL, CAFile: absent},
		"lone key":         {URL: s.URL, KeyFile: absent},
	} {
		nc, err := bus.Connect(o, "test", nil)
		if err == nil {
			nc.Close()
		}
		if err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
