package binlog

import (
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/column"
	"milvusflight/internal/fault"
	"milvusflight/internal/pool"
	"milvusflight/internal/schema"
)

// windowBytes bounds one column of a record. Clients' allocators reuse messages of this size, and map larger ones anew.
const windowBytes = 1 << 20

// join reads fields side by side, by row number, in one trip through their files:
//
//	for j.next() {
//		use(j.window)
//	}
//	return j.err
type join struct {
	window window // valid until next or close
	err    error  // why next returned false, if rows were left

	alloc    memory.Allocator
	fields   []*schema.Field
	raw      bool
	from, to int64
	wanted   *rowMask
	cursors  [][]*cursor // for each field, one per leaf
	chunks   map[*file]*chunkReader
	runs     []column.Run // the wanted rows of the window
}

// window is the wanted rows among those from start to end. The join releases its arrays.
type window struct {
	start, end int64
	rows       int
	arrays     []arrow.Array
}

// newJoin has no cursors yet. The caller adds them, and closes it.
func newJoin(alloc memory.Allocator, fields []*schema.Field, raw bool, from, to int64) *join {
	return &join{
		alloc: alloc, fields: fields, raw: raw, from: from, to: to,
		cursors: make([][]*cursor, len(fields)),
		chunks:  map[*file]*chunkReader{},
	}
}

// joinLeaves reads all rows of the file's first columns, by position, as these fields. The caller closes it.
func (f *file) joinLeaves(alloc memory.Allocator, fields []*schema.Field, raw bool) (*join, error) {
	j := newJoin(alloc, fields, raw, 0, f.rows)
	for i, field := range fields {
		c, err := j.chunksOf(f).cursorOfLeaf(i, field)
		if err != nil {
			j.close()
			return nil, err
		}
		j.cursors[i] = []*cursor{c}
	}
	return j, nil
}

// expect has requests end with these rows, and the columns decode them on other cores where their files allow that.
func (j *join) expect(wanted wantedRows, borrow Borrow) {
	for _, leaves := range j.cursors {
		for _, c := range leaves {
			c.ahead = &decodeAhead{wanted: wanted, borrow: borrow}
		}
	}
	for f, chunks := range j.chunks {
		chunks.main.wantedEnd = f.endOfRowsBefore(wanted.to)
	}
}

// chunksOf gives all columns of a file the same reader.
func (j *join) chunksOf(f *file) *chunkReader {
	if j.chunks[f] == nil {
		j.chunks[f] = f.newChunkReader(j.alloc)
	}
	return j.chunks[f]
}

// next moves to the next window with a wanted row, and reports whether there is one.
// A window ends where any column's page does, so that no page is copied to be joined to the next.
func (j *join) next() bool {
	j.releaseWindow()
	at := j.window.end
	start := j.wanted.next(max(at, j.from), j.to)
	if start >= j.to {
		return false
	}
	var n int
	if n, j.err = j.advance(start-at, int(min(j.to-start, column.ConstantRows))); j.err != nil {
		return false
	}
	j.window = window{start: start, end: start + int64(n)}
	j.runs = j.wanted.appendRuns(j.runs[:0], start, n)
	j.err = j.takeWindow()
	return j.err == nil
}

// advance passes over rows, and says how many of the next, up to a limit, make a window.
func (j *join) advance(skip int64, limit int) (n int, err error) {
	sizeOf := func(field int) int {
		if schema.IsDense(j.fields[field].Type) {
			return windowBytes
		}
		return max(windowBytes/len(j.fields), windowBytes/8)
	}
	n = limit
	for i, leaves := range j.cursors {
		for _, c := range leaves {
			c.skip(skip)
			if err := c.fill(); err != nil {
				return 0, err
			}
			if n = min(n, c.page.Rows); c.page.Width > 8 {
				n = min(n, c.page.Fit(limit, sizeOf(i)))
			}
		}
	}
	// Values of varying width come last, since measuring them can take a step for each row.
	for i, leaves := range j.cursors {
		for _, c := range leaves {
			if c.page.Width == 0 {
				n = c.page.Fit(n, sizeOf(i))
			}
		}
	}
	return n, nil
}

// takeWindow makes the window's arrays of the cursors' pages.
func (j *join) takeWindow() error {
	w := &j.window
	for _, run := range j.runs {
		w.rows += run.Len
	}
	for i, leaves := range j.cursors {
		values := make([]column.Values, len(leaves))
		for k, c := range leaves {
			values[k] = c.page.Take(j.alloc, int(w.end-w.start), j.runs)
		}
		a, err := column.ToArrow(j.alloc, j.fields[i], j.raw, values...)
		pool.ReleaseAll(values)
		if err != nil {
			err = fmt.Errorf("rows %d to %d: %w", w.start, w.end-1, err)
			if chunks := leaves[0].chunks; chunks != nil {
				return chunks.explain(err)
			}
			return fault.DataLoss.Errorf("%w", err)
		}
		w.arrays = append(w.arrays, a)
	}
	return nil
}

func (j *join) releaseWindow() {
	pool.ReleaseAll(j.window.arrays)
	j.window.arrays = nil
}

func (j *join) close() {
	j.releaseWindow()
	for _, leaves := range j.cursors {
		for _, c := range leaves {
			c.close()
		}
	}
	for _, chunks := range j.chunks {
		chunks.close()
	}
}

// record returns the window as a record, which the caller releases.
func (w window) record(columns *arrow.Schema) arrow.Record {
	return array.NewRecord(columns, w.arrays, int64(w.rows))
}

// emitAs gives emit the window as a record, which lasts for the call unless emit retains it.
func (w window) emitAs(columns *arrow.Schema, emit func(arrow.Record) error) error {
	record := w.record(columns)
	defer record.Release()
	return emit(record)
}

func int64s(a arrow.Array) []int64 { return a.(*array.Int64).Int64Values() }
