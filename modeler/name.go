package modeler

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
)

// slightChange is the share of its size under which a trait is called slight,
// unless its effect is clear.
const slightChange = 0.1

// nameStates gives each state without a name one that no other has. Those that
// stand out most choose first.
func nameStates(states []State) {
	order := make([]*State, len(states))
	for i := range states {
		order[i] = &states[i]
	}
	strength := func(s *State) float64 {
		if len(s.Traits) == 0 {
			return 0
		}
		return math.Abs(s.Traits[0].Effect)
	}
	slices.SortStableFunc(order, func(a, b *State) int { return cmp.Compare(strength(b), strength(a)) })
	for _, s := range order {
		// Of two states that lean the same way, the first is "very" so.
		outdoes := slices.ContainsFunc(states, func(other State) bool {
			return other.Name == "" && other.ID != s.ID && len(other.Traits) > 0 && len(s.Traits) > 0 &&
				other.Traits[0].phrase() == s.Traits[0].phrase() && math.Abs(other.Traits[0].Effect) < strength(s)
		})
		for _, name := range possibleNames(*s, len(states), outdoes) {
			if s.Name == "" && !slices.ContainsFunc(states, func(other State) bool { return other.Name == name }) {
				s.Name = name
			}
		}
	}
}

func possibleNames(s State, states int, very bool) []string {
	var names, phrases []string
	for _, t := range s.Traits[:min(3, len(s.Traits))] {
		phrase := t.phrase()
		switch {
		case t.Statistic == Count:
		case very && phrases == nil:
			phrase = "very " + phrase
		case math.Abs(t.Effect) < 1 || t.change() < slightChange && math.Abs(t.Effect) < clearEffect:
			phrase = "slightly " + phrase
		}
		phrases = append(phrases, phrase)
		names = append(names, strings.Join(phrases, ", "))
	}
	switch usual := s.Share > 0.6 && s.Grade != Bad; {
	case states == 1:
		names = []string{"steady"}
	case len(names) == 0 && usual:
		names = []string{"usual"}
	case len(names) == 0:
		names = []string{"middling"}
	case usual:
		names = append([]string{"usual, " + names[0]}, names...)
	}
	return append(names, fmt.Sprintf("%s (%d)", names[0], s.ID))
}

// phrase is the trait as part of a name.
func (t Trait) phrase() string {
	words := map[Statistic][2]string{
		Mean: {"low", "high"}, Count: {"fewer", "more"}, Maximum: {"low peak", "high peak"}, Minimum: {"low floor of", "high floor of"},
		Deviation: {"even", "uneven"}, Skewness: {"less skewed", "skewed"}, Kurtosis: {"less spiky", "spiky"},
	}[t.Statistic]
	word := words[0]
	if t.Effect > 0 {
		word = words[1]
	}
	return word + " " + strings.TrimSuffix(t.Metric, "_total")
}

// belies reports whether a state's traits now say the opposite of a name, as when
// "high reads" was given beside a quiet state that a far busier one has since replaced.
func (s *State) belies(name string) bool {
	for phrase := range strings.SplitSeq(name, ", ") {
		phrase = strings.TrimPrefix(strings.TrimPrefix(phrase, "very "), "slightly ")
		for _, opposite := range s.Traits {
			if opposite.Effect = -opposite.Effect; opposite.phrase() == phrase {
				return true
			}
		}
	}
	return false
}
