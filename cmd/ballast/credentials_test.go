package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/bus/embedded"
	"ballast/internal/policies/enforce"
	"ballast/internal/policies/entry"
	"ballast/internal/policies/outlook"
	"ballast/internal/server/sites"
	"ballast/internal/server/stores"
	"ballast/policies"
)

// realm is a NATS with a user named "ROLE.1" for each role.
type realm struct {
	*testing.T
	token string
	// Servers connect to the first of urls, and senders to the last.
	urls []string
}

func newRealm(t *testing.T) *realm {
	r := &realm{T: t}
	r.token = r.file("a token that is long enough\n")
	return r
}

func (r *realm) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *realm) file(text string) string {
	path := filepath.Join(r.TempDir(), "file")
	r.check(os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (r *realm) credentials(args ...string) string {
	var out strings.Builder
	cmd := newCredentials()
	cmd.SetOut(&out)
	cmd.SetErr(&out)
	cmd.SetArgs(append(args, "--nats-token-file", r.token))
	r.check(cmd.Execute())
	return out.String()
}

func (r *realm) of(role bus.Role, more ...string) string {
	return r.credentials(append(more, string(role)+".1", "--role", string(role))...)
}

func (r *realm) dial(url, credentials string) (*nats.Conn, error) {
	nc, err := bus.Dial(bus.Options{URL: url, CredentialsFile: r.file(credentials)}, "test")
	r.Cleanup(nc.Close)
	return nc, err
}

func (r *realm) as(role bus.Role) jetstream.JetStream {
	url := r.urls[len(r.urls)-1]
	if role == bus.Server {
		url = r.urls[0]
	}
	nc, err := r.dial(url, r.of(role))
	r.check(err)
	nc.SetErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})
	js, err := jetstream.New(nc)
	r.check(err)
	return js
}

// eventually outlasts a cluster's elections, and the time that it takes to spread a subscription.
func (r *realm) eventually(what string, try func(context.Context) error) {
	r.Helper()
	bustest.Eventually(r, what, func() bool {
		ctx, cancel := context.WithTimeout(r.Context(), time.Second)
		defer cancel()
		return try(ctx) == nil
	})
}

func (r *realm) builtIn() *embedded.Server {
	s, err := embedded.Start(embedded.Options{Dir: r.TempDir(), Listen: "127.0.0.1:0", TokenFile: r.token})
	r.check(err)
	r.Cleanup(s.Shutdown)
	r.urls = []string{s.URL()}
	return s
}

// cluster starts three servers on what the command prints, pasted where it says.
func (r *realm) cluster() {
	conf := r.credentials("--nats-conf")
	for _, role := range bus.Roles {
		place := "# Every other role goes here.\n"
		if role == bus.Server {
			place = "# Only the role server goes here.\n"
		}
		conf = strings.Replace(conf, place, place+r.of(role, "--nats-conf"), 1)
	}
	// JetStream insists on a route. The first server's leads to a port that never answers.
	unanswered, err := net.Listen("tcp", "127.0.0.1:0")
	r.check(err)
	r.Cleanup(func() { _ = unanswered.Close() })
	route := unanswered.Addr().String()
	for i := range 3 {
		o, err := server.ProcessConfigFile(r.file(conf + fmt.Sprintf(`server_name: n%d, listen: "127.0.0.1:-1", jetstream {store_dir: %q}
			cluster {name: test, listen: "127.0.0.1:-1", routes: ["nats://%s"]}`, i, r.TempDir(), route)))
		r.check(err)
		o.NoSigs = true
		s, err := server.NewServer(o)
		r.check(err)
		s.Start()
		r.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
		if !s.ReadyForConnections(time.Minute) {
			r.Fatal("NATS did not start")
		}
		route, r.urls = s.ClusterAddr().String(), append(r.urls, s.ClientURL())
	}
}

func TestCredentialsHoldOnEitherNATS(t *testing.T) {
	for name, start := range map[string]func(*realm){"built in": func(r *realm) { r.builtIn() }, "cluster": (*realm).cluster} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRealm(t)
			start(r)
			admin := r.as(bus.Server)
			r.furnish(admin)
			r.rolesDoTheirWork(admin)
			r.rolesDoNothingElse()
			r.answersCannotBeAimedAtPolicies(admin)
		})
	}
}

var throttle = policies.Policy{
	ID: "slow", Kind: policies.Throttle, Mode: policies.Enforce, Source: policies.FromOperator, Keep: 0.5, Reason: "a test",
}

