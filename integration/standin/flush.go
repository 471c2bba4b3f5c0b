package standin

import (
	"context"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/fixture"
)

// Flush follows datacoord/services.go, but its files are written by the time it answers.
func (s service) Flush(ctx context.Context, r *milvuspb.FlushRequest) (*milvuspb.FlushResponse, error) {
	reply := &milvuspb.FlushResponse{
		CollSegIDs:      map[string]*schemapb.LongArray{},
		FlushCollSegIDs: map[string]*schemapb.LongArray{},
		CollFlushTs:     map[string]uint64{},
	}
	for _, name := range r.GetCollectionNames() {
		c, err := s.find(ctx, r.GetDbName(), name)
		if err != nil {
			return nil, err
		}
		if c.External {
			return nil, InvalidParameter.Errorf("flush operation is not supported for external collection %s", name)
		}
		growing := c.segmentsThat((*Segment).isGrowing)
		reply.CollSegIDs[name] = &schemapb.LongArray{Data: idsOf(growing)}
		reply.FlushCollSegIDs[name] = &schemapb.LongArray{Data: idsOf(c.segmentsThat((*Segment).isFlushedData))}
		reply.CollFlushTs[name] = s.now()
		for _, segment := range growing {
			c.seal(segment, fixture.Flush)
		}
		c.flushDeletes()
	}
	return reply, nil
}

func (s service) GetFlushState(
	ctx context.Context,
	r *milvuspb.GetFlushStateRequest,
) (*milvuspb.GetFlushStateResponse, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	waiting := slices.ContainsFunc(c.Segments, func(segment *Segment) bool {
		done := segment.State == commonpb.SegmentState_Flushed || segment.isDropped()
		return !done && slices.Contains(r.GetSegmentIDs(), segment.SegmentID)
	})
	return &milvuspb.GetFlushStateResponse{Flushed: !waiting}, nil
}

// seal writes a segment's rows in the release's layout. The writer is the one for storage v1.
func (c *Collection) seal(s *Segment, writer fixture.Writer) {
	if c.milvus.Release.Has(StorageV2) {
		writer = fixture.Packed
	}
	batch := fixture.Batch{Writer: writer, Partition: s.PartitionID, Segment: s.SegmentID, Fields: c.storedFields()}
	for _, row := range s.rows {
		values := Row{}
		for _, structs := range c.Schema.GetStructArrayFields() {
			values[structs.GetName()] = row.values[structs.GetName()]
		}
		for _, f := range c.Schema.GetFields() {
			values[f.GetName()] = row.value(f)
		}
		batch.Rows, batch.Timestamps = append(batch.Rows, values), append(batch.Timestamps, row.timestamp)
	}
	s.record(writer, c.Files.Write(batch))
	s.State = commonpb.SegmentState_Flushed
}

func (c *Collection) flushDeletes() {
	l0 := map[int64]*Segment{} // by partition
	for _, d := range c.deletes {
		switch {
		case d.flushed:
		case c.milvus.Release.Has(L0Segments):
			if l0[d.partition] == nil {
				l0[d.partition] = c.Segment(d.partition, c.milvus.newID())
			}
			c.addDeltalog(l0[d.partition], fixture.Deltalog(fixture.JSON, d.timestamp, d.keys...))
		default:
			c.flushUnderDataSegments(d)
		}
		d.flushed = true
	}
}

// flushUnderDataSegments is 2.3's way (datanode/flow_graph_delete_node.go), with a Bloom filter that is never wrong.
func (c *Collection) flushUnderDataSegments(d *deletion) {
	for _, s := range c.segmentsThat((*Segment).isFlushedData) {
		held := setOf(each(s.rows, func(row storedRow) any { return row.key }))
		keys := slices.DeleteFunc(slices.Clone(d.keys), func(key any) bool { return !held[key] })
		if len(keys) > 0 && d.covers(s.PartitionID) {
			c.addDeltalog(s, fixture.Deltalog(fixture.JSON, d.timestamp, keys...))
		}
	}
}
