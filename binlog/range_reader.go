package binlog

import (
	"context"
	"slices"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"golang.org/x/sync/errgroup"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// rangeReader reads one batch range in two steps: which rows are wanted, from the narrow columns; then those rows.
type rangeReader struct {
	alloc memory.Allocator
	scan  *Scan
	batch *batchFiles

	ready  chan struct{} // closed when the first step is done, after which the files, err and wanted may be used
	err    error
	wanted *rowMask
	join   *join // of the second step
}

// startRange takes the first step in the background. The caller closes the result.
func (r *Reader) startRange(ctx context.Context, scan *Scan, rows BatchRange, deletes *partDeletes) *rangeReader {
	batch := r.newBatchFiles(rows, scan.PartitionNames[rows.Partition])
	reader := &rangeReader{alloc: r.alloc, scan: scan, batch: batch, ready: make(chan struct{})}
	go func() {
		defer close(reader.ready)
		defer fault.Internal.Recover(&reader.err, "opening binlogs")
		reader.err = reader.prepare(ctx, deletes)
	}()
	return reader
}

func (r *rangeReader) prepare(ctx context.Context, deletes *partDeletes) error {
	if err := r.findWanted(ctx, deletes); err != nil || !r.wantsAnyRow() {
		return err
	}
	return r.batch.open(ctx, r.scan.Columns)
}

func (r *rangeReader) findWanted(ctx context.Context, deletes *partDeletes) (err error) {
	deciding := r.scan.decidingFields(deletes.part.hasDeletes(r.batch.Segment, r.batch.Partition))
	// Without a filter nearly every range keeps some rows, so its files are worth asking for at once.
	early := deciding
	if r.scan.chooser() == nil {
		early = slices.Concat(deciding, r.scan.Columns)
	}
	var deleted rangeDeletes
	var both errgroup.Group
	both.Go(func() error { return r.batch.open(ctx, early) })
	both.Go(func() (err error) {
		deleted, err = deletes.acquire(ctx, &r.batch.BatchRange)
		return err
	})
	err = both.Wait()
	defer deleted.release()
	if err == nil && len(deciding) > 0 {
		r.wanted, err = r.maskOf(ctx, deciding, deleted.sets)
	}
	return err
}

func (r *rangeReader) maskOf(ctx context.Context, deciding []*schema.Field, deleted []*deleteSet) (*rowMask, error) {
	j, err := r.batch.join(r.alloc, deciding, false, nil)
	if err != nil {
		return nil, err
	}
	defer j.close()
	wanted := newRowMask(r.batch.From, r.batch.To)
	var keep []bool
	for j.next() {
		keep = slices.Grow(keep[:0], j.window.rows)[:j.window.rows]
		if err := r.scan.markWanted(ctx, j.window.arrays, deleted, keep); err != nil {
			return nil, err
		}
		wanted.set(j.window.start, keep)
	}
	return wanted, j.err
}

func (r *rangeReader) wantsAnyRow() bool { return r.wanted.next(r.batch.From, r.batch.To) < r.batch.To }

// nextWindow takes the second step. The window lasts until the next call, and is nil once there are no more.
func (r *rangeReader) nextWindow() (_ *window, err error) {
	if r.join == nil {
		<-r.ready
		if r.err != nil || !r.wantsAnyRow() {
			return nil, r.err
		}
		if r.join, err = r.batch.join(r.alloc, r.scan.Columns, r.scan.Raw, r.wanted); err != nil {
			return nil, err
		}
	}
	if !r.join.next() {
		return nil, r.join.err
	}
	return &r.join.window, nil
}

func (r *rangeReader) close() {
	<-r.ready
	if r.join != nil {
		r.join.close()
	}
	r.batch.close()
}
