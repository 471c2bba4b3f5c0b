package standin

import (
	"context"
	"maps"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fixture"
)

// Compact merges the flushed segments of each partition into a new one, without the rows that a flushed delete hides.
// The old segments are dropped, and keep their files. L0 segments stay.
func (c *Collection) Compact() {
	writer := fixture.Flush
	if c.milvus.Release.Has(compactsByStream) {
		writer = fixture.Compaction
	}
	for _, partition := range slices.Sorted(maps.Values(c.Partitions)) {
		deleted := c.lastDeletes(partition, func(d *deletion) bool { return d.flushed })
		var kept []storedRow
		isInput := func(s *Segment) bool { return s.isFlushedData() && s.PartitionID == partition }
		for _, old := range c.segmentsThat(isInput) {
			kept = append(kept, slices.DeleteFunc(slices.Clone(old.rows), deleted.hides)...)
			old.State = commonpb.SegmentState_Dropped
		}
		if len(kept) > 0 {
			merged := c.Segment(partition, c.milvus.newID())
			merged.rows, merged.NumRows = kept, int64(len(kept))
			c.seal(merged, writer)
		}
	}
}

func (s service) ManualCompaction(
	_ context.Context,
	r *milvuspb.ManualCompactionRequest,
) (*milvuspb.ManualCompactionResponse, error) {
	c, err := s.collectionByID(r.GetCollectionID())
	if err != nil {
		return nil, err
	}
	c.Compact()
	return &milvuspb.ManualCompactionResponse{CompactionID: s.newID()}, nil
}

func (service) GetCompactionState(
	context.Context,
	*milvuspb.GetCompactionStateRequest,
) (*milvuspb.GetCompactionStateResponse, error) {
	return &milvuspb.GetCompactionStateResponse{State: commonpb.CompactionState_Completed}, nil
}
