package ringsim

import (
	"container/heap"
	"context"
	"iter"
	"time"

	"ballast/internal/storage/ring"
)

// clock runs tasks one at a time, and jumps to the next moment at which one wakes.
type clock struct {
	now     time.Duration
	queue   wakeups
	serial  uint64
	current *task
	idle    []*task // kept for their stacks, which are costly to grow
}

type task struct {
	work   func()
	stop   func()
	resume func() (struct{}, bool)
	yield  func(struct{}) bool
	ticket uint64 // of the one wakeup that counts
}

type wakeup struct {
	at     time.Duration
	ticket uint64
	task   *task
}

type wakeups []*wakeup

func (w wakeups) Len() int      { return len(w) }
func (w wakeups) Swap(i, j int) { w[i], w[j] = w[j], w[i] }
func (w *wakeups) Push(x any)   { *w = append(*w, x.(*wakeup)) }

func (w wakeups) Less(i, j int) bool {
	return w[i].at < w[j].at || w[i].at == w[j].at && w[i].ticket < w[j].ticket
}

func (w *wakeups) Pop() any {
	last := (*w)[len(*w)-1]
	*w = (*w)[:len(*w)-1]
	return last
}

// wake has t go on after d, in place of any time that it had before.
func (c *clock) wake(t *task, d time.Duration) {
	c.serial++
	t.ticket = c.serial
	heap.Push(&c.queue, &wakeup{c.now + max(d, 0), t.ticket, t})
}

func (c *clock) spawn(work func()) {
	if len(c.idle) == 0 {
		t := &task{}
		t.resume, t.stop = iter.Pull(func(yield func(struct{}) bool) {
			t.yield = yield
			for more := true; more; more = yield(struct{}{}) {
				t.work()
				c.idle = append(c.idle, t)
			}
		})
		c.idle = append(c.idle, t)
	}
	t := c.idle[len(c.idle)-1]
	c.idle, t.work = c.idle[:len(c.idle)-1], work
	c.wake(t, 0)
}

func (c *clock) sleep(d time.Duration) {
	c.wake(c.current, d)
	c.current.yield(struct{}{})
}

// run returns when every task has.
func (c *clock) run() {
	for len(c.queue) > 0 {
		if next := heap.Pop(&c.queue).(*wakeup); next.ticket == next.task.ticket {
			c.now, c.current = next.at, next.task
			next.task.resume()
		}
	}
	for _, t := range c.idle {
		t.stop()
	}
}

// process is the clock as one life of a node sees it.
type process struct {
	*clock
	alarms []*alarm
}

func (p *process) Now() time.Time { return time.Unix(0, 0).Add(p.now) }

func (p *process) Together(tasks ...func()) {
	parent, left := p.current, len(tasks)
	for _, work := range tasks {
		p.spawn(func() {
			work()
			if left--; left == 0 {
				p.wake(parent, 0)
			}
		})
	}
	parent.yield(struct{}{})
}

func (p *process) NewAlarm() ring.Alarm {
	a := &alarm{clock: p.clock}
	p.alarms = append(p.alarms, a)
	return a
}

// interrupt follows the end of the node's context, which alarms cannot watch.
func (p *process) interrupt() {
	for _, a := range p.alarms {
		a.Wake()
	}
}

type alarm struct {
	*clock
	sleeper *task
	woken   bool
}

func (a *alarm) Wait(_ context.Context, d time.Duration) {
	if !a.woken {
		a.sleeper = a.current
		a.sleep(d)
	}
	a.sleeper, a.woken = nil, false
}

func (a *alarm) Wake() {
	if a.woken = true; a.sleeper != nil {
		a.wake(a.sleeper, 0)
	}
}
