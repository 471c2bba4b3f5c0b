package binlog

import (
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/store"
)

// Reader reads the segments under one root. It is safe for concurrent use.
type Reader struct {
	store   store.Reader
	alloc   memory.Allocator
	deletes *DeleteCache

	nestedRoots []string
	latency     *Latency // or nil
}

// NewReader reads from the root that holds insert_log and delta_log.
func NewReader(root store.Reader, alloc memory.Allocator, deletes *DeleteCache) *Reader {
	return &Reader{store: root, alloc: alloc, deletes: deletes}
}

// WithLatency returns a Reader that fetches ahead over several connections, if its store proves to be far away.
func (r *Reader) WithLatency(l *Latency) *Reader {
	watching := *r
	watching.latency = l
	return &watching
}

// WithNestedRoots returns a Reader that also lists the files under these folders of its root.
func (r *Reader) WithNestedRoots(folders []string) *Reader {
	wider := *r
	wider.nestedRoots = folders
	return &wider
}
