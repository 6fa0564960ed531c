package chunk

import (
	"encoding/binary"
	"math/bits"
)

// lengthBits holds a length of 0 to 63 bits.
const lengthBits = 6

type bitWriter struct {
	data []byte
	// pending has the last n bits, fewer than 64.
	pending uint64
	n       int
}

// write adds the lowest n bits of v, up to 64.
func (w *bitWriter) write(v uint64, n int) {
	v &= 1<<n - 1
	w.pending |= v << w.n
	if w.n += n; w.n >= 64 {
		w.data = binary.LittleEndian.AppendUint64(w.data, w.pending)
		w.n -= 64
		w.pending = v >> (n - w.n)
	}
}

func (w *bitWriter) flag(set bool) {
	if set {
		w.write(1, 1)
	} else {
		w.write(0, 1)
	}
}

// number writes whether v is not zero, and then its length and all but its top bit.
func (w *bitWriter) number(v uint64) {
	if w.flag(v != 0); v != 0 {
		n := bits.Len64(v) - 1
		w.write(uint64(n), lengthBits)
		w.write(v, n)
	}
}

func numberBits(v uint64) int {
	if v == 0 {
		return 1
	}
	return lengthBits + bits.Len64(v)
}

// golomb writes, in unary, how many bits v has beyond k, and then those of its
// bits that this does not tell.
func (w *bitWriter) golomb(v uint64, k int) {
	beyond := bits.Len64(v >> k)
	w.write(0, beyond)
	w.write(1, 1)
	w.write(v, k+max(beyond-1, 0))
}

// golombBits is the size of the code for a number of so many bits.
func golombBits(length, k int) int { return k + max(2*(length-k), 1) }

func (w *bitWriter) finish() []byte {
	return binary.LittleEndian.AppendUint64(w.data, w.pending)[:len(w.data)+(w.n+7)/8]
}

// bitReader reads zeros past the end of its data, which overrun then tells.
type bitReader struct {
	data []byte
	at   uint
}

// peekBits is how many of peek's bits can be relied on.
const peekBits = 56

func (r *bitReader) overrun() bool { return r.at > 8*uint(len(r.data)) }

func (r *bitReader) peek() uint64 {
	rest := r.data[min(r.at/8, uint(len(r.data))):]
	if len(rest) < 8 {
		var padded [8]byte
		copy(padded[:], rest)
		rest = padded[:]
	}
	return binary.LittleEndian.Uint64(rest) >> (r.at % 8)
}

func (r *bitReader) read(n uint) uint64 {
	if n > peekBits {
		low := r.read(peekBits)
		return low | r.read(n-peekBits)<<peekBits
	}
	v := r.peek() & (1<<n - 1)
	r.at += n
	return v
}

func (r *bitReader) flag() bool {
	set := r.peek()&1 != 0
	r.at++
	return set
}

func (r *bitReader) number() uint64 {
	if !r.flag() {
		return 0
	}
	n := uint(r.read(lengthBits))
	return 1<<n | r.read(n)
}

func (r *bitReader) golomb(k uint) uint64 {
	word := r.peek()
	beyond := uint(bits.TrailingZeros64(word))
	top := min(beyond, 1)
	if n := k + beyond - top; beyond+1+n <= peekBits {
		r.at += beyond + 1 + n
		return uint64(top)<<(n&63) | word>>((beyond+1)&63)&(1<<(n&63)-1)
	}
	for beyond = 0; !r.flag() && beyond < 64; {
		beyond++
	}
	n := k + beyond - top
	return uint64(top)<<n | r.read(n)
}

func zigzag(v int64) uint64 { return uint64(v<<1 ^ v>>63) }

func unzigzag(v uint64) int64 { return int64(v>>1) ^ -int64(v&1) }
