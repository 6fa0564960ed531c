package overlay

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// world is members on a simulated clock. A member's URL is its ID.
type world struct {
	now      time.Time
	options  map[string]Options
	up       map[string]*Node
	searches int
}

type shelf map[uint64]bool

func (s shelf) Has(key uint64) bool { return s[key] }
func (s shelf) Keys() []uint64      { return slices.Collect(maps.Keys(s)) }
func (s shelf) Usage() Usage        { return Usage{} }

func newWorld() *world {
	return &world{now: time.Unix(1e9, 0), options: map[string]Options{}, up: map[string]*Node{}}
}

func (w *world) start(id string, o Options) {
	o.Self.ID, o.Self.URL, o.Transport, o.Now = id, id, w, func() time.Time { return w.now }
	if o.Holdings == nil {
		o.Holdings = shelf{}
	}
	w.options[id], w.up[id] = o, New(o)
}

func (w *world) fail(id string) {
	o := w.options[id]
	o.Memory = w.up[id].Memory()
	w.options[id] = o
	delete(w.up, id)
}

func (w *world) alive() []string { return slices.Sorted(maps.Keys(w.up)) }

// rounds steps every member so many times, in that many intervals each.
func (w *world) rounds(n, intervals int) {
	for range n {
		w.now = w.now.Add(time.Duration(intervals) * DefaultInterval)
		for _, id := range w.alive() {
			w.up[id].Step(context.Background())
		}
	}
}

func deliver[Q, A any](w *world, calls []Call[Q], to func(*Node, Q) (A, error)) []Answer[A] {
	answers := make([]Answer[A], len(calls))
	for i, c := range calls {
		if answers[i].Err = errors.New("down"); w.up[c.To.URL] != nil {
			answers[i].Value, answers[i].Err = to(w.up[c.To.URL], c.Message)
		}
	}
	return answers
}

func (w *world) Greet(_ context.Context, calls []Call[Hello]) []Answer[Welcome] {
	return deliver(w, calls, (*Node).Welcome)
}

func (w *world) Search(ctx context.Context, calls []Call[Query]) []Answer[[]Hit] {
	w.searches += len(calls)
	return deliver(w, calls, func(n *Node, q Query) ([]Hit, error) { return n.Answer(ctx, q), nil })
}

func (w *world) parent(id string) string {
	if n := w.up[id]; n != nil && n.parent != nil {
		return n.parent.ID
	}
	return ""
}

// root follows parents, and returns "" if they go round.
func (w *world) root(id string) string {
	for range len(w.options) + 1 {
		if w.parent(id) == "" {
			return id
		}
		id = w.parent(id)
	}
	return ""
}

func (w *world) found(from string, key uint64) (ids []string) {
	for _, h := range w.up[from].Search(context.Background(), []uint64{key}) {
		ids = append(ids, h.ID)
	}
	slices.Sort(ids)
	return ids
}

func (w *world) chain(ids ...string) {
	w.start(ids[0], Options{Self: Member{Owner: true}})
	for i, id := range ids[1:] {
		w.start(id, Options{Parents: ids[i : i+1]})
	}
	w.rounds(len(ids), 1)
}

func keyOf(i int) uint64 { return uint64(i+1) * 0x9e3779b97f4a7c15 }

