package binlog

import (
	"fmt"

	"github.com/parquet-go/parquet-go/format"
)

// rowGroup is a place among the row groups of a file. The zero value lies before the first.
type rowGroup struct {
	*format.RowGroup
	in             payload
	payload, index int
	first          int64 // row, in the file
}

func (f *file) rowGroupAfter(g rowGroup) (_ rowGroup, found bool) {
	if g.RowGroup != nil {
		g.index, g.first = g.index+1, g.first+g.NumRows
	}
	for ; g.payload < len(f.payloads); g.payload, g.index = g.payload+1, 0 {
		if g.in = f.payloads[g.payload]; g.index < len(g.in.Metadata().RowGroups) {
			g.RowGroup = &g.in.Metadata().RowGroups[g.index]
			return g, true
		}
	}
	return g, false
}

// endOfRowsBefore is where the row groups that hold earlier rows end.
func (f *file) endOfRowsBefore(row int64) (end int64) {
	for g, more := f.rowGroupAfter(rowGroup{}); more && g.first < row; g, more = f.rowGroupAfter(g) {
		if len(g.Columns) > 0 {
			end = max(end, g.span().end())
		}
	}
	return end
}

// chunkOf is where a column's chunk lies in the file.
func (g rowGroup) chunkOf(leaf int) (span, error) {
	chunk := g.in.chunkSpan(&g.Columns[leaf])
	if chunk.offset < g.in.offset || chunk.length < 0 || chunk.end() > g.in.end() {
		return chunk, fmt.Errorf("a column chunk claims bytes %d to %d", chunk.offset, chunk.end())
	}
	return chunk, nil
}

// span is where all its chunks lie.
func (g rowGroup) span() span {
	whole := g.in.chunkSpan(&g.Columns[0])
	for i := range g.Columns {
		s := g.in.chunkSpan(&g.Columns[i])
		start, end := min(whole.offset, s.offset), max(whole.end(), s.end())
		whole = span{start, end - start}
	}
	return whole
}

func (p payload) chunkSpan(chunk *format.ColumnChunk) span {
	start := chunk.MetaData.DataPageOffset
	if chunk.MetaData.DictionaryPageOffset != 0 {
		start = chunk.MetaData.DictionaryPageOffset
	}
	return span{p.offset + start, chunk.MetaData.TotalCompressedSize}
}
