// Package remote receives Prometheus remote write.
//
// A request is acknowledged once it is in a stream of its own on the bus. From
// there its series are put back together into whole reports, and a message leaves
// the stream when all its values are in the archive. docs/remote-write.md has the rules.
package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/semaphore"

	"ballast/internal/config"
	"ballast/internal/preset"
	"ballast/internal/series"
	"ballast/telemetry"
)

const (
	protoV1, protoV2 = "prometheus.WriteRequest", "io.prometheus.write.v2.Request"
	// maxAhead is how far in the future a sample may be dated.
	maxAhead = 10 * time.Minute
	// Requests take many times their unpacked size in memory, so only decodingBytes are
	// unpacked at once, and a larger one alone. Each counts as at least minDecodingBytes.
	decodingBytes, minDecodingBytes = 8 << 20, 1 << 20
)

var errUnsupported = errors.New("send remote write 1.0 or 2.0: application/x-protobuf, with Content-Encoding: snappy")

// Options configure a Receiver.
type Options struct {
	Config config.RemoteWrite
	Preset preset.Preset
	Bus    jetstream.JetStream
	// MaxBytes bounds the requests that wait on the bus.
	MaxBytes int64
	Log      *slog.Logger
}

// Receiver is the http.Handler for remote write, and a prometheus.Collector of
// what becomes of it. Nothing reaches the archive unless one
// Receiver on the bus, and only one, is Run.
type Receiver struct {
	*monitor
	rules    *rules
	stage    *stage
	decoding *semaphore.Weighted
	lags     lags
}

// New checks the settings.
func New(o Options) (*Receiver, error) {
	rules, err := newRules(o.Config, o.Preset)
	if err != nil {
		return nil, err
	}
	return &Receiver{
		monitor: newMonitor(o.Log), rules: rules, decoding: semaphore.NewWeighted(decodingBytes),
		stage: &stage{js: o.Bus, maxBytes: o.MaxBytes, made: make(chan struct{}, 1)},
	}, nil
}

// ServeHTTP answers 503 only for what a retry can cure. Senders drop a request after a 4xx.
func (r *Receiver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	code := http.StatusServiceUnavailable
	err := r.receive(w, request)
	switch {
	case err == nil:
		code = http.StatusNoContent
	case errors.Is(err, errUnsupported):
		code = http.StatusUnsupportedMediaType
	case errors.Is(err, errTooLarge):
		code = http.StatusRequestEntityTooLarge
	case errors.Is(err, errMalformed), errors.Is(err, telemetry.ErrInvalid):
		code = http.StatusBadRequest
	}
	r.requests.WithLabelValues(strconv.Itoa(code)).Inc()
	if err == nil {
		w.WriteHeader(code)
		return
	}
	r.warn("refused a remote write with "+strconv.Itoa(code), err.Error())
	http.Error(w, err.Error(), code)
}

func (r *Receiver) receive(w http.ResponseWriter, request *http.Request) error {
	decode, err := decoderFor(request.Header)
	if err != nil {
		return err
	}
	body, err := readBody(request)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(request.Context(), 20*time.Second)
	defer cancel()
	size, err := unpackedSize(body)
	if err != nil {
		return err
	}
	weight := int64(min(max(size, minDecodingBytes), decodingBytes))
	if r.decoding.Acquire(ctx, weight) != nil {
		return errors.New("too many requests are waiting for the bus")
	}
	defer r.decoding.Release(weight)
	message, err := decompress(body)
	if err != nil {
		return err
	}
	decoded, err := decode(message)
	if err != nil {
		return err
	}
	floats, natives, refusal := decoded.sift(time.Now().Add(maxAhead).UnixMilli())
	if err := r.stage.put(ctx, decoded.encode()); err != nil {
		return err
	}
	for name, n := range map[string]int{"Samples": floats, "Histograms": natives, "Exemplars": 0} {
		w.Header().Set("X-Prometheus-Remote-Write-"+name+"-Written", strconv.Itoa(n))
	}
	r.dropped.WithLabelValues(string(invalid)).Add(float64(decoded.samples - floats - natives))
	return refusal
}

func decoderFor(h http.Header) (func([]byte) (*request, error), error) {
	media, parameters, err := mime.ParseMediaType(cmp.Or(h.Get("Content-Type"), "application/x-protobuf"))
	if err == nil && media == "application/x-protobuf" && strings.EqualFold(cmp.Or(h.Get("Content-Encoding"), "snappy"), "snappy") {
		switch parameters["proto"] {
		case "", protoV1:
			return decodeV1, nil
		case protoV2:
			return decodeV2, nil
		}
	}
	return nil, errUnsupported
}

func readBody(request *http.Request) (body []byte, err error) {
	if request.ContentLength <= maxBodyBytes {
		if body, err = io.ReadAll(io.LimitReader(request.Body, maxBodyBytes+1)); err != nil {
			return nil, fmt.Errorf("read the request: %w", err)
		}
	}
	if max(request.ContentLength, int64(len(body))) > maxBodyBytes {
		return nil, fmt.Errorf("%w: its body is over %d MiB", errTooLarge, maxBodyBytes>>20)
	}
	return body, nil
}

// sift takes out the samples that can never be stored, and explains the first of them.
func (r *request) sift(latest int64) (floats, natives int, refusal error) {
	for family := range r.types {
		if len(family) > telemetry.MaxMetricNameBytes {
			delete(r.types, family)
		}
	}
	for i, s := range r.series {
		ofLabels := s.fault()
		r.series[i].samples = slices.DeleteFunc(s.samples, func(one sample) bool {
			fault := ofLabels
			switch {
			case fault != "":
			case one.time < 0 || one.time > latest:
				fault = fmt.Sprintf("its time %d is before 1970 or over %.0f minutes ahead; check the sender's clock, and that times are in milliseconds", one.time, maxAhead.Minutes())
			case len(one.native) > maxHistogramBytes:
				fault = fmt.Sprintf("its histogram takes over %d KiB", maxHistogramBytes>>10)
			case one.native != nil:
				natives++
			default:
				floats++
			}
			if fault != "" && refusal == nil {
				refusal = fmt.Errorf("%w: the rest was taken, but not series %.100q: %s", telemetry.ErrInvalid, series.Value(s.labels, nameLabel), fault)
			}
			return fault != ""
		})
	}
	return floats, natives, refusal
}