// Members that fail before they pass on the news of a join can leave survivors that have never heard
// of each other. So an orphan must end in one tree with all that it knows, and with everyone if news had time.
func TestAnyJoinsAndFailuresEndInOneTreeWhereEveryCopyIsFound(t *testing.T) {
	const keys, most = 3, 8
	rapid.Check(t, func(t *rapid.T) {
		w, hasty := newWorld(), rapid.IntRange(0, 2).Draw(t, "hasty") > 0
		join := func(o Options) {
			held := shelf{keyOf(rapid.IntRange(0, keys-1).Draw(t, "copy")): true}
			o.Holdings, o.Self.Owner = held, rapid.Bool().Draw(t, "owner")
			w.start(fmt.Sprint(rapid.IntRange(0, 9).Draw(t, "id"), "-", len(w.options)), o)
		}
		join(Options{})
		for range rapid.IntRange(1, 24).Draw(t, "events") {
			member := rapid.SampledFrom(slices.Sorted(maps.Keys(w.options)))
			id := member.Draw(t, "member")
			switch event := rapid.SampledFrom([]string{"join", "join", "fail", "leave", "step", "round"}).Draw(t, "event"); {
			case w.up[id] == nil:
				w.start(id, w.options[id])
			case event == "join" && len(w.options) < most:
				if join(Options{Parents: append([]string{id}, rapid.SliceOfN(member, 0, 1).Draw(t, "spare parent")...)}); !hasty {
					w.rounds(len(w.options), 1)
				}
			case event == "round":
				w.rounds(1, 1)
			case event == "step" || len(w.up) == 1:
				w.up[id].Step(context.Background())
			case event == "leave":
				w.up[id].Leave(context.Background())
				fallthrough
			default:
				w.fail(id)
			}
			for _, id := range w.alive() {
				if w.root(id) == "" {
					t.Fatalf("the parents of %s go round", id)
				}
			}
		}
		w.rounds(2*len(w.options)+linkLife, summaryLife)
		alive := w.alive()
		for _, id := range alive {
			root := w.root(id)
			if w.up[root] == nil {
				t.Fatalf("%s has the root %q", id, root)
			}
			for _, other := range alive {
				_, heard := w.up[id].known[other]
				seeks := len(w.options[root].Parents) > 0 && (heard || slices.Contains(w.options[root].Parents, other))
				if (seeks || !hasty) && root != w.root(other) {
					t.Fatalf("%s has the root %q, and %s has %q", id, root, other, w.root(other))
				}
			}
			others := func(wanted func(Options) bool) []string {
				return slices.DeleteFunc(slices.Clone(alive), func(other string) bool { return other == id || w.root(other) != root || !wanted(w.options[other]) })
			}
			for i := range keys {
				if got, want := w.found(id, keyOf(i)), others(func(o Options) bool { return o.Holdings.Has(keyOf(i)) }); !slices.Equal(got, want) {
					t.Fatalf("%s found key %d at %v, want %v", id, i, got, want)
				}
			}
			var reached []string
			for _, way := range w.up[id].Ways() {
				reached = append(reached, way.Owner.ID)
			}
			if want := others(func(o Options) bool { return o.Self.Owner }); !slices.Equal(slices.Sorted(slices.Values(reached)), want) {
				t.Fatalf("%s reaches %v, want %v", id, reached, want)
			}
		}
	})
}

func TestAnOrphanTakesItsNearestAncestorAndGoesBack(t *testing.T) {
	w := newWorld()
	w.chain("a", "b", "c", "d", "e")
	for _, step := range []struct{ fails, parent string }{{"d", "c"}, {"c", "b"}, {"b", "a"}} {
		w.fail(step.fails)
		if w.rounds(1, 1); w.parent("e") != step.parent {
			t.Fatalf("a round after %s failed, the parent is %q", step.fails, w.parent("e"))
		}
	}
	w.fail("e")
	w.start("e", w.options["e"])
	if w.rounds(1, 1); w.parent("e") != "a" {
		t.Errorf("after a restart, the parent is %q", w.parent("e"))
	}
	w.start("d", w.options["d"])
	if w.rounds(2, 1); w.parent("e") != "d" || w.parent("d") != "a" {
		t.Errorf("e is under %q, and d under %q", w.parent("e"), w.parent("d"))
	}
}

func TestANewcomerCannotDrawTheWayToAnAncestorToItself(t *testing.T) {
	w := newWorld()
	w.chain("store", "b", "c")
	for _, as := range []Relation{Child, Sibling, Front} {
		_, err := w.up["c"].Welcome(Hello{From: Member{ID: "a"}, As: as, Routes: []Route{{Member{ID: "store"}, []string{"a"}}}})
		if way, _ := w.up["c"].Way("store"); err != nil || way.Next.ID != "b" {
			t.Errorf("%+v, %v", way, err)
		}
	}
}

func TestOneThatWasNeverAttachedJoinsARootThatItHearsOf(t *testing.T) {
	w := newWorld()
	w.start("z", Options{})
	w.start("b", Options{Parents: []string{"a", "z"}})
	w.rounds(1, 1)
	w.start("a", Options{Parents: []string{"gone"}})
	if w.rounds(4, 1); w.root("b") != "z" {
		t.Errorf("the root is %q", w.root("b"))
	}
}

func TestParentsGivenInACircleAreRefused(t *testing.T) {
	w := newWorld()
	for id, parent := range map[string]string{"a": "b", "b": "c", "c": "a"} {
		w.start(id, Options{Parents: []string{parent}})
	}
	w.rounds(10, 1)
	root := w.root("a")
	if root == "" || !strings.Contains(fmt.Sprint(w.up[root].Reports()[0].Problems), "cycle") {
		t.Fatalf("the root is %q", root)
	}
}

func TestAnOldListOfAncestorsClosesNoCycle(t *testing.T) {
	w := newWorld()
	for id, parent := range map[string]string{"a": "c", "b": "a", "c": "b"} {
		w.start(id, Options{Parents: []string{parent}})
	}
	for _, id := range []string{"c", "b", "a"} { // c has not yet heard that a is above b
		if w.up[id].Step(t.Context()); w.root(id) == "" {
			t.Fatalf("%s closed a cycle", id)
		}
	}
}

