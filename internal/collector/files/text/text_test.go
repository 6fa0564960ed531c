package text

import (
	"io"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestUnicodeBeatsTheFallback(t *testing.T) {
	const want = "time,node\n0,узел\n"
	for _, e := range []encoding.Encoding{
		charmap.Windows1251, utf.UTF8BOM,
		utf.UTF16(utf.LittleEndian, utf.UseBOM), utf.UTF16(utf.BigEndian, utf.UseBOM),
		utf.UTF16(utf.LittleEndian, utf.IgnoreBOM), utf.UTF16(utf.BigEndian, utf.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		encoded, err := e.NewEncoder().String(want)
		if err != nil {
			t.Fatal(err)
		}
		r, err := Open(strings.NewReader(encoded), charmap.Windows1251)
		if err != nil {
			t.Fatalf("%v: %v", e, err)
		}
		if got, err := io.ReadAll(r); string(got) != want || err != nil {
			t.Errorf("%v gave %q, %v", e, got, err)
		}
	}
}

func TestUnpackedSizeIsLimited(t *testing.T) {
	for _, c := range []struct {
		before, packed int64
		ok             bool
	}{
		{MaxBytes - 4, MaxBytes, true}, {MaxBytes - 3, MaxBytes, false},
		{freeBytes - 4, 1, true}, {freeBytes - 3, 1, false},
		{maxRatio<<20 - 4, 1 << 20, true}, {maxRatio<<20 - 3, 1 << 20, false},
	} {
		_, err := io.ReadAll(&unpacked{counted{strings.NewReader("four"), c.before}, &counted{bytes: c.packed}})
		if (err == nil) != c.ok {
			t.Errorf("%+v: 4 more bytes gave %v", c, err)
		}
	}
}
