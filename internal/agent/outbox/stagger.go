package outbox

import (
	"crypto/sha256"
	"encoding/binary"
	"time"
)

const maxStagger = 4 * time.Second

// Stagger returns how long after each tick a sender sends. A fleet measures at one instant, and
// would else swamp the server just as that closes a window. The wait is fixed by the sender's
// name, and ends a second before half of the interval, so a short interval has none.
func Stagger(sender string, interval time.Duration) time.Duration {
	spread := min(interval/2-time.Second, maxStagger)
	if spread <= 0 {
		return 0
	}
	hash := sha256.Sum256([]byte(sender))
	return time.Duration(binary.LittleEndian.Uint64(hash[:]) % uint64(spread))
}
