package bucketfs

import (
	"crypto/md5"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/store"
	"ballast/telemetry"
)

func TestShuffledWritesMakeOnePlainVersionThatIsFetchedOnce(t *testing.T) {
	var fetched atomic.Int64
	engine, _ := newStore(t, store.Options{Feedback: func(t telemetry.Transfer) {
		if t.Operation == "read" {
			fetched.Add(1)
		}
	}})
	s := open(t, engine, store.Bucket{Name: "bucket", Versioning: store.Enabled}).until(t)
	const step = 32 << 10
	id, data := s.file("file"), random(block.DefaultSize+8*step)
	var writers sync.WaitGroup
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(len(data) / step) {
		writers.Go(func() {
			if _, _, err := s.Write(ctx, id, data[i*step:][:step], int64(i*step)); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	must.Get(s.Commit(ctx, id))
	versions := must.Get(engine.Versions(ctx, "bucket", store.Query{})).Entries
	must.Equal(t, "versions", len(versions), 1)
	must.Equal(t, "the ETag", versions[0].ETag, fmt.Sprintf("%x", md5.Sum(data)))
	for offset, got := 0, make([]byte, step); offset < len(data); offset += step {
		_, _, err := s.Read(ctx, id, got, int64(offset))
		must.Succeed(t, err)
		must.Equal(t, "a read", string(got), string(data[offset:][:step]))
	}
	must.Equal(t, "fetches", fetched.Load(), 2)
}

func TestSmallCommitsLeaveFewExtentsAndKeepHistory(t *testing.T) {
	engine, _ := newStore(t, store.Options{})
	s := open(t, engine, store.Bucket{Name: "bucket", Versioning: store.Enabled}).until(t)
	s.s3Put("log", "s3")
	id, want := s.id("log"), "s3"
	for i := range 40 {
		line := fmt.Sprintf("%03d\n", i)
		s.write(id, line, len(want))
		want += line
		must.Get(s.Commit(ctx, id))
	}
	must.Equal(t, "the bucket", s.objects(), map[string]string{"log": want})
	versions := must.Get(engine.Versions(ctx, "bucket", store.Query{})).Entries
	if n := len(must.Get(s.object(ctx, "log")).Extents); n > 6 || len(versions) > 3 || versions[len(versions)-1].Size != 2 {
		t.Errorf("%d extents, and the versions %v", n, versions)
	}
}

func TestDistantWritesLeaveWhatIsBetweenThem(t *testing.T) {
	s, want := start(t), random(block.DefaultSize+100)
	s.s3Put("file", string(want))
	for _, offset := range []int{1, len(want) - 5} {
		s.write(s.id("file"), "new", offset)
		copy(want[offset:], "new")
	}
	must.Get(s.Commit(ctx, s.id("file")))
	must.Equal(t, "the file", s.objects()["file"] == string(want), true)
	_, _, err := s.Write(ctx, s.id("file"), want[:1], 2*maxHole)
	must.Fail(t, err, store.ErrTooLarge)
}

func TestWritesOutlastAnOutage(t *testing.T) {
	engine, nodes := newStore(t, store.Options{})
	s := open(t, engine, store.Bucket{Name: "bucket"}).until(t)
	id := s.file("file")
	s.write(id, "kept", 0)
	nodes.Stop(0)
	must.Fail(t, must.Err(s.Commit(ctx, id)), store.ErrUnavailable)
	nodes.Restart(0)
	must.Get(engine.Cluster().Look(ctx))
	must.Get(s.Commit(ctx, id))
	must.Equal(t, "the bucket", s.objects(), map[string]string{"file": "kept"})
}

func TestIdleWritesReachS3(t *testing.T) {
	s := start(t)
	s.options.Idle = 20 * time.Millisecond
	s.restart()
	s.write(s.file("file"), "idle", 0)
	bustest.Eventually(t, "the write is stored", func() bool { return s.objects()["file"] == "idle" })
}

func TestWhatS3WritesIsAnotherFile(t *testing.T) {
	s := start(t)
	id := s.file("file")
	source := must.Get(s.object(ctx, "file"))
	must.Get(s.store.Copy(ctx, source, s.bucket, "copy", store.CopyOptions{Metadata: source.Metadata}))
	must.Equal(t, "a copy has the ID", s.id("copy") == id, false)
	s.write(id, "late", 0)
	s.s3Put("file", "s3")
	must.Fail(t, must.Err(s.Commit(ctx, id)), ErrStale)
	must.Equal(t, "the file", s.read(s.id("file")), "s3")
}

func TestIDsOfS3KeysFollowARename(t *testing.T) {
	s := start(t)
	s.s3Put("old/sub/file", "first")
	sub, file := s.id("old", "sub"), s.id("old", "sub", "file")
	must.Succeed(t, s.Rename(ctx, Root, "old", Root, "new"))
	s.s3Put("old/sub/file", "second")
	for range 2 {
		must.Equal(t, "the file", s.read(file), "first")
		must.Equal(t, "its directory", must.Get(s.Lookup(ctx, sub, "file")).ID, file)
		must.Equal(t, "the newcomer", s.read(s.id("old", "sub", "file")), "second")
		s.restart()
	}
	must.Succeed(t, s.Remove(ctx, s.id("old", "sub"), "file", false))
	must.Equal(t, "the bucket", s.objects(), map[string]string{"old/sub/": "", "new/": "", "new/sub/": "", "new/sub/file": "first"})
}

func TestAnInterruptedRenameLeavesTwoFiles(t *testing.T) {
	engine, nodes := newStore(t, store.Options{})
	s := open(t, engine, store.Bucket{Name: "bucket"}).until(t)
	id := s.file("old")
	s.write(id, "data", 0)
	must.Get(s.Commit(ctx, id))
	nodes.Stop(0) // the copy is committed, and then fails to reach the node
	must.Fail(t, s.Rename(ctx, Root, "old", Root, "new"), store.ErrUnavailable)
	nodes.Restart(0)
	must.Get(engine.Cluster().Look(ctx))
	s.restart()
	must.Equal(t, "the bucket", s.objects(), map[string]string{"old": "data", "new": "data"})
	must.Equal(t, "who has the ID", []bool{s.id("new") == id, s.id("old") == id}, []bool{false, true})
	must.Succeed(t, s.Rename(ctx, Root, "old", Root, "new"))
	must.Equal(t, "the ID after a retry", s.id("new"), id)
}

func TestKeysThatAreNoPathsAreHiddenAndKept(t *testing.T) {
	s := start(t)
	for _, key := range []string{"/x", "d//x", "d/../x", "d/.", "d/" + strings.Repeat("n", MaxName+1), "both", "both/x"} {
		s.s3Put(key, "hidden")
	}
	must.Equal(t, "the root", s.names(Root), []string{"both", "d"})
	must.Equal(t, "both", s.names(s.id("both")), []string{"x"})
	must.Equal(t, "d", s.names(s.id("d")), nil)
	must.Fail(t, s.Remove(ctx, Root, "d", true), ErrNotEmpty)
	must.Succeed(t, s.Rename(ctx, Root, "d", Root, "e"))
	must.Equal(t, "a moved key", s.objects()["e/../x"], "hidden")
	for name, want := range map[string]error{"a/b": store.ErrInvalid, "\xff": store.ErrInvalid, "..": store.ErrInvalid, strings.Repeat("n", 256): store.ErrKeyTooLong} {
		must.Fail(t, must.Err(s.Mkdir(ctx, Root, name, Change{})), want)
	}
}

func TestCookiesOutlastRemovalsAndRestarts(t *testing.T) {
	s := start(t)
	var want, got []string
	for i := range 270 {
		want = append(want, fmt.Sprintf("%03d", i))
		s.s3Put(want[i]+strings.Repeat("/", i%2), "")
	}
	for all, cookie, page := false, uint64(2), 0; !all; page++ {
		room := []int{3, 3, 260, 9}[page]
		var last Entry
		all = must.Get(s.List(ctx, Root, cookie, func(e Entry) bool {
			if room--; room >= 0 {
				got, last = append(got, e.Name), e
			}
			return room >= 0
		}))
		if cookie = last.Cookie; page%2 == 0 {
			must.Succeed(t, s.Remove(ctx, Root, last.Name, last.Dir))
		} else {
			s.restart()
		}
	}
	must.Equal(t, "the names", got, want)
	must.Fail(t, must.Err(s.List(ctx, Root, 99, nil)), ErrCookie)
}

func TestTheStoredFormatIsRead(t *testing.T) {
	s := start(t)
	metadata := map[string]string{inodeName: string(must.Get(os.ReadFile("testdata/inode-v1.json"))), "Content-Type": "text/plain"}
	must.Get(s.store.Put(ctx, s.bucket, "file", strings.NewReader("x"), store.PutOptions{Metadata: metadata}))
	want := Attr{ID: 4700000000000000001, Size: 1, Mode: 0o600, UID: 1000, GID: 100,
		Accessed: time.Unix(17e8, 1), Modified: time.Unix(17e8, 2), Changed: time.Unix(17e8, 3)}
	must.Equal(t, "the attributes", must.Get(s.Stat(ctx, want.ID)), want)
	must.Equal(t, "a retried create", must.Get(s.Create(ctx, Root, "file", 7, Change{})), want)
	must.Fail(t, must.Err(s.Create(ctx, Root, "file", 8, Change{})), fs.ErrExist)
	s.write(want.ID, "y", 1)
	must.Succeed(t, s.SetAttr(ctx, want.ID, Change{Modified: &want.Accessed}))
	must.Equal(t, "a time that is set after a write", must.Get(s.Stat(ctx, want.ID)).Modified, want.Accessed)
	must.Equal(t, "S3's metadata", must.Get(s.object(ctx, "file")).Metadata["Content-Type"], "text/plain")
}

func TestALaterFormatIsReadAndLeftUntouched(t *testing.T) {
	s := start(t)
	must.Get(s.store.Put(ctx, s.bucket, "file", strings.NewReader("x"), store.PutOptions{Metadata: map[string]string{inodeName: `{"format":2}`}}))
	id := s.id("file")
	_, _, err := s.Write(ctx, id, []byte("y"), 0)
	must.Fail(t, err, errNewer)
	must.Fail(t, s.SetAttr(ctx, id, Change{Size: new(int64(0))}), errNewer)
	must.Fail(t, s.Rename(ctx, Root, "file", Root, "other"), errNewer)
	must.Equal(t, "the file", s.read(id), "x")
}

func TestADirectoryGoesOnChangingAfterTheClockIsSetBack(t *testing.T) {
	var f FS
	f.listed.Store(time.Now().Add(time.Hour).UnixNano())
	if changed := f.attr(node{}, nil).Changed; changed.After(time.Now()) {
		t.Errorf("clients would keep their listings until %s", changed)
	}
}
