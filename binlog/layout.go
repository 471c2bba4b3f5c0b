package binlog

import (
	"context"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"milvusflight/internal/fault"
)

// While planning, files are open at once up to this many bytes, and each counts as no less than its share of the most.
const planRequests, planBytes = 128, 16 << 20

// Layout is every file that a scan needs, proved to hold exactly the rows that Milvus counts.
type Layout struct {
	all  Part
	scan *Scan
}

// Resolve finds the files of each segment, or refuses.
// addedFields says that this Milvus can add fields to a collection.
func (r *Reader) Resolve(
	ctx context.Context, l *Listing, scan *Scan, segments []Segment, addedFields bool,
) (*Layout, error) {
	all, err := r.resolveDeltalogs(l, segments)
	if err != nil {
		return nil, err
	}
	batches, requests := make([][]BatchRange, len(segments)), semaphore.NewWeighted(planBytes)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(planRequests)
	for i, s := range segments {
		if s.DeletesOnly || ctx.Err() != nil {
			continue
		}
		group.Go(func() (err error) {
			defer fault.Internal.Recover(&err, "planning a segment")
			segment := &segmentResolver{
				Reader: r, Segment: s, ctx: ctx, requests: requests,
				listing: l, key: scan.Key, addedFields: addedFields,
			}
			hasDeletes := all.hasDeletes(s.ID, s.Partition)
			batches[i], err = segment.resolve(scan.storedFields(hasDeletes))
			return err
		})
	}
	cancelled := ctx.Err()
	if err := group.Wait(); err != nil {
		return nil, err
	}
	all.Pieces = slices.Concat(batches...)
	return &Layout{all: all, scan: scan}, cancelled
}

// Files lists what a read of the layout fetches, in order.
func (l *Layout) Files() map[int64][]File {
	bySegment := map[int64][]File{}
	for _, batch := range l.all.Pieces {
		bySegment[batch.Segment] = append(bySegment[batch.Segment], batch.files()...)
	}
	for segment, deltas := range l.all.SegmentDeletes {
		bySegment[segment] = append(bySegment[segment], deltas...)
	}
	for _, partition := range slices.Sorted(maps.Keys(l.all.PartitionDeletes)) {
		for _, delta := range l.all.PartitionDeletes[partition] {
			ids, _ := numbersOf(delta.Key)
			bySegment[ids[len(ids)-2]] = append(bySegment[ids[len(ids)-2]], delta)
		}
	}
	return bySegment
}

// Size gives the stored rows and the bytes of their files, and whether a read returns exactly those rows.
func (l *Layout) Size() (rows, bytes int64, exact bool) {
	exact = l.scan.chooser() == nil && l.scan.Expired == 0
	for i := range l.all.Pieces {
		batch := &l.all.Pieces[i]
		rows, bytes = rows+batch.Rows, bytes+batch.bytes()
		beforeSnapshot := batch.newest != 0 && batch.newest <= l.scan.Snapshot
		settled := l.scan.Snapshot == 0 || beforeSnapshot
		exact = exact && settled && !l.all.hasDeletes(batch.Segment, batch.Partition)
	}
	return rows, bytes, exact
}
