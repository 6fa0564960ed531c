// Package text turns a file's bytes into UTF-8, whatever its compression and encoding.
package text

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/unicode/norm"
)

const (
	// MaxBytes bounds one file after decompression.
	MaxBytes = 16 << 30
	// Past freeBytes, a file may unpack to maxRatio times its size.
	freeBytes, maxRatio = 64 << 20, 300

	headBytes = 512
	bom       = "\ufeff"
)

// ErrNotText is wrapped by errors about workbooks, archives and other binary files.
var ErrNotText = errors.New("not a text file")

var colourCode = regexp.MustCompile(`\x1b\[[0-9;]*m`)

var signatures = []struct {
	offset        int
	magic, advice string
}{
	{0, "PK\x03\x04", "it is a workbook (xlsx, ods) or a zip archive; save the sheet as CSV, or unzip it"},
	{0, "\xd0\xcf\x11\xe0", "it is an Excel workbook; save the sheet as CSV"},
	{0, "\x28\xb5\x2f\xfd", "it is compressed with zstd; pipe it in: zstdcat FILE | ballast ... -"},
	{0, "\xfd7zXZ", "it is compressed with xz; pipe it in: xzcat FILE | ballast ... -"},
	{4, "1AY&SY", "it is compressed with bzip2; pipe it in: bzcat FILE | ballast ... -"},
	{0, "PAR1\x15", "it is a Parquet file; export it as CSV"},
	{0, "SQLite format 3", "it is a SQLite database; export the table as CSV"},
	{257, "ustar\x00", "it is a tar archive; unpack it and give the folder"},
	{257, "ustar  \x00", "it is a tar archive; unpack it and give the folder"},
}

// Encoding looks up a name such as windows-1250, cp932 or utf-16le.
func Encoding(name string) (encoding.Encoding, error) {
	name = strings.ToLower(name)
	aliases := map[string]string{
		"cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5", "latin-1": "latin1",
	}
	if alias, ok := aliases[name]; ok {
		name = alias
	}
	e, err := htmlindex.Get(name)
	if err != nil || e == encoding.Replacement {
		return nil, fmt.Errorf("unknown encoding %q; use a name such as windows-1250, shift_jis or utf-16le", name)
	}
	return e, nil
}

// Open returns r as UTF-8 without a byte-order mark. A mark, or the zero bytes
// of UTF-16, beat fallback; with neither and a nil fallback, bytes pass unchanged.
func Open(r io.Reader, fallback encoding.Encoding) (*bufio.Reader, error) {
	packed := &counted{Reader: r}
	in, head, err := peek(packed)
	if err == nil && bytes.HasPrefix(head, []byte("\x1f\x8b")) {
		var unzipped io.Reader
		if unzipped, err = gzip.NewReader(in); err != nil {
			return nil, fmt.Errorf("damaged gzip file; copy it again: %w", err)
		}
		in, head, err = peek(&unpacked{counted{Reader: unzipped}, packed})
	}
	if err != nil {
		return nil, err
	}
	for _, s := range signatures {
		if len(head) > s.offset && bytes.HasPrefix(head[s.offset:], []byte(s.magic)) {
			return nil, fmt.Errorf("%w: %s", ErrNotText, s.advice)
		}
	}
	if e := detect(head, fallback); e != nil {
		if in, head, err = peek(e.NewDecoder().Reader(in)); err != nil {
			return nil, err
		}
	}
	if isBinary(head) {
		return nil, fmt.Errorf("%w: it holds binary data; export the table as CSV", ErrNotText)
	}
	if bytes.HasPrefix(head, []byte(bom)) {
		_, err = in.Discard(len(bom))
	}
	return in, err
}

// isBinary lets a stray control character pass.
func isBinary(head []byte) bool {
	controls := 0
	for _, c := range head {
		if c < ' ' && !strings.ContainsRune("\t\n\r\x1b", rune(c)) {
			controls++
		}
	}
	return controls > 1+len(head)/32
}

