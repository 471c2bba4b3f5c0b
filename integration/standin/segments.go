package standin

import (
	"context"
	"maps"
	"slices"
	"strconv"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/protobuf/proto"
)

// Segment is what Milvus records of one, and the rows that Query finds in it.
type Segment struct {
	*milvuspb.PersistentSegmentInfo
	Inserts map[int64][]int64 // log IDs by folder
	Deltas  []int64

	rows []storedRow
}

type storedRow struct {
	values    Row
	key       any
	timestamp uint64
}

// value serves a field that was added after the row was written, too.
func (r storedRow) value(f *field) any {
	if value, ok := r.values[f.GetName()]; ok {
		return value
	}
	return defaultOf(f)
}

func (s *Segment) add(row storedRow) {
	s.rows = append(s.rows, row)
	s.NumRows++
}

func (s *Segment) isGrowing() bool { return s.State == commonpb.SegmentState_Growing }
func (s *Segment) isDropped() bool { return s.State == commonpb.SegmentState_Dropped }
func (s *Segment) isL0() bool      { return s.Level == commonpb.SegmentLevel_L0 }

func (s *Segment) isFlushedData() bool { return s.State == commonpb.SegmentState_Flushed && !s.isL0() }

func (c *Collection) segmentsThat(match func(*Segment) bool) []*Segment {
	return slices.DeleteFunc(slices.Clone(c.Segments), func(s *Segment) bool { return !match(s) })
}

func idsOf(segments []*Segment) []int64 { return each(segments, (*Segment).GetSegmentID) }

// growing returns the segment that takes a partition's new rows.
func (c *Collection) growing(partition int64) *Segment {
	for _, s := range c.Segments {
		if s.isGrowing() && s.PartitionID == partition {
			return s
		}
	}
	s := c.Segment(partition, c.milvus.newID())
	s.State = commonpb.SegmentState_Growing
	return s
}

// GetPersistentSegmentInfo follows proxy/impl.go, which asks only for the segments that are sealed or further.
func (s service) GetPersistentSegmentInfo(
	ctx context.Context,
	r *milvuspb.GetPersistentSegmentInfoRequest,
) (*milvuspb.GetPersistentSegmentInfoResponse, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	reply := &milvuspb.GetPersistentSegmentInfoResponse{}
	for _, segment := range c.Segments {
		if segment.isGrowing() || segment.isDropped() {
			continue
		}
		info := proto.CloneOf(segment.PersistentSegmentInfo)
		if !s.Release.Has(listsLevels) {
			info.Level = commonpb.SegmentLevel_Legacy
		}
		reply.Infos = append(reply.Infos, info)
	}
	return reply, nil
}

// GetCollectionStatistics counts stored rows, deleted ones included.
func (s service) GetCollectionStatistics(
	ctx context.Context,
	r *milvuspb.GetCollectionStatisticsRequest,
) (*milvuspb.GetCollectionStatisticsResponse, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	var rows int64
	for _, segment := range c.Segments {
		if !segment.isDropped() {
			rows += segment.NumRows
		}
	}
	count := &commonpb.KeyValuePair{Key: "row_count", Value: strconv.FormatInt(rows, 10)}
	return &milvuspb.GetCollectionStatisticsResponse{Stats: []*commonpb.KeyValuePair{count}}, nil
}

// describeSegments is getSegmentsInfo of httpserver/handler_v2.go. It answers for dropped segments too.
func (m *Milvus) describeSegments(_ context.Context, r *RESTRequest) (any, error) {
	c, err := m.collectionByID(r.CollectionID)
	if err != nil {
		return nil, err
	}
	infos := []object{}
	for _, s := range c.segmentsThat(func(s *Segment) bool { return slices.Contains(r.SegmentIDs, s.SegmentID) }) {
		inserts := each(slices.Sorted(maps.Keys(s.Inserts)), func(folder int64) object {
			return object{"fieldID": folder, "logIDs": slices.Clone(s.Inserts[folder])}
		})
		infos = append(infos, object{
			"segmentID": s.SegmentID, "collectionID": c.ID, "partitionID": s.PartitionID,
			"numRows": s.NumRows, "state": s.State, "level": s.Level,
			"insertLogs": inserts, "deltaLogs": []object{{"fieldID": 0, "logIDs": slices.Clone(s.Deltas)}},
		})
	}
	return object{"segmentInfos": infos}, nil
}
