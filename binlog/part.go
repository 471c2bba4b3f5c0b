package binlog

import (
	"maps"
	"slices"
)

// BatchRange is a range of the rows of one batch.
type BatchRange struct {
	Segment   int64          `json:"segment"`
	Partition int64          `json:"partition"`
	Rows      int64          `json:"rows"` // of the whole batch, and so of each file
	From      int64          `json:"from"`
	To        int64          `json:"to"`
	Files     map[int64]File `json:"files"` // by field ID; a field that was added later has none

	newest uint64 // the last row timestamp, or 0 if the writer did not say
	weight int64  // about the bytes of the batch's files, those of columns that are not read included
}

// Part is work for one reader. A Layout's Split makes them.
type Part struct {
	Pieces []BatchRange `json:"pieces"` // in the order of reading
	// Deltalogs by segment, and those of L0 segments by partition.
	SegmentDeletes   map[int64][]File `json:"segment_deletes,omitempty"`
	PartitionDeletes map[int64][]File `json:"partition_deletes,omitempty"`
}

func newPart(ranges []BatchRange) Part {
	return Part{Pieces: ranges, SegmentDeletes: map[int64][]File{}, PartitionDeletes: map[int64][]File{}}
}

// hasDeletes reports whether any deltalog can reach the rows of a segment.
func (p *Part) hasDeletes(segment, partition int64) bool {
	fromL0 := len(p.PartitionDeletes[partition]) + len(p.PartitionDeletes[AllPartitions])
	return fromL0 > 0 || len(p.SegmentDeletes[segment]) > 0
}

// files lists each of the batch's files once: fields of a column group share one.
func (b *BatchRange) files() []File {
	var list []File
	for _, id := range slices.Sorted(maps.Keys(b.Files)) {
		if !slices.Contains(list, b.Files[id]) {
			list = append(list, b.Files[id])
		}
	}
	return list
}

func (b *BatchRange) bytes() (total int64) {
	for _, f := range b.files() {
		total += f.Size
	}
	return total
}