func (r *realm) furnish(admin jetstream.JetStream) {
	policy, err := entry.Encode(throttle, time.Hour)
	r.check(err)
	r.eventually("the streams are made", func(ctx context.Context) error {
		_, err := bus.EnsureStream(ctx, admin, bus.StreamOptions{})
		if err = errors.Join(err, bus.EnsureEnforcers(ctx, admin)); err == nil {
			_, err = admin.CreateOrUpdateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: entry.Bucket})
		}
		if err == nil {
			_, err = admin.Publish(ctx, entry.SubjectPrefix+throttle.ID, policy)
		}
		return errors.Join(err, outlook.Publish(ctx, admin, nil, outlook.Snapshot{
			Lease: time.Hour, Renewal: time.Minute, Shares: map[string]float64{"n": 1},
		}))
	})
}

func (r *realm) rolesDoTheirWork(admin jetstream.JetStream) {
	for role, subjects := range map[bus.Role][]string{
		bus.Agent:   {bus.ReportSubject("agent.1"), bus.FeedbackSubject("agent.1")},
		bus.Relay:   {bus.RelaySubject("relay.1")},
		bus.Gateway: {bus.RelaySubject("gateway.1")},
	} {
		js := r.as(role)
		for _, subject := range subjects {
			r.eventually("the stream takes "+subject, func(ctx context.Context) error { return bus.Publish(ctx, js, subject, nil, time.Now()) })
		}
	}
	for _, role := range []enforce.Role{enforce.Node, enforce.Proxy, enforce.Site, enforce.Gateway} {
		js, name := r.as(bus.Role(role)), string(role)+".1"
		watcher, enforcer := policies.Watch(js, nil), enforce.New(enforce.Options{Name: name, Role: role})
		if err := enforcer.Attach(r.as(bus.Agent).Conn()); !errors.Is(err, bus.ErrForbidden) || !strings.Contains(err.Error(), "--role "+string(role)) {
			r.Errorf("%s with an agent's credentials: %v", name, err)
		}
		r.check(enforcer.Attach(js.Conn()))
		bustest.Eventually(r, name+" follows the policies and reports", func() bool {
			inForce, _ := watcher.Current()
			reports, _ := enforce.Reports(r.Context(), admin)
			return len(inForce) == 1 && slices.ContainsFunc(reports, func(e enforce.Report) bool { return e.Enforcer == name })
		})
		enforcer.Close()
		watcher.Close()
	}

	gateway, forecasts := r.as(bus.Gateway), &outlook.Watcher{}
	go forecasts.Run(r.Context(), gateway, slog.New(slog.DiscardHandler))
	bustest.Eventually(r, "a gateway reads the forecasts", func() bool { return len(forecasts.Shares()) == 1 })
	for subject, sender := range map[string]jetstream.JetStream{stores.Subject: gateway, sites.Subject: r.as(bus.Site)} {
		heard, err := admin.Conn().SubscribeSync(subject)
		r.check(err)
		r.eventually("the server hears "+subject, func(ctx context.Context) error {
			r.check(sender.Conn().Publish(subject, nil))
			_, err := heard.NextMsgWithContext(ctx)
			return err
		})
	}
}

// rolesDoNothingElse goes round the client's own check, to see that NATS refuses.
func (r *realm) rolesDoNothingElse() {
	for _, role := range slices.DeleteFunc(slices.Clone(bus.Roles), func(role bus.Role) bool { return role == bus.Server }) {
		nc := r.as(role).Conn()
		refused := func(subject string, err error) {
			r.check(errors.Join(err, nc.FlushTimeout(time.Minute)))
			if err := nc.LastError(); !errors.Is(err, nats.ErrPermissionViolation) || !strings.Contains(err.Error(), `"`+subject+`"`) {
				r.Errorf("%s was not refused %s: %v", role, subject, err)
			}
		}
		forbidden := []string{
			bus.ReportSubject("other"), bus.RelaySubject("other"), bus.FeedbackSubject("other"), "ballast.remote-write.requests",
			entry.SubjectPrefix + throttle.ID, "$KV.BALLAST_OUTLOOK.nodes", "$KV.BALLAST_ENFORCERS." + bus.EnforcerKey(string(role), "other"),
			"$JS.API.STREAM.CREATE.KV_BALLAST_ENFORCERS", "$JS.API.STREAM.UPDATE." + entry.Stream, "$JS.API.STREAM.PURGE." + entry.Stream,
			"$JS.API.DIRECT.GET.KV_BALLAST_ENFORCERS", "$JS.API.CONSUMER.MSG.NEXT.BALLAST.collector", "$JS.ACK.BALLAST.collector.1.1.1.1.0",
		}
		if role != bus.Relay && role != bus.Gateway {
			forbidden = append(forbidden, bus.RelaySubject(string(role)+".1"), stores.Subject)
		}
		for _, subject := range forbidden {
			refused(subject, nc.Publish(subject, nil))
		}
		for _, subject := range []string{">", "_INBOX.>", bus.Inboxes, bus.ReportSubjects} {
			_, err := nc.SubscribeSync(subject)
			refused(subject, err)
		}
	}
}

