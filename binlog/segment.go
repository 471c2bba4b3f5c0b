package binlog

// AllPartitions is the partition of deletes that name none.
const AllPartitions int64 = -1

// Segment is a live segment, as Milvus or a backup's catalogue gives it.
type Segment struct {
	ID, Partition  int64
	Rows           int64 // stored, deleted ones included
	StorageVersion int64
	DeletesOnly    bool  // an L0 segment
	Recorded       *Logs // nil if only the listing can tell
}

// Logs are the log IDs that are recorded for a segment.
type Logs struct {
	Inserts map[int64][]int64 // by folder, in order
	Deltas  []int64
}
