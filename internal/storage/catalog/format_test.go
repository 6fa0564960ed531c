package catalog

import (
	"database/sql"
	"encoding/hex"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/record"
	"ballast/internal/storage/ring"
)

var noon = time.Date(2024, 3, 10, 12, 0, 0, 0, time.UTC)

// versionOne is what the fixtures hold. Neither it nor they may change.
var versionOne = []Record{
	{Seq: 1, Roster: &Roster{Replicas: 3, Nodes: []Node{{ring.Member{ID: "n1", Name: "one", Addr: "one:7420", Domain: "rack", Position: 1<<63 + 5}, Draining}}}},
	{Seq: 2, Bucket: &Bucket{Name: "b", Created: noon, Versioning: Enabled, Settings: map[string]string{"owner": "me"}}},
	{Seq: 3, Object: &Object{Bucket: "b", Key: "é/\x00", VersionID: "0000000000000003ABCDEFGH", Size: 7, ETag: "e-2", Modified: noon, Checksum: "c",
		Metadata: map[string]string{"a": "1", "b": ""}, UploadID: "u", PartSizes: []int64{5, 2}, Extents: []Extent{{x, 9, 4, 5}, {y, 2, 0, 2}}}},
	{Seq: 4, Object: &Object{Bucket: "b", Key: "hidden", VersionID: NullVersion, DeleteMarker: true, Modified: noon}},
	{Seq: 5, Tombstone: true, Object: &Object{Bucket: "b", Key: "removed", VersionID: NullVersion}},
}

func TestVersionOneRecords(t *testing.T) {
	fields := strings.Fields(string(must.Get(os.ReadFile("testdata/v1.records"))))
	for i, want := range versionOne {
		slot, payload := fields[2*i], must.Get(hex.DecodeString(fields[2*i+1]))
		same(t, "record", must.Get(Decode(payload)), want)
		same(t, "slot", want.Slot().String(), slot)
		same(t, "payload", want.Encode().Payload, payload)
		for n := range payload {
			if _, err := Decode(payload[:n]); !errors.Is(err, ErrFormat) {
				t.Fatalf("record %d cut to %d bytes: got %v", i, n, err)
			}
		}
	}
	if _, err := Decode([]byte{formatVersion + 1}); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("a later format: got %v", err)
	}
}

func TestVersionOneOpens(t *testing.T) {
	for _, d := range databases {
		t.Run(d.name, func(t *testing.T) {
			location := d.create(t)
			db := must.Get(sql.Open(map[string]string{"sqlite": "sqlite", "postgres": "pgx"}[d.name], location))
			_, err := db.ExecContext(t.Context(), string(must.Get(os.ReadFile("testdata/v1."+d.name+".sql"))))
			same(t, "loading the fixture", errors.Join(err, db.Close()), nil)

			c, want := open(t, location), *versionOne[2].Object
			want.Latest = true
			same(t, "state", must.Get(c.State(c.ctx)), State{StoreID: "STORE", Epoch: 1, Floor: 1, Roster: 1})
			same(t, "buckets", must.Get(c.Buckets(c.ctx)), []Bucket{*versionOne[1].Bucket})
			same(t, "object", *must.Get(c.Version(c.ctx, "b", want.Key, "")), want)
			same(t, "keys and versions", []int{len(must.Get(c.List(c.ctx, "b", Query{})).Entries), len(must.Get(c.Versions(c.ctx, "b", Query{})).Entries)}, []int{1, 2})
			same(t, "block", must.Get(c.Locate(c.ctx, x))[x], Block{ID: x, Size: 9, Nodes: []string{"n1"}, Referenced: true})
			same(t, "owed", must.Get(c.Owed(c.ctx, record.Slot{}, 10)), []record.Record{{Slot: versionOne[4].Slot(), Seq: 5}})
			upload := must.Get(c.Uploads(c.ctx, "b", Query{})).Entries[0]
			same(t, "parts", must.Get(c.Parts(c.ctx, upload, 0, 10)), []Part{{Number: 1, Size: 2, ETag: "p", Modified: noon, Extents: []Extent{{y, 2, 0, 2}}}})
			c.put("new", x)
		})
	}
}

func TestLargestRecordFitsANode(t *testing.T) {
	const extents, parts, metadata, size = 1 << 18, 10_000, 64 << 10, 1 << 24 // the engine's limits
	o := Object{Extents: make([]Extent, extents), PartSizes: make([]int64, parts), Checksum: strings.Repeat("x", 4*metadata)}
	for i := range o.Extents {
		o.Extents[i] = Extent{x, size, size / 2, size / 2}
		o.PartSizes[i%parts] = 1 << 40
	}
	same(t, "refusal", record.CheckSize(int64(len(Record{Object: &o}.Encode().Payload))), nil)
}

func FuzzDecode(f *testing.F) {
	for _, r := range versionOne {
		f.Add(r.Encode().Payload)
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		r, err := Decode(payload)
		if err != nil {
			same(t, "is ErrFormat", errors.Is(err, ErrFormat), true)
			return
		}
		if again, err := Decode(r.Encode().Payload); err != nil || !reflect.DeepEqual(again, r) {
			t.Fatalf("%+v came back as %+v, %v", r, again, err)
		}
	})
}
