package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// clusterReplicas outlast the loss of one NATS server.
const clusterReplicas = 3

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
