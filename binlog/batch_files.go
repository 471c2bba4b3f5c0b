package binlog

import (
	"context"
	"errors"
	"slices"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"golang.org/x/sync/errgroup"

	"milvusflight/internal/column"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// batchFiles is the files of a batch range that have been opened so far.
type batchFiles struct {
	BatchRange
	partitionName string
	reader        *Reader
	opened        map[string]*file // by key
}

// newBatchFiles opens nothing yet. The caller closes it.
func (r *Reader) newBatchFiles(rows BatchRange, partitionName string) *batchFiles {
	return &batchFiles{BatchRange: rows, partitionName: partitionName, reader: r, opened: map[string]*file{}}
}

// open opens the files of these fields, all at once, and checks that they hold the same rows.
func (b *batchFiles) open(ctx context.Context, fields []*schema.Field) error {
	objects := b.unopened(fields)
	opened := make([]*file, len(objects))
	var group errgroup.Group
	for i, object := range objects {
		group.Go(func() (err error) {
			opened[i], err = b.reader.openFile(ctx, object, b.From == 0 && !b.reader.latency.isFar())
			return err
		})
	}
	err := group.Wait()
	for i, f := range opened {
		if f == nil {
			continue
		}
		if err == nil {
			err = b.checkBelongs(f)
		}
		b.opened[objects[i].Key] = f
	}
	return err
}

func (b *batchFiles) unopened(fields []*schema.Field) []File {
	var objects []File
	for _, field := range fields {
		for _, leaf := range column.Leaves(field) {
			object, stored := b.Files[leaf.ID]
			taken := b.opened[object.Key] != nil || slices.Contains(objects, object)
			if stored && !taken {
				objects = append(objects, object)
			}
		}
	}
	return objects
}

func (b *batchFiles) checkBelongs(f *file) error {
	if f.rows != b.Rows {
		return fault.DataLoss.Errorf("binlog %s holds %d rows, but its batch of segment %d has %d",
			f.url, f.rows, b.Segment, b.Rows)
	}
	if f.header != nil && f.header.Deletes {
		return f.explain(errors.New("it is a deltalog"))
	}
	for _, other := range b.opened {
		if !f.summary().sameBatch(other.summary()) {
			return fault.DataLoss.Errorf("binlogs %s and %s should hold the same rows, but their timestamps differ",
				f.url, other.url)
		}
	}
	return nil
}

// join reads the wanted rows of fields whose files are open. The caller closes it.
func (b *batchFiles) join(alloc memory.Allocator, fields []*schema.Field, raw bool, wanted *rowMask) (*join, error) {
	j := newJoin(alloc, fields, raw, b.From, b.To)
	j.wanted = wanted
	for i, field := range fields {
		for _, leaf := range column.Leaves(field) {
			c, err := b.cursorOf(j, leaf)
			if err != nil {
				j.close()
				return nil, err
			}
			j.cursors[i] = append(j.cursors[i], c)
		}
	}
	return j, nil
}

// prefetch starts to fetch the wanted rows of fields whose files are open.
func (b *batchFiles) prefetch(fetcher *prefetcher, fields []*schema.Field, wanted wantedRows) {
	var pieces []*piece
	files := 0
	for _, field := range fields {
		for _, leaf := range column.Leaves(field) {
			if f := b.opened[b.Files[leaf.ID].Key]; f != nil && f.inMemory == nil && f.ahead == nil {
				pieces, files = append(pieces, f.prefetch(fetcher, wanted)...), files+1
			}
		}
	}
	fetcher.queue(pieces, files)
}

// cursorOf walks the field's file, or else repeats the constant that stands in for it.
func (b *batchFiles) cursorOf(j *join, f *schema.Field) (*cursor, error) {
	if object, stored := b.Files[f.ID]; stored {
		return j.chunksOf(b.opened[object.Key]).cursorOfField(f)
	}
	var constant column.Page
	var err error
	switch f.ID {
	case schema.SegmentField:
		constant = column.Repeat(b.Segment)
	case schema.PartitionField:
		constant = column.Repeat(b.Partition)
	case schema.PartitionNameField:
		constant = column.RepeatText(b.partitionName)
	default:
		constant, err = column.Absent(f)
	}
	return &cursor{constant: &constant}, err
}

func (b *batchFiles) close() {
	for _, f := range b.opened {
		f.close()
	}
}
