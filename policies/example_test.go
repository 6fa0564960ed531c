package policies_test

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus/embedded"
	"ballast/internal/policies/lease"
	"ballast/policies"
)

// A storage system enforces policies by following a Watcher.
func ExampleWatch() {
	js, stop := startServer() // in practice, jetstream.New on a connection to the server's NATS
	defer stop()

	watcher := policies.Watch(js, nil)
	defer watcher.Close()
	for {
		inForce, changed := watcher.Current()
		repairShare := 1.0 // when a policy ends, so does its effect
		for _, p := range inForce {
			if p.Mode == policies.Enforce && p.Kind == policies.Throttle && p.Scope.Class == policies.Repair && p.Keep > 0 {
				repairShare = min(repairShare, p.Keep)
			}
		}
		if repairShare < 1 {
			fmt.Println("repair runs at", repairShare, "of its rate")
			return // a real enforcer sets its limit, and goes on
		}
		<-changed
	}
	// Output: repair runs at 0.5 of its rate
}

// startServer stands for "ballast serve" with one policy in force.
func startServer() (js jetstream.JetStream, stop func()) {
	dir := sure(os.MkdirTemp("", "ballast-example-"))
	server := sure(embedded.Start(embedded.Options{Dir: dir}))
	nc := sure(server.Connect("example"))
	js = sure(jetstream.New(nc, jetstream.WithDefaultTimeout(time.Minute)))
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	sure(sure(lease.NewPublisher(ctx, js, nil)).Sync(ctx, []policies.Policy{{
		ID: "throttle-repair", Kind: policies.Throttle, Mode: policies.Enforce,
		Scope: policies.Scope{Class: policies.Repair}, Keep: 0.5, Reason: "repair storms slow clients down",
	}}, time.Now(), 5*time.Minute))
	return js, func() {
		nc.Close()
		server.Shutdown()
		_ = os.RemoveAll(dir)
	}
}

func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
