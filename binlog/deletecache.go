package binlog

import (
	"context"
	"sync"
	"time"
)

const deleteCacheIdle = 5 * time.Minute

// DeleteCache lets the endpoints of one read share parsed deltalogs. It is safe for concurrent use.
//
// A set in use always stays. Idle ones go when a new one needs their room, or after some minutes, so the last
// set survives between endpoints even if it alone is over the limit.
type DeleteCache struct {
	mu      sync.Mutex
	limit   int64
	bytes   int64
	entries map[deleteKey]*deleteEntry
}

// NewDeleteCache returns a cache that keeps about limit bytes of idle sets.
func NewDeleteCache(limit int64) *DeleteCache {
	return &DeleteCache{limit: limit, entries: map[deleteKey]*deleteEntry{}}
}

// deleteKey needs only the first deltalog, since within one read no two sets share a file.
type deleteKey struct{ read, first string }

type deleteEntry struct {
	turn     chan struct{} // held while loading
	set      *deleteSet
	users    int
	lastUsed time.Time
	expiry   *time.Timer
}

// acquire returns a set, loading it unless another caller has. Call release when done with it.
func (c *DeleteCache) acquire(
	ctx context.Context, key deleteKey, load func() (*deleteSet, error),
) (set *deleteSet, release func(), err error) {
	c.mu.Lock()
	e := c.entries[key]
	if e == nil {
		e = &deleteEntry{turn: make(chan struct{}, 1)}
		e.expiry = time.AfterFunc(deleteCacheIdle, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.evict(key, e)
		})
		c.entries[key] = e
	}
	e.users++
	c.mu.Unlock()
	release = func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		e.users, e.lastUsed = e.users-1, time.Now()
		e.expiry.Reset(deleteCacheIdle)
	}
	select {
	case e.turn <- struct{}{}:
		defer func() { <-e.turn }()
	case <-ctx.Done():
		release()
		return nil, nil, ctx.Err()
	}
	if e.set == nil {
		if set, err = load(); err != nil {
			release()
			return nil, nil, err
		}
		c.admit(e, set)
	}
	return e.set, release, nil
}

func (c *DeleteCache) admit(e *deleteEntry, set *deleteSet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e.set, c.bytes = set, c.bytes+set.bytes
	for c.bytes > c.limit {
		var oldest *deleteEntry
		var oldestKey deleteKey
		for key, other := range c.entries {
			if other.users == 0 && (oldest == nil || other.lastUsed.Before(oldest.lastUsed)) {
				oldest, oldestKey = other, key
			}
		}
		if oldest == nil {
			return
		}
		c.evict(oldestKey, oldest)
	}
}

func (c *DeleteCache) evict(key deleteKey, e *deleteEntry) {
	if e.users > 0 || c.entries[key] != e {
		return
	}
	e.expiry.Stop()
	delete(c.entries, key)
	if e.set != nil {
		c.bytes -= e.set.bytes
	}
}
