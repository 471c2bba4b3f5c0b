package standin

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/twmb/murmur3"
)

const defaultPartition = "_default"

// AllPartitions is the partition of a delete that names none.
const AllPartitions int64 = -1

func (c *Collection) partition(name string) (int64, error) {
	if id, ok := c.Partitions[name]; ok {
		return id, nil
	}
	return 0, PartitionNotFound.Errorf("partition not found[partition=%s]", name)
}

// partitionIDs finds the named partitions, or all.
func (c *Collection) partitionIDs(names []string) (ids []int64, err error) {
	if len(names) == 0 {
		return slices.Sorted(maps.Values(c.Partitions)), nil
	}
	return tryEach(names, c.partition)
}

// placer returns what chooses the partition of each row that is written under a partition's name, or under none.
func (c *Collection) placer(name string) (func(Row) int64, error) {
	key := c.partitionKey()
	if key == nil {
		id, err := c.partition(cmp.Or(name, defaultPartition))
		return func(Row) int64 { return id }, err
	}
	if name != "" {
		return nil, errNamedPartition
	}
	ids, err := c.partitionIDs(nil)
	return func(row Row) int64 { return ids[hashOfKey(row[key.GetName()])%uint32(len(ids))] }, err
}

// hashOfKey follows typeutil.HashKey2Partitions.
func hashOfKey(value any) uint32 {
	if text, ok := value.(string); ok {
		return crc32.ChecksumIEEE([]byte(text[:min(len(text), 100)]))
	}
	number, _ := value.(int64)
	return murmur3.Sum32(binary.LittleEndian.AppendUint64(nil, uint64(number))) & 0x7fffffff
}

var errNamedPartition = Unexpected.Errorf(
	"not support manually specifying the partition names if partition key mode is used",
)

func (s service) CreatePartition(ctx context.Context, r *milvuspb.CreatePartitionRequest) (*commonpb.Status, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	if c.partitionKey() != nil {
		return nil, Unexpected.Errorf("disable create partition if partition key mode is used")
	}
	if _, exists := c.Partitions[r.GetPartitionName()]; !exists {
		c.Partitions[r.GetPartitionName()] = s.newID()
	}
	return success()
}

func (s service) DropPartition(ctx context.Context, r *milvuspb.DropPartitionRequest) (*commonpb.Status, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	id, exists := c.Partitions[r.GetPartitionName()]
	switch {
	case !exists:
		return success()
	case c.isLoaded(id):
		return nil, Unexpected.Errorf("partition cannot be dropped, partition is loaded, please release it first")
	case r.GetPartitionName() == defaultPartition:
		return nil, Unexpected.Errorf("default partition cannot be deleted")
	}
	delete(c.Partitions, r.GetPartitionName())
	for _, segment := range c.Segments {
		if segment.PartitionID == id {
			segment.State = commonpb.SegmentState_Dropped
		}
	}
	return success()
}

func (s service) HasPartition(ctx context.Context, r *milvuspb.HasPartitionRequest) (*milvuspb.BoolResponse, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	_, exists := c.Partitions[r.GetPartitionName()]
	return &milvuspb.BoolResponse{Value: exists}, nil
}

// GetPartitionStatistics counts what the data coordinator knows of, which lacks the rows of growing segments.
func (s service) GetPartitionStatistics(
	ctx context.Context,
	r *milvuspb.GetPartitionStatisticsRequest,
) (*milvuspb.GetPartitionStatisticsResponse, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	id, err := c.partition(r.GetPartitionName())
	var rows int64
	for _, segment := range c.Segments {
		if segment.PartitionID == id && segment.State == commonpb.SegmentState_Flushed {
			rows += segment.NumRows
		}
	}
	count := &commonpb.KeyValuePair{Key: "row_count", Value: fmt.Sprint(rows)}
	return &milvuspb.GetPartitionStatisticsResponse{Stats: []*commonpb.KeyValuePair{count}}, err
}

func (s service) ShowPartitions(
	ctx context.Context,
	r *milvuspb.ShowPartitionsRequest,
) (*milvuspb.ShowPartitionsResponse, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	names := slices.Sorted(maps.Keys(c.Partitions))
	ids, err := c.partitionIDs(names)
	return &milvuspb.ShowPartitionsResponse{PartitionNames: names, PartitionIDs: ids}, err
}
