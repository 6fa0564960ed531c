package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"ballast/internal/lab/workload"
	"ballast/internal/lab/world"
	"ballast/internal/server/wiring"
	"ballast/internal/storage/block"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/node"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/units"
	"ballast/policies"
)

// Bucket holds the workload's files.
const Bucket = "ballast-workload"

const (
	files = 64
	// fileSize is odd, because it is how a disk tells the workload's blocks from a user's.
	fileSize = 128<<10 + 7
	// fullSize is the number of nodes beyond which the workload does not grow.
	fullSize = 8
	// A node has so many readers, and in a storm so many checks open at once.
	readersPerNode, stormDepth = 2, 5
	// Calm and storm take turns. A storm outlasts the wait for a first model.
	calm, storm = 12 * time.Second, 33 * time.Second
)

var slowDisk = world.Speed{Delay: 8 * time.Millisecond, Bandwidth: 8e6}

// Show is a demo's workload and faults, and the story of what the server makes of
// them. The server is told nothing of the first two.
type Show struct {
	disks []*world.Disk
}

// NewShow prepares o for a show, which Play then starts.
func NewShow(o *Options) *Show {
	s := &Show{}
	if m := &o.Config.Model; len(m.Levers) == 0 {
		// The workload only reads, so levers on writes would touch nothing but a user's uploads.
		m.Levers = []string{"avoid-reads", "throttle-repair"}
	}
	o.Configure = func(local *wiring.LocalOptions) {
		local.Configure = func(_ int, c *node.Config) {
			d := new(world.Disk)
			s.disks, c.FS = append(s.disks, d), splitFS{disk.OS, d.Under(disk.OS)}
		}
	}
	return s
}

// splitFS reads the workload's blocks from a modelled disk, and leaves all else at full speed.
type splitFS struct {
	disk.FS
	modelled disk.FS
}

func (fs splitFS) Open(path string) (disk.File, disk.Info, error) {
	if info, err := fs.Stat(path); err == nil && info.Size == fileSize {
		return fs.modelled.Open(path)
	}
	return fs.FS.Open(path)
}

// Play runs the show until ctx ends, and tells it on w. If the workload cannot go
// on, it says so and returns, which leaves the store serving.
func (s *Show) Play(ctx context.Context, d *Demo, w io.Writer) {
	tale := newStory(w, d.Server.Backend(), d.Server.URL)
	if err := s.play(ctx, d.Store.Store, tale); ctx.Err() == nil {
		tale.tell("Stopped", fmt.Sprintf("The workload has ended, and the store serves on: %v. Start the demo again to bring it back.", err))
	}
}

func (s *Show) play(ctx context.Context, st *store.Store, tale *story) error {
	readers := readersPerNode * min(len(s.disks), fullSize)
	load := workload.Workload{
		Seed: 1, Bucket: Bucket, Files: files, FileBlocks: 1, BlockSize: fileSize,
		Compute: 250 * time.Millisecond, Phases: []workload.Phase{{Length: time.Hour, Scanners: readers}},
	}
	objects, err := fill(ctx, st, load)
	if err != nil {
		return fmt.Errorf("fill the bucket %s: %w", Bucket, err)
	}
	for _, d := range s.disks {
		d.SetSpeed(slowDisk.Slower(max(1, float64(len(s.disks))/fullSize)))
	}
	tale.tell("Workload", fmt.Sprintf("%d clients read the bucket %s, which lies on modelled slow disks. Your own buckets do not. "+
		"Every %s, a storm of repair traffic rechecks its blocks for %s. Ballast has been told none of this, and is watching.",
		readers, Bucket, units.Duration(calm+storm), units.Duration(storm)))

	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { load.Run(ctx, st, objects, func(error) {}) }) // failures reach the server as feedback
	running.Go(func() { tale.follow(ctx) })
	for cluster.Sleep(ctx, calm) == nil {
		if _, err := st.Stat(ctx, Bucket, objects[0].Key, ""); errors.Is(err, store.ErrNoBucket) || errors.Is(err, store.ErrNoKey) {
			return fmt.Errorf("its files in %s were deleted", Bucket)
		}
		tale.storm()
		rage(ctx, st.Cluster(), objects)
	}
	return ctx.Err()
}

// fill writes the workload's files, unless an earlier run has.
func fill(ctx context.Context, st *store.Store, load workload.Workload) ([]store.Object, error) {
	var found []store.Object
	for i := range load.Files {
		o, err := st.Stat(ctx, Bucket, fmt.Sprintf("files/%04d", i), "")
		if err != nil || o.Size != fileSize {
			return load.Fill(ctx, st)
		}
		found = append(found, o)
	}
	return found, nil
}

// rage has every node check the workload's blocks as fast as it will, as a scrub
// with no limit would, for the length of a storm.
func rage(ctx context.Context, c *cluster.Cluster, objects []store.Object) {
	ctx, cancel := context.WithTimeout(ctx, storm)
	defer cancel()
	var ids []block.ID
	for _, o := range objects {
		ids = append(ids, o.Extents[0].Block)
	}
	located, err := c.Catalog.Locate(ctx, ids...)
	if err != nil {
		return // the next storm tries again
	}
	var checkers sync.WaitGroup
	for _, n := range c.View().Nodes {
		held := slices.DeleteFunc(slices.Clone(ids), func(id block.ID) bool { return !slices.Contains(located[id].Nodes, n.ID) })
		for range min(stormDepth, len(held)) {
			checkers.Go(func() {
				for ctx.Err() == nil {
					if n.Peer.Verify(ctx, c.Request(policies.Repair), held[rand.IntN(len(held))]) != nil {
						_ = cluster.Sleep(ctx, time.Second) // the node is busy or away
					}
				}
			})
		}
	}
	checkers.Wait()
}
