package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/config"
	"ballast/internal/units"
)

func checkNATS(ctx context.Context, r *report, o Options) {
	c, builtIn := o.Config.NATS, o.Config.Server.NATSListen
	byDefault := c.URL == "" && builtIn == ""
	if c.URL = cmp.Or(c.URL, local(cmp.Or(builtIn, config.DefaultNATSListen))); c.URL == "" || byDefault && o.Server != "" {
		return
	}
	nc, err := bus.Dial(c.Options(), "ballast doctor")
	if err != nil {
		r.unreached(err, byDefault, "check --nats and the flags for its credentials")
		return
	}
	defer nc.Close()
	name := fmt.Sprintf("NATS %s at %s", nc.ConnectedServerVersion(), nc.ConnectedAddr())
	js, err := jetstream.New(nc)
	if err == nil {
		_, err = js.AccountInfo(ctx)
	}
	if err != nil {
		r.add(Failed, "turn JetStream on (nats-server -js), also for this account", "%s: %v", name, err)
		return
	}
	asked := time.Now()
	stream, err := js.Stream(ctx, bus.Stream)
	answered := time.Now()
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		r.add(Warning, "start ballast serve on it; until then agents keep their reports", "%s has JetStream, but no stream %s", name, bus.Stream)
		return
	} else if err != nil {
		r.add(Failed, "read the log of NATS", "%s, stream %s: %v", name, bus.Stream, err)
		return
	}
	info := stream.CachedInfo()
	r.backlog(name, info)
	if !info.TimeStamp.IsZero() { // NATS tells its time from 2.10 on
		r.clock("NATS", info.TimeStamp, asked, answered)
	}
	// NATS would not answer a sender's further questions, and would log them as violations.
	if u, limited := bus.Sender(nc); limited {
		r.ok("the credentials are for %s %s", u.Role, some(u.Names))
		return
	}
	err = r.positions(ctx, stream)
	if err == nil && nc.ConnectedClusterName() != "" {
		streams := js.ListStreams(ctx)
		for info := range streams.Info() {
			r.replicas(info)
		}
		err = streams.Err()
	}
	if err != nil {
		r.add(Warning, "run doctor with the server's credentials", "%s does not list its consumers and streams: %v", name, err)
	}
}

func (r *report) backlog(name string, info *jetstream.StreamInfo) {
	waiting := fmt.Sprintf("%s has JetStream, and %s for the archive", name, size(int64(info.State.Bytes)))
	if limit := info.Config.MaxBytes; limit > 0 && int64(info.State.Bytes) > limit/2 {
		r.add(Warning, "check that ballast serve runs, and can write its archive", "%s, of at most %s", waiting, size(limit))
	} else {
		r.ok("%s", waiting)
	}
}

// positions finds consumers that a power cut has left beyond the stream's end.
func (r *report) positions(ctx context.Context, stream jetstream.Stream) error {
	consumers := stream.ListConsumers(ctx)
	for c := range consumers.Info() {
		// The stream is read second, so that new messages cannot make a consumer seem ahead.
		if info, err := stream.Info(ctx); err == nil && c.Delivered.Stream > info.State.LastSeq {
			r.add(Failed, "start or restart ballast serve, which makes it again",
				"consumer %s is at message %d and its stream ends at %d, so new messages are skipped", c.Name, c.Delivered.Stream, info.State.LastSeq)
		}
	}
	return consumers.Err()
}

// replicas warns if the loss of one server of a NATS cluster could stop a stream of Ballast's.
func (r *report) replicas(info *jetstream.StreamInfo) {
	const enough = 3 // two have no majority without both
	name, n := info.Config.Name, info.Config.Replicas
	if !strings.HasPrefix(strings.TrimPrefix(name, "KV_")+"_", bus.Stream+"_") {
		return
	}
	if n < enough {
		r.add(Warning, "run three NATS servers, and ballast serve without --nats-replicas",
			"stream %s has %s on a cluster, and stops if a server that holds it is lost", name, units.Count(n, "replica"))
	} else if info.Cluster != nil {
		for _, p := range info.Cluster.Replicas {
			if p.Offline {
				r.add(Warning, "start that NATS server", "stream %s lacks its replica on %s", name, p.Name)
			}
		}
	}
}
