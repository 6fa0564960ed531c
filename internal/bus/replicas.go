package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// clusterReplicas outlast the loss of one NATS server.
const clusterReplicas = 3

// tooFewPeers has JetStream's codes for a stream that it cannot place.
var tooFewPeers = []jetstream.ErrorCode{10005, 10023}

// replicated calls create, which makes a stream or bucket, with as many replicas as the stream of
// reports has. If too few NATS servers are up for that it makes do with one, until Replicate.
func replicated(ctx context.Context, js jetstream.JetStream, create func(replicas int) error) error {
	if js.Conn().ConnectedClusterName() == "" {
		return create(1)
	}
	replicas := clusterReplicas
	if reports, err := js.Stream(ctx, Stream); err == nil {
		replicas = reports.CachedInfo().Config.Replicas
	}
	err := create(replicas)
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && slices.Contains(tooFewPeers, refusal.ErrorCode) {
		return create(1)
	}
	return err
}

func createStream(ctx context.Context, js jetstream.JetStream, config jetstream.StreamConfig) (stream jetstream.Stream, err error) {
	err = replicated(ctx, js, func(replicas int) error {
		config.Replicas = replicas
		stream, err = js.CreateStream(ctx, config)
		return err
	})
	return stream, err
}

// EnsureBucket returns the stream behind a KV bucket, which it makes if need be.
func EnsureBucket(ctx context.Context, js jetstream.JetStream, bucket, description string) (jetstream.Stream, error) {
	stream, err := js.Stream(ctx, "KV_"+bucket)
	if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return stream, err
	}
	if err := replicated(ctx, js, func(replicas int) error {
		_, err := js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: bucket, Description: description, Replicas: replicas})
		return err
	}); err != nil {
		return nil, err
	}
	return js.Stream(ctx, "KV_"+bucket)
}

// Replicate has so many NATS servers hold each of Ballast's streams and buckets. Zero
// means as many as hold the stream of reports, and on a cluster no fewer than three.
func Replicate(ctx context.Context, js jetstream.JetStream, replicas int) error {
	if js.Conn().ConnectedClusterName() == "" && replicas <= 1 {
		return nil
	}
	var ours []jetstream.StreamConfig
	wanted := clusterReplicas
	streams := js.ListStreams(ctx)
	for info := range streams.Info() {
		name := info.Config.Name
		if name == Stream {
			wanted = max(wanted, info.Config.Replicas)
		}
		if name == Stream || strings.HasPrefix(strings.TrimPrefix(name, "KV_"), Stream+"_") {
			ours = append(ours, info.Config)
		}
	}
	wanted, err := cmp.Or(replicas, wanted), streams.Err()
	for _, config := range ours {
		if config.Replicas != wanted {
			config.Replicas = wanted
			if _, failed := js.UpdateStream(ctx, config); failed != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", config.Name, failed))
			}
		}
	}
	if err != nil {
		return fmt.Errorf("have %d NATS servers hold Ballast's streams: %w; start that many, or set --nats-replicas", wanted, err)
	}
	return nil
}
