package binlog

import (
	"context"
	"math"

	"milvusflight/internal/schema"
)

// Questions that a planner asks of the files, to tell whether a segment list is a true snapshot.

// OldestRow returns the earliest timestamp among a segment's stored rows.
func (r *Reader) OldestRow(ctx context.Context, l *Listing, segment int64, key *schema.Field) (uint64, error) {
	oldest := uint64(math.MaxUint64)
	lower := func(ts int64) { oldest = min(oldest, uint64(ts)) }
	for _, object := range l.systemFiles(segment, schema.TimestampColumn, key) {
		if err := r.eachInt64(ctx, object.File, schema.TimestampColumn, lower); err != nil {
			return 0, err
		}
	}
	return oldest, nil
}

// NewestDelete returns the latest timestamp among a segment's stored deletes.
func (r *Reader) NewestDelete(ctx context.Context, l *Listing, segment int64) (newest uint64, err error) {
	raise := func(d deletion) error {
		newest = max(newest, d.timestamp)
		return nil
	}
	for _, object := range l.of(segment).deltas {
		if err := r.eachDeleteIn(ctx, object.File, raise); err != nil {
			return 0, err
		}
	}
	return newest, nil
}

// SharedRows finds two of the segments that hold the same row, as a compaction's input and result do.
// Past a few million rows it compares a sample of the row IDs, the same in every segment.
func (r *Reader) SharedRows(
	ctx context.Context, l *Listing, segments []Segment, key *schema.Field,
) (a, b int64, found bool, err error) {
	var rows int64
	for _, s := range segments {
		rows += s.Rows
	}
	stride, owner := uint64(rows>>21)+1, map[int64]int64{}
	for _, s := range segments {
		for _, object := range l.systemFiles(s.ID, rowIDColumn, key) {
			err := r.eachInt64(ctx, object.File, rowIDColumn, func(id int64) {
				if (uint64(id)*0x9e3779b97f4a7c15>>32)%stride != 0 {
					return
				}
				if other, ok := owner[id]; ok && other != s.ID {
					a, b, found = other, s.ID, true
				}
				owner[id] = s.ID
			})
			if found || err != nil {
				return a, b, found, err
			}
		}
	}
	return 0, 0, false, nil
}