func TestFederatedTreesShareAndSearchesDoNotGoRound(t *testing.T) {
	w := newWorld()
	w.start("store", Options{Self: Member{Owner: true}})
	w.start("a", Options{Siblings: []string{"b"}})
	w.start("b", Options{Siblings: []string{"c"}})
	w.start("c", Options{Siblings: []string{"a"}})
	w.start("a1", Options{Parents: []string{"a"}, Stores: []string{"store"}})
	w.start("b1", Options{Parents: []string{"b"}, Siblings: []string{"x"}})
	w.start("c1", Options{Parents: []string{"c"}})
	w.start("x", Options{Holdings: shelf{keyOf(0): true}})
	w.rounds(6, summaryLife)
	if way, _ := w.up["x"].Way("store"); way.Next.ID != "b1" || way.Hops != 5 || way.Home {
		t.Errorf("%+v", way)
	}
	if way, _ := w.up["a1"].Way("store"); !way.Home || len(w.up["a"].Reports()) != 3 {
		t.Errorf("%+v, with reports %+v", way, w.up["a"].Reports())
	}
	if got := w.found("a1", keyOf(0)); !slices.Equal(got, []string{"x"}) || w.searches > 12 {
		t.Errorf("found %v with %d messages", got, w.searches)
	}
	w.fail("store")
	if w.rounds(2*linkLife, 1); len(w.up["x"].Ways()) > 0 {
		t.Errorf("a way outlives its store: %+v", w.up["x"].Ways())
	}
}

func TestSummariesAndTheHopLimitBoundASearch(t *testing.T) {
	w := newWorld()
	w.chain("a", "b", "c", "d")
	w.options["d"].Holdings.(shelf)[keyOf(0)] = true
	w.rounds(4, summaryLife)
	if got := w.found("a", keyOf(1)); got != nil || w.searches != 0 {
		t.Errorf("a search for nothing found %v with %d messages", got, w.searches)
	}
	for hops, want := range map[int]int{2: 0, 3: 1} {
		if w.up["a"].o.Hops = hops; len(w.found("a", keyOf(0))) != want {
			t.Errorf("%d hops did not find %d copies", hops, want)
		}
	}
}

func TestTheFastestSourceComesFirstAndAFrequentOneBecomesANeighbour(t *testing.T) {
	w := newWorld()
	w.chain("a", "b", "c", "d")
	w.start("uncle", Options{Parents: []string{"b"}, Holdings: shelf{keyOf(0): true}})
	w.rounds(2, summaryLife)
	n := w.up["d"]
	hits := n.Search(t.Context(), []uint64{keyOf(0)})
	sources := n.Sources("a", hits)
	if len(sources) != 2 || sources[0].ID != "c" || !sources[0].Relays || sources[1].ID != "uncle" {
		t.Fatalf("%+v", sources)
	}
	n.Measured(sources[0], 1e6, 2*time.Second)
	for range preferredAfter {
		n.Measured(sources[1], 1e6, time.Second)
	}
	if best := n.Sources("a", hits)[0]; best.ID != "uncle" {
		t.Errorf("the best is %+v", best)
	}
	if w.fail("c"); !slices.Equal(w.found("d", keyOf(0)), []string{"uncle"}) {
		t.Errorf("with the tree broken, the neighbours %+v gave nothing", n.Neighbours())
	}
}

func TestWhatIsKeptOfAnotherMemberIsBounded(t *testing.T) {
	w, long := newWorld(), strings.Repeat("x", maxText+1)
	w.start("root", Options{})
	n := w.up["root"]
	if _, err := n.Welcome(Hello{From: Member{ID: "child", Name: long}, As: Child}); err == nil {
		t.Error("a long name was taken")
	}
	_, err := n.Welcome(Hello{
		From: Member{ID: "child"}, As: Child, Directory: []Member{{ID: long, Since: w.now.UnixNano()}},
		Routes: make([]Route, MaxMembers+1), Reports: make([]Report, MaxMembers+1),
	})
	n.Answer(t.Context(), Query{ID: QueryID{Origin: long}})
	if l := n.links["child"]; err != nil || len(l.routes) != MaxMembers || len(l.reports) != MaxMembers || len(n.known) != 1 || len(n.seen[0]) > 0 {
		t.Errorf("got %v, with %d known and %d searches", err, len(n.known), len(n.seen[0]))
	}
}

func TestDescriptionsFromAClockThatRanAheadAreReplaced(t *testing.T) {
	w := newWorld()
	w.now = w.now.AddDate(1, 0, 0)
	w.chain("root", "middle", "leaf")
	w.rounds(5, 1)
	w.now = w.now.AddDate(-1, 0, 0)
	w.rounds(5, 1)
	if m, known := w.up["root"].known["leaf"]; !known || m.Since > w.now.UnixNano() {
		t.Errorf("the root has %+v", m)
	}
}