func (r *realm) answersCannotBeAimedAtPolicies(admin jetstream.JetStream) {
	state := func(stream string) (s jetstream.StreamState) {
		r.eventually("the state of "+stream+" is read", func(ctx context.Context) error {
			found, err := admin.Stream(ctx, stream)
			if err == nil {
				s = found.CachedInfo().State
			}
			return err
		})
		return s
	}
	before, js, own := state(entry.Stream), r.as(bus.Gateway), bus.ReportSubject("gateway.1")
	policy := entry.SubjectPrefix + throttle.ID
	for _, subject := range []string{own, "$JS.API.STREAM.INFO." + entry.Stream, "$JS.API.DIRECT.GET.KV_BALLAST_OUTLOOK.$KV.BALLAST_OUTLOOK.nodes"} {
		r.check(js.Conn().PublishRequest(subject, policy, nil))
		r.check(js.Conn().PublishMsg(&nats.Msg{Subject: subject, Header: nats.Header{"Nats-Trace-Dest": {policy}}}))
		// Answers keep their order, so the misdirected one has gone out before this one.
		r.eventually(subject+" is answered", func(ctx context.Context) error {
			_, err := js.Conn().RequestWithContext(ctx, subject, nil)
			return err
		})
	}
	r.eventually("a marker follows them into the bucket", func(ctx context.Context) error {
		_, err := admin.Publish(ctx, entry.SubjectPrefix+"marker", nil)
		return err
	})
	r.eventually("the policy is read", func(ctx context.Context) error {
		stream, err := admin.Stream(ctx, entry.Stream)
		if err != nil {
			return err
		}
		m, err := stream.GetLastMsgForSubject(ctx, policy)
		if err == nil && m.Sequence != before.LastSeq {
			r.Errorf("the policy was overwritten with %s", m.Data)
		}
		return err
	})
	r.eventually("a roll-up of all enforcers' reports is refused", func(ctx context.Context) error {
		erase := &nats.Msg{Subject: "$KV.BALLAST_ENFORCERS." + bus.EnforcerKey("gateway", "gateway.1"), Header: nats.Header{"Nats-Rollup": {"all"}}}
		if _, err := js.PublishMsg(ctx, erase); !errors.As(err, new(*jetstream.APIError)) {
			return errors.Join(err, errors.New("not refused"))
		}
		return nil
	})
}

func TestRevokedCredentialsAreShutOutAndNewOnesLetIn(t *testing.T) {
	t.Parallel()
	r := newRealm(t)
	s, old := r.builtIn(), r.credentials("a", "b")
	revoked, err := r.dial(s.URL(), old)
	r.check(err)
	other := r.as(bus.Agent).Conn()

	r.credentials("b", "--revoke")
	bustest.Eventually(t, "its connection is closed", revoked.IsClosed)
	promoted, foreign := strings.Replace(r.credentials("c"), "agent:c", "server:c", 1), realm{T: t, token: r.file("the token of another server")}
	for _, wrong := range []string{old, promoted, foreign.credentials("c")} {
		if _, err := r.dial(s.URL(), wrong); !errors.Is(err, nats.ErrAuthorization) || !strings.Contains(err.Error(), "revoked") {
			t.Errorf("%s: %v", wrong, err)
		}
	}
	_, err = r.dial(s.URL(), r.credentials("a", "b"))
	r.check(errors.Join(err, other.Publish(bus.ReportSubject("a"), nil), other.FlushTimeout(time.Minute)))
	if n := s.Refused(); n["login"] != 3 || n["permission"] != 1 {
		t.Errorf("counted %v", n)
	}
}

func TestCredentialsOfThisReleaseStayValid(t *testing.T) {
	fixture, err := os.ReadFile("../../internal/bus/testdata/credentials-v1.json")
	r := newRealm(t)
	r.check(err)
	if now := r.credentials("osd-1.example"); now != string(fixture) {
		t.Errorf("the command prints %s", now)
	}
	_, err = r.dial(r.builtIn().URL(), string(fixture))
	r.check(err)
}