func peek(r io.Reader) (*bufio.Reader, []byte, error) {
	in := bufio.NewReader(r)
	head, err := in.Peek(headBytes)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, nil, fmt.Errorf("the file is cut short; copy it again: %w", err)
	case errors.Is(err, io.EOF):
		return in, head, nil
	}
	return in, head, err
}

func detect(head []byte, fallback encoding.Encoding) encoding.Encoding {
	var zeros [2]int
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch quarter := len(head) / 4; {
	case starts(bom):
		return nil
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xff\xfe"), zeros[1] > quarter && zeros[0] < quarter/4:
		return utf.UTF16(utf.LittleEndian, utf.IgnoreBOM)
	case starts("\xfe\xff"), zeros[0] > quarter && zeros[1] < quarter/4:
		return utf.UTF16(utf.BigEndian, utf.IgnoreBOM)
	}
	return fallback
}

type counted struct {
	io.Reader
	bytes int64
}

func (c *counted) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.bytes += int64(n)
	return n, err
}

// unpacked holds a compressed file to its limits.
type unpacked struct {
	counted
	packed *counted
}

func (u *unpacked) Read(p []byte) (int, error) {
	n, err := u.counted.Read(p)
	switch {
	case u.bytes > MaxBytes:
		err = fmt.Errorf("it unpacks to more than %d GiB; export a shorter period", MaxBytes>>30)
	case u.bytes > freeBytes && u.bytes > maxRatio*u.packed.bytes:
		err = fmt.Errorf("it unpacks to more than %d times its size; if that is right, pipe it in: zcat FILE | ballast ... -", maxRatio)
	}
	return n, err
}

// Name returns a cell as a name: in composed form, with single spaces between
// words, and without invisible or full-width characters. Bytes that are not
// UTF-8 are read as Windows-1252.
func Name(cell []byte) string {
	if bytes.IndexByte(cell, '\x1b') >= 0 {
		cell = colourCode.ReplaceAll(cell, nil)
	}
	runes := make([]rune, 0, len(cell))
	for len(cell) > 0 {
		r, size := Rune(cell)
		cell = cell[size:]
		switch {
		case unicode.IsControl(r):
			runes = append(runes, ' ')
		case r >= '！' && r <= '～':
			runes = append(runes, r-'！'+'!')
		case r != '\ufeff' && r != '\u200b':
			runes = append(runes, r)
		}
	}
	return norm.NFC.String(strings.Join(strings.Fields(string(runes)), " "))
}

// Rune decodes the first character of b, as Windows-1252 if it is not UTF-8.
func Rune(b []byte) (r rune, size int) {
	if r, size = utf8.DecodeRune(b); r == utf8.RuneError && size == 1 {
		r = charmap.Windows1252.DecodeByte(b[0])
	}
	return r, size
}

// Fold returns the form in which two spellings of one name are equal:
// case does not count, and a space is an underscore.
func Fold(name string) string {
	return strings.ToLower(strings.ToUpper(strings.Join(strings.Fields(name), "_")))
}

// Spelling picks one of two spellings of a name, whichever comes first: mixed
// case, which is the likeliest to be the original, then lower case, then upper.
func Spelling(a, b string) string {
	if a == b {
		return a
	}
	mixed := func(s string) bool { return s != strings.ToLower(s) && s != strings.ToUpper(s) }
	switch {
	case mixed(a) == mixed(b):
		return max(a, b)
	case mixed(a):
		return a
	}
	return b
}

// List joins names for a message, and counts those past the limit.
func List(names []string, limit int) string {
	if len(names) > limit {
		return fmt.Sprintf("%s and %d more", List(names[:limit], limit), len(names)-limit)
	}
	short := make([]string, len(names))
	for i, name := range names {
		short[i] = fmt.Sprintf("%.100s", name)
	}
	return strings.Join(short, ", ")
}
