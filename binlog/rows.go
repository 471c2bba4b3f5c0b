package binlog

import (
	"context"
	"io"
	"math"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/fault"
)

// Position is how far a read of a part has come. The zero value is its start.
type Position struct {
	index int   // of a batch range in the part
	row   int64 // of that batch
}

// Rows gives the rows of a part, always in the same order. Its methods are for one goroutine.
type Rows struct {
	reader *Reader
	scan   *Scan
	part   *Part
	at     Position // of the last record's start
	borrow Borrow
	limit  int64

	// These are set from a Next until a Pause.
	lastEnd int64 // the row after the last record
	queue   *readAhead
	ctx     context.Context
	cancel  context.CancelFunc
}

// Open returns the rows of a part. They hold nothing yet.
func (r *Reader) Open(scan *Scan, part *Part) *Rows {
	freely := func(int64) (func(), bool) { return func() {}, true }
	return &Rows{reader: r, scan: scan, part: part, borrow: freely, limit: math.MaxInt64}
}

// Borrow takes memory that is to spare, without waiting. If it does, the caller repays it.
type Borrow func(bytes int64) (repay func(), ok bool)

// LimitAhead bounds the work that is done ahead: to memory that can be borrowed, and to the rows that may be asked for.
func (r *Rows) LimitAhead(borrow Borrow, rows int64) { r.borrow, r.limit = borrow, rows }

// Next returns the next record, which the caller releases, or io.EOF. Whatever comes, the caller ends with Pause.
// Files are fetched ahead, under the context of the first Next since a pause.
func (r *Rows) Next(ctx context.Context) (_ arrow.Record, err error) {
	defer fault.Internal.Recover(&err, "reading binlogs")
	r.at.row = max(r.at.row, r.lastEnd)
	if r.lastEnd = 0; r.queue == nil {
		r.ctx, r.cancel = context.WithCancel(ctx)
		r.queue = r.newReadAhead()
	}
	for ; r.at.index < len(r.part.Pieces); r.at = (Position{index: r.at.index + 1}) {
		if err := r.ctx.Err(); err != nil {
			return nil, err
		}
		r.queue.fill(r.ctx)
		w, err := r.queue.first().nextWindow()
		if err != nil {
			return nil, err
		}
		if w != nil {
			r.lastEnd = w.end
			return w.record(r.scan.Schema), nil
		}
		r.queue.dropFirst()
	}
	return nil, io.EOF
}

// Pause gives back all memory. If the last Next gave a record, a later one gives its rows again.
func (r *Rows) Pause() {
	if r.queue != nil {
		r.cancel() // first, since close waits for the ranges that are being opened
		r.queue.close()
		r.queue, r.lastEnd = nil, 0
	}
}
