package stats

// Pick returns the values at the given places.
func Pick[T any](values []T, places []int) []T {
	picked := make([]T, len(places))
	for i, place := range places {
		picked[i] = values[place]
	}
	return picked
}

// Spread returns at most limit of the places from 0 to n−1, in order, spread over
// the whole. They come in short runs, so that no regular rhythm is missed.
func Spread(n, limit int) []int {
	const run = 7
	places := make([]int, min(n, limit))
	for i := range places {
		places[i] = (i-i%run)*n/len(places) + i%run
	}
	return places
}
