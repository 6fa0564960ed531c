package e2e

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"golang.org/x/sync/errgroup"

	"ballast/internal/bus/bustest"
)

const writers, keysPerWriter = 3, 12

// burst is how many changes a writer makes flat out, which lasts until a fault has
// struck. It then slows down, so that a long fault does not take all of the CPU.
const burst = 12

// content is the hash of an object, or zero for none.
type content [sha256.Size]byte

// ledger writes to a store, and knows what each key may hold: what was last
// acknowledged, or what any later change that failed would have left.
type ledger struct {
	t       *testing.T
	client  *s3.Client
	random  *rand.Rand
	allowed [writers * keysPerWriter][]content

	acknowledged atomic.Int64
	// wentLarge says whether an object of two parts, and one of two blocks, has been written.
	wentLarge [2]atomic.Bool
	// oftenLarge has them written again and again.
	oftenLarge bool
}

func newLedger(t *testing.T, c *s3.Client, seed uint64) *ledger {
	t.Logf("seed %d", seed)
	l := &ledger{t: t, client: makeBucket(t, c), random: rand.New(rand.NewPCG(seed, 0)), oftenLarge: thorough}
	for i := range l.allowed {
		l.allowed[i] = []content{{}}
	}
	return l
}

func keyName(i int) *string { return aws.String(fmt.Sprintf("key/%02d", i)) }

func noise(seed uint64, size int64) io.Reader {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	return io.LimitReader(rand.NewChaCha8(key), size)
}

// during calls fault at a seeded moment of concurrent writes and reads, which go
// on until it has returned. It returns the requests that failed.
func (l *ledger) during(fault func()) (failures []error) {
	l.t.Helper()
	var ended atomic.Bool
	var running sync.WaitGroup
	failed := make([][]error, writers)
	stop := func() {
		ended.Store(true)
		running.Wait()
	}
	defer stop()
	for w := range writers {
		random := rand.New(rand.NewPCG(l.random.Uint64(), 0))
		running.Go(func() {
			for n := 0; !ended.Load(); n++ {
				key := w*keysPerWriter + random.IntN(keysPerWriter)
				if err := errors.Join(l.change(key, random), l.read(key)); err != nil {
					failed[w] = append(failed[w], err)
					<-time.After(50 * time.Millisecond) // as a client backs off
				} else if n >= burst && !thorough {
					<-time.After(200 * time.Millisecond)
				}
			}
		})
	}
	l.advance(5 + l.random.Int64N(15))
	fault()
	stop()
	return slices.Concat(failed...)
}

// advance waits until more changes have been acknowledged.
func (l *ledger) advance(by int64) {
	l.t.Helper()
	target := l.acknowledged.Load() + by
	bustest.Eventually(l.t, "writes are acknowledged", func() bool { return l.acknowledged.Load() >= target })
}

// unharmed is during, for a fault that clients must not notice.
func (l *ledger) unharmed(fault func()) {
	l.t.Helper()
	if failures := l.during(func() { fault(); l.advance(10) }); len(failures) > 0 {
		l.t.Fatalf("%d requests failed, first: %v", len(failures), failures[0])
	}
}

func (l *ledger) change(key int, random *rand.Rand) (err error) {
	ctx, kind, size := l.t.Context(), random.IntN(24), 1+random.Int64N(64<<10)
	if kind < 2 && (l.oftenLarge || !l.wentLarge[kind].Swap(true)) {
		size += 5 << 20 // two blocks, or two parts
	}
	data, _ := io.ReadAll(noise(random.Uint64(), size))
	result := content(sha256.Sum256(data))
	switch kind {
	case 0:
		parts := slices.Collect(slices.Chunk(data, 5<<20))
		err = putParts(ctx, l.client, keyName(key), int32(len(parts)), 1, func(i int32) io.Reader { return bytes.NewReader(parts[i]) })
	case 2, 3, 4:
		result = content{}
		_, err = l.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: bucket, Key: keyName(key)})
	default:
		_, err = l.client.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: keyName(key), Body: bytes.NewReader(data)})
	}
	if err == nil {
		l.allowed[key] = nil
		l.acknowledged.Add(1)
	}
	l.allowed[key] = append(l.allowed[key], result)
	return err
}

// putParts makes a multipart upload, several parts at a time.
func putParts(ctx context.Context, c *s3.Client, key *string, count int32, parallel int, part func(i int32) io.Reader) error {
	const algorithm = types.ChecksumAlgorithmCrc32
	upload, err := c.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: bucket, Key: key, ChecksumAlgorithm: algorithm})
	if err != nil {
		return err
	}
	parts := make([]types.CompletedPart, count)
	var group errgroup.Group
	group.SetLimit(parallel)
	for i := range count {
		group.Go(func() error {
			out, err := c.UploadPart(ctx, &s3.UploadPartInput{
				Bucket: bucket, Key: key, UploadId: upload.UploadId, PartNumber: new(i + 1), Body: part(i), ChecksumAlgorithm: algorithm,
			})
			if err == nil {
				parts[i] = types.CompletedPart{PartNumber: new(i + 1), ETag: out.ETag, ChecksumCRC32: out.ChecksumCRC32}
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	_, err = c.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: bucket, Key: key, UploadId: upload.UploadId, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
	})
	return err
}

func download(ctx context.Context, c *s3.Client, key *string, into io.Writer) error {
	// The SDK's own check would turn wrong bytes into a mere failure.
	out, err := c.GetObject(ctx, &s3.GetObjectInput{Bucket: bucket, Key: key}, func(o *s3.Options) {
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
	})
	if err != nil {
		return err
	}
	defer out.Body.Close()
	_, err = io.Copy(into, out.Body)
	return err
}

// read fails the test on a wrong answer, and returns the error if there was none.
func (l *ledger) read(key int) error {
	var got content
	sum := sha256.New()
	if err := download(l.t.Context(), l.client, keyName(key), sum); err == nil {
		sum.Sum(got[:0])
	} else if !errors.As(err, new(*types.NoSuchKey)) {
		return err
	}
	if !slices.Contains(l.allowed[key], got) {
		l.t.Errorf("%s holds %.4x, and may hold only %.4x (zero is nothing)", *keyName(key), got, l.allowed[key])
	}
	return nil
}

// verify reads every key.
func (l *ledger) verify() {
	l.t.Helper()
	for key := range l.allowed {
		check(l.t, l.read(key))
	}
	if l.t.Failed() {
		l.t.FailNow()
	}
}
