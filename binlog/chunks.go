package binlog

import (
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/pool"
)

const maxSharedRowGroup = 8 << 20

// chunkReader fetches the column chunks of a file, in one trip from front to back. Its columns move in step.
type chunkReader struct {
	*file
	alloc  memory.Allocator
	main   *stream
	others []*stream

	group     *memory.Buffer // the current row group of a file with several columns
	groupSpan span
}

func (f *file) newChunkReader(alloc memory.Allocator) *chunkReader {
	r := &chunkReader{file: f, alloc: alloc, main: f.first}
	if f.first = nil; r.main == nil {
		r.main = &stream{open: f.open, end: f.size}
	}
	return r
}

// streamFor returns the stream from which to read a chunk. A column group's chunks are small and interleaved, so
// they are fetched a row group at a time.
func (r *chunkReader) streamFor(group rowGroup, chunk span) (*stream, error) {
	if len(group.Columns) == 1 {
		return r.main, nil
	}
	whole := group.span()
	if r.inMemory != nil || whole.length > maxSharedRowGroup || whole.length <= 0 {
		s := &stream{open: r.open, position: chunk.offset, end: chunk.end()}
		r.others = append(r.others, s)
		return s, nil
	}
	if whole != r.groupSpan {
		pool.Release(r.group)
		r.group, r.groupSpan = pool.Buffer(r.alloc, int(whole.length)), span{}
		if _, err := r.main.ReadAt(r.group.Bytes(), whole.offset); err != nil {
			return nil, err
		}
		r.groupSpan = whole
	}
	// Each column is done with this row group before any moves to the next.
	open := fromMemory(r.group.Bytes(), whole.offset, nothingBeyond)
	return &stream{open: open, position: chunk.offset, end: chunk.end()}, nil
}

func (r *chunkReader) close() {
	r.main.close()
	for _, s := range r.others {
		s.close()
	}
	pool.Release(r.group)
}
