package binlog

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/fault"
	"milvusflight/internal/store"
)

// Reader reads the segments under one root. It is safe for concurrent use.
type Reader struct {
	store   store.Reader
	alloc   memory.Allocator
	deletes *DeleteCache
}

// NewReader reads from the root that holds insert_log and delta_log.
func NewReader(root store.Reader, alloc memory.Allocator, deletes *DeleteCache) *Reader {
	return &Reader{store: root, alloc: alloc, deletes: deletes}
}

// Position is how far a read of a part has come. The zero value is its start.
type Position struct {
	index int   // of a batch range in the part
	row   int64 // of that batch
}

// Read gives emit the rows of a part from a position on, always in the same order. A record lasts for the call, unless
// emit retains it. The position moves past a record only if emit returns nil, so after any error, and with
// all memory given back, Read can be called again to go on from there.
func (r *Reader) Read(
	ctx context.Context, scan *Scan, part *Part, at *Position, emit func(arrow.Record) error,
) (err error) {
	defer fault.Internal.Recover(&err, "reading binlogs")
	ctx, cancel := context.WithCancel(ctx)
	queue := r.newReadAhead(scan, part, *at)
	defer queue.close()
	defer cancel() // first, since close waits for the ranges that are being opened
	for ; at.index < len(part.Pieces); *at = (Position{index: at.index + 1}) {
		queue.fill(ctx)
		if err := queue.first().emitRecords(ctx, at, emit); err != nil {
			return err
		}
		queue.dropFirst()
	}
	return nil
}
