package catalog

import (
	"fmt"
	"testing"

	"ballast/internal/must"
)

// fill gives bucket "b" keys spread over ten directories. It writes only the
// tables that listings read, since a million commits would take too long.
func (c subject) fill(keys int) {
	const key, bucket, text = `(i % 10) || '/' || (1000000000 + i)`, `'b'`, `'0123456789abcdef0123456789abcdef'`
	bytes := func(expression string) string {
		if c.postgres {
			return `convert_to(` + expression + `, 'UTF8')`
		}
		return `CAST(` + expression + ` AS BLOB)`
	}
	must.Get(c.CreateBucket(c.ctx, Bucket{Name: "b"}))
	must.Get(c.db.Writer.ExecContext(c.ctx, fmt.Sprintf(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)
		INSERT INTO store_versions SELECT %s, %s, -i, %[4]s, %[4]s, false, 1, %[4]s, 1, %[4]s FROM n ORDER BY i %% 10, i`, keys, bytes(bucket), bytes(key), bytes(text))))
	must.Get(c.db.Writer.ExecContext(c.ctx, `INSERT INTO store_keys SELECT bucket, key, version_id, size, etag, modified, checksum FROM store_versions`))
}

// BenchmarkListPage reads 100 entries from the middle of a bucket, and the ten directories at its root.
func BenchmarkListPage(b *testing.B) {
	for _, d := range databases {
		for _, keys := range []int{1000, 1_000_000} {
			b.Run(fmt.Sprintf("%s/%d", d.name, keys), func(b *testing.B) {
				c := open(b, d.create(b))
				c.fill(keys)
				page := func(name string, want int, list func() (Page[Object], error)) {
					b.Run(name, func(b *testing.B) {
						for b.Loop() {
							p := must.Get(list())
							same(b, "entries", len(p.Entries)+len(p.Prefixes), want)
						}
					})
				}
				middle := Query{After: "5", Limit: 100}
				page("keys", 100, func() (Page[Object], error) { return c.List(c.ctx, "b", middle) })
				page("versions", 100, func() (Page[Object], error) { return c.Versions(c.ctx, "b", middle) })
				page("directories", 10, func() (Page[Object], error) { return c.List(c.ctx, "b", Query{Delimiter: "/"}) })
			})
		}
	}
}
