package govern

import (
	"math"
	"testing"

	"ballast/policies"
)

func TestAThresholdIsEnteredAndLeftAtDifferentValues(t *testing.T) {
	for _, side := range []float64{1, -1} {
		threshold := policies.Threshold{Below: side < 0, Enter: 8 * side, Leave: 5 * side}
		for value, want := range map[float64]sign{9: ill, 8: between, 5: between, 4: well, math.NaN(): unknown} {
			if got := valueSign(threshold, value*side); got != want {
				t.Errorf("%+v at %g: sign %d, want %d", threshold, value*side, got, want)
			}
		}
	}
}
