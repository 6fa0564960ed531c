//go:build soak && linux && amd64

package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
)

const (
	agentTick      = 250 * time.Millisecond
	metricsPerTick = 100
	// steadyPolicy stays as it is, while another changes all the time.
	steadyPolicy = "set-steady"
	changes      = `{"action": "set", "who": "soak", "seconds": 2592000, "order": {"name": %q, "kind": "throttle", %s, "keep": %.2f}}`
)

// numbering gives an agent 1, 2, 3 and so on.
type numbering struct {
	drawn atomic.Int64
	// unaccepted has those that the agent may not have passed on or spooled when it was ended.
	unaccepted map[int64]bool
}

// workload is the system's clients, with what each was promised.
type workload struct {
	*system
	numbers map[*part]*numbering
	ledger  *ledger
	stop    func()

	// objects and batches have the numbers of those acknowledged. Read them after stop.
	objects, batches []uint64
	// These count acknowledgements.
	stored, fed, commanded atomic.Int64
}

// numbersFor returns the URL for an agent to scrape. Its other metrics have two states.
func (w *workload) numbersFor(agent *part) string {
	n := &numbering{unaccepted: map[int64]bool{}}
	if w.numbers == nil {
		w.numbers = map[*part]*numbering{}
	}
	w.numbers[agent] = n
	source := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(out, "number", n.drawn.Add(1))
		for i := range metricsPerTick - 1 {
			fmt.Fprintf(out, "gauge_%d %.3f\n", i, float64(10*(time.Now().Unix()/10%2))+rand.Float64())
		}
	}))
	w.t.Cleanup(source.Close)
	return source.URL
}

// gatewayClient spreads its connections over the gateways. It sets no time limit, since a
// write that was given up on could take effect after the next.
func gatewayClient(gateways ...*part) *s3.Client {
	return s3Client("http://"+gateways[0].addr, accessKey, secretKey, func(o *s3.Options) {
		o.HTTPClient = &http.Client{Transport: &http.Transport{
			DisableKeepAlives: len(gateways) > 1,
			DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, gateways[rand.IntN(len(gateways))].addr)
			},
		}}
	})
}

// object is written once and never again, so that no later write can hide its loss.
func object(n uint64) (key *string, data []byte) {
	data, _ = io.ReadAll(noise(n, 1+int64(n*7919%(32<<10))))
	return new(fmt.Sprint("once/", n)), data
}

// accepts posts to any of the servers.
func (w *workload) accepts(route, body string) bool {
	url := "http://" + w.servers[rand.IntN(len(w.servers))].addr + "/api/v1/" + route
	response, err := (&http.Client{Timeout: 2 * time.Second}).Post(url, "application/json", strings.NewReader(body))
	if err != nil {
		return false
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body) // so that the connection is used again
	return response.StatusCode == http.StatusOK
}

func (w *workload) start(seed uint64) {
	t := w.t
	w.await("the store has all its nodes", func() bool { return (&site{t: t, dir: w.gatewayDir}).nodesUp() == len(w.nodes) })
	for _, p := range w.gateways {
		w.await(p.name+" takes writes", func() bool {
			_, err := gatewayClient(p).CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: new(fmt.Sprint("first-", rand.Uint64()))})
			return err == nil
		})
	}
	w.ledger = newLedger(t, gatewayClient(w.gateways...), seed)
	w.ledger.oftenLarge = false
	w.await("the policy is set", func() bool { return w.accepts("commands", fmt.Sprintf(changes, "steady", `"class": "repair"`, 0.95)) })

	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	w.stop = func() {
		cancel()
		clients.Wait()
	}
	t.Cleanup(w.stop)
	every := func(interval time.Duration, work func(n uint64)) {
		clients.Go(func() {
			for n, tick := uint64(0), time.Tick(interval); ; n++ {
				select {
				case <-ctx.Done():
					return
				case <-tick:
					work(n)
				}
			}
		})
	}
	for writer := range writers {
		random := rand.New(rand.NewPCG(seed, uint64(writer)))
		every(250*time.Millisecond, func(uint64) {
			// The ledger knows what a failure may have left.
			_ = w.ledger.change(writer*keysPerWriter+random.IntN(keysPerWriter), random)
			_ = w.ledger.read(writer*keysPerWriter + random.IntN(keysPerWriter))
		})
	}
	every(15*time.Second, func(n uint64) { w.ledger.wentLarge[n%2].Store(false) })
	every(250*time.Millisecond, func(n uint64) {
		key, data := object(n)
		if _, err := w.ledger.client.PutObject(t.Context(), &s3.PutObjectInput{Bucket: bucket, Key: key, Body: bytes.NewReader(data)}); err == nil {
			w.objects = append(w.objects, n)
			w.stored.Add(1)
		}
	})
	gc := command(t, "ballast", "store", "gc", "--grace", "2s", "--dir", w.gatewayDir)
	every(30*time.Second, func(uint64) {
		cmd := exec.CommandContext(ctx, gc.Path, gc.Args[1:]...)
		cmd.Env = gc.Env
		_ = cmd.Run() // it may fail under a fault, but must do no harm
	})
	every(100*time.Millisecond, func(n uint64) {
		const batch = `{"client": "soak", "id": "%d", "transfers": [{"operation": "read", "duration_seconds": %g}]}`
		if w.accepts("feedback", fmt.Sprintf(batch, n, 0.01+rand.Float64()/100)) {
			w.batches = append(w.batches, n)
			w.fed.Add(1)
		}
	})
	// Each change has the leader write to the archive, publish, and call the webhook.
	every(400*time.Millisecond, func(n uint64) {
		if w.accepts("commands", fmt.Sprintf(changes, "restless", `"bucket": "unused"`, 0.1*float64(1+n%9))) {
			w.commanded.Add(1)
		}
	})
}

// rises waits until a count is higher than it is now.
func (s *system) rises(what string, by int64, count func() int64) {
	s.t.Helper()
	from := int64(-1)
	s.await(what, func() bool {
		now := count()
		if from < 0 {
			from = now
		}
		return from >= 0 && now >= from+by
	})
}

func (s *system) writesGoOn() { s.rises("objects are stored", 3, s.load.stored.Load) }

func (s *system) ticksGoOn(agent *part, ticks int64) {
	s.rises(agent.name+" measures", ticks, s.load.numbers[agent].drawn.Load)
}

func (s *system) ingestGoesOn() {
	s.rises("reports are archived", 1, func() int64 { return s.number(`SELECT sum(reports) FROM days`) })
}
