package binlog

import (
	"context"
	"sync"
)

// partDeletes hands the ranges of one part their deletes. It is safe for concurrent use.
//
// The deletes of L0 segments reach many ranges, so they are kept in the cache until the read pauses.
type partDeletes struct {
	reader *Reader
	scan   *Scan
	part   *Part

	mu         sync.Mutex
	releasesL0 []func()
}

// rangeDeletes is the deletes that can reach one batch range.
type rangeDeletes struct {
	sets           []*deleteSet
	releaseSegment func() // nil if the segment has no deltalogs of its own
}

// acquire loads what the cache lacks. The caller releases the result.
func (d *partDeletes) acquire(ctx context.Context, rows *BatchRange) (rangeDeletes, error) {
	var found rangeDeletes
	for _, partition := range []int64{AllPartitions, rows.Partition} {
		deltalogs := d.part.PartitionDeletes[partition]
		if len(deltalogs) == 0 {
			continue
		}
		set, release, err := d.cached(ctx, deltalogs)
		if err != nil {
			return rangeDeletes{}, err
		}
		found.sets = append(found.sets, set)
		d.mu.Lock()
		d.releasesL0 = append(d.releasesL0, release)
		d.mu.Unlock()
	}
	if deltalogs := d.part.SegmentDeletes[rows.Segment]; len(deltalogs) > 0 {
		set, release, err := d.cached(ctx, deltalogs)
		if err != nil {
			return rangeDeletes{}, err
		}
		found.sets, found.releaseSegment = append(found.sets, set), release
	}
	return found, nil
}

func (d *partDeletes) cached(ctx context.Context, deltalogs []File) (set *deleteSet, release func(), err error) {
	key := deleteKey{read: d.scan.ID, first: deltalogs[0].Key}
	load := func() (*deleteSet, error) { return d.reader.loadDeletes(ctx, d.scan, deltalogs) }
	return d.reader.deletes.acquire(ctx, key, load)
}

func (d *partDeletes) release() {
	for _, release := range d.releasesL0 {
		release()
	}
}

func (d rangeDeletes) release() {
	if d.releaseSegment != nil {
		d.releaseSegment()
	}
}
