// Package budget shares a number of bytes among streams. Work past the limit waits its turn.
package budget

import (
	"context"
	"slices"
	"sync"

	"github.com/apache/arrow/go/v15/arrow/memory"
)

// Budget counts two kinds of bytes. Working bytes come back by themselves. Parked bytes wait on a client, which may
// never move, so when nothing is working the next in line goes ahead whatever is parked.
type Budget struct {
	mu                     sync.Mutex
	limit, working, parked int64
	line                   []*waiter
}

type waiter struct {
	bytes    int64
	admitted chan struct{}
}

// New returns a budget of limit bytes.
func New(limit int64) *Budget { return &Budget{limit: limit} }

// Acquire waits, first come first served, until the bytes are free. release may be called more than once.
func (b *Budget) Acquire(ctx context.Context, bytes int64) (release func(), err error) {
	w := &waiter{bytes: max(bytes, 1), admitted: make(chan struct{})}
	release = sync.OnceFunc(func() { b.change(-w.bytes, 0) })
	b.mu.Lock()
	b.line = append(b.line, w)
	b.admit()
	b.mu.Unlock()
	select {
	case <-w.admitted:
		return release, nil
	case <-ctx.Done():
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if i := slices.Index(b.line, w); i >= 0 {
		b.line = slices.Delete(b.line, i, i+1)
	} else {
		b.working -= w.bytes
	}
	b.admit()
	return nil, ctx.Err()
}

// TryAcquire takes bytes that nobody is waiting for. It leaves a quarter free, so that new work can start at once.
func (b *Budget) TryAcquire(bytes int64) (release func(), ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.line) > 0 || b.working+b.parked+bytes > b.limit-b.limit/4 {
		return nil, false
	}
	b.working += bytes
	return sync.OnceFunc(func() { b.change(-bytes, 0) }), true
}

// Park counts bytes that are already held and that wait on a client, until release.
func (b *Budget) Park(bytes int64) (release func()) {
	b.change(0, bytes)
	return sync.OnceFunc(func() { b.change(0, -bytes) })
}

func (b *Budget) change(working, parked int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.working, b.parked = b.working+working, b.parked+parked
	b.admit()
}

func (b *Budget) admit() {
	for len(b.line) > 0 && (b.working == 0 || b.working+b.parked+b.line[0].bytes <= b.limit) {
		b.working += b.line[0].bytes
		close(b.line[0].admitted)
		b.line = b.line[1:]
	}
}

// Used returns the bytes that are counted now, and how many callers are waiting.
func (b *Budget) Used() (bytes int64, waiting int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.working + b.parked, len(b.line)
}

// Charging returns an allocator whose buffers count as working bytes, times a factor, for as long as they live.
// It never waits: Acquire before taking on more.
func (b *Budget) Charging(alloc memory.Allocator, factor int) memory.Allocator {
	return charging{b, alloc, factor}
}

type charging struct {
	budget *Budget
	alloc  memory.Allocator
	factor int
}

func (c charging) Allocate(size int) []byte {
	c.budget.change(int64(size*c.factor), 0)
	return c.alloc.Allocate(size)
}

func (c charging) Reallocate(size int, b []byte) []byte {
	c.budget.change(int64((size-len(b))*c.factor), 0)
	return c.alloc.Reallocate(size, b)
}

func (c charging) Free(b []byte) {
	c.alloc.Free(b)
	c.budget.change(-int64(len(b)*c.factor), 0)
}
