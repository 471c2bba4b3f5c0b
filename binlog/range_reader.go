package binlog

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// rangeReader reads one batch range in two steps: which rows are wanted, from the narrow columns; then those rows.
type rangeReader struct {
	*readAhead
	batch *batchFiles

	ready  chan struct{} // closed when the first step is done, after which the files, err and wanted may be used
	err    error
	wanted *rowMask
	soon   wantedRows // those that are worth fetching and decoding ahead
	join   *join      // of the second step
}

// startRange takes the first step in the background. The caller closes the result.
func (a *readAhead) startRange(ctx context.Context, rows BatchRange) *rangeReader {
	batch := a.reader.newBatchFiles(rows, a.scan.PartitionNames[rows.Partition])
	r := &rangeReader{readAhead: a, batch: batch, ready: make(chan struct{})}
	before := a.lastReady
	a.lastReady = r.ready
	go func() {
		defer close(r.ready)
		defer fault.Internal.Recover(&r.err, "opening binlogs")
		r.err = r.prepare(ctx)
		if before != nil {
			<-before
		}
		if r.err == nil && r.wantsAnyRow() {
			r.lookAhead()
		}
	}()
	return r
}

// lookAhead runs for one range at a time, in their order.
func (r *rangeReader) lookAhead() {
	r.soon = wantedRows{mask: r.wanted, from: r.batch.From}
	r.soon.to, r.rowsLeft = r.wanted.endOfFirst(r.rowsLeft, r.batch.From, r.batch.To)
	if r.reader.latency.isFar() {
		r.batch.prefetch(r.fetcher, r.scan.Columns, r.soon)
	}
}

func (r *rangeReader) prepare(ctx context.Context) error {
	if err := r.findWanted(ctx, r.deletes); err != nil || !r.wantsAnyRow() {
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
	j, err := r.batch.join(r.reader.alloc, deciding, false, nil)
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
		if r.join, err = r.batch.join(r.reader.alloc, r.scan.Columns, r.scan.Raw, r.wanted); err != nil {
			return nil, err
		}
		r.join.expect(r.soon, r.fetcher.borrow)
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
