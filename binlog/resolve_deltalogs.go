package binlog

import (
	"fmt"
	"slices"
	"sync"

	"milvusflight/internal/fault"
)

// resolveDeltalogs returns a part with the deltalogs of all segments, and no rows yet.
func (r *Reader) resolveDeltalogs(l *Listing, segments []Segment) (Part, error) {
	all := newPart(nil)
	allDeltas := sync.OnceValue(l.deltaIDs)
	for _, s := range segments {
		deltas, err := r.deltasOf(l, s, allDeltas)
		switch {
		case err != nil:
			return Part{}, err
		case s.DeletesOnly:
			all.PartitionDeletes[s.Partition] = append(all.PartitionDeletes[s.Partition], deltas...)
		case len(deltas) > 0:
			all.SegmentDeletes[s.ID] = deltas
		}
	}
	return all, nil
}

func (l *Listing) deltaIDs() map[int64]bool {
	ids := map[int64]bool{}
	for _, s := range l.segments {
		for _, d := range s.deltas {
			ids[d.id] = true
		}
	}
	return ids
}

func (r *Reader) deltasOf(l *Listing, s Segment, allDeltas func() map[int64]bool) ([]File, error) {
	folder := func() string {
		return r.store.URL(fmt.Sprintf("delta_log/%d/%d/%d", l.collection, s.Partition, s.ID))
	}
	listed := l.of(s.ID).deltas
	if s.Recorded == nil {
		if s.DeletesOnly && len(listed) == 0 {
			return nil, fault.DataLoss.Errorf("Milvus lists L0 segment %d, but %s holds no deltalog", s.ID, folder())
		}
		return files(listed), nil // an orphan holds real deletes, so applying it is harmless
	}
	// Milvus also names the deltalogs of a segment's successors, which lie in their own folders.
	for _, id := range s.Recorded.Deltas {
		if !allDeltas()[id] {
			return nil, fault.DataLoss.Errorf("deltalog %s/%d is missing from storage", folder(), id)
		}
	}
	unrecorded := func(d logFile) bool { return !slices.Contains(s.Recorded.Deltas, d.id) }
	return files(slices.DeleteFunc(slices.Clone(listed), unrecorded)), nil
}
