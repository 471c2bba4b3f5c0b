package binlog

import (
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go"

	"milvusflight/internal/column"
	"milvusflight/internal/fault"
)

// pageSource decodes one column chunk. A page is valid until the next call.
type pageSource interface {
	// next returns the next page, or io.EOF. It may first pass over up to skip rows, and says how many it did.
	next(skip int64) (page column.Page, skipped int64, err error)
	close()
}

// cursor walks one column of a file through its events, row groups and pages; or repeats a constant.
type cursor struct {
	page     column.Page
	pending  int64        // rows to pass over before the next page is wanted
	constant *column.Page // set instead of the rest

	chunks         *chunkReader
	leaf           int
	payload, group int // the next to open
	source         pageSource
	left           int64 // rows of the open row group that have not been decoded
}

// skip passes over rows, without reading them if it can.
func (c *cursor) skip(rows int64) {
	n := min(rows, int64(c.page.Rows))
	c.page.Skip(int(n))
	c.pending += rows - n
}

// fill makes c.page hold at least one row. The caller knows that there is one.
func (c *cursor) fill() error {
	if c.page.Rows > 0 {
		return nil
	}
	if c.constant != nil {
		c.page, c.pending = *c.constant, 0
		return nil
	}
	if err := c.decode(); err != nil {
		return c.chunks.explain(err)
	}
	return nil
}

var errPageRows = errors.New("its pages do not hold the rows that its footer counts")

func (c *cursor) decode() (err error) {
	defer fault.Internal.Recover(&err, "decoding a page")
	for c.page.Rows == 0 {
		if c.pending >= c.left {
			c.pending -= c.left
			if err := c.nextRowGroup(); err != nil {
				return err
			}
			continue
		}
		if c.source == nil {
			if c.source, err = c.openChunk(); err != nil {
				return err
			}
		}
		page, skipped, err := c.source.next(c.pending)
		if err != nil && err != io.EOF { //nolint:errorlint // only the bare value is a clean end
			return err
		}
		c.left -= skipped + int64(page.Rows)
		if err != nil || c.left < 0 || !page.Valid() {
			return errPageRows
		}
		pending := c.pending - skipped
		c.page, c.pending = page, 0
		c.skip(pending)
	}
	return nil
}

func (c *cursor) nextRowGroup() error {
	c.close()
	for ; c.payload < len(c.chunks.payloads); c.payload, c.group = c.payload+1, 0 {
		if groups := c.chunks.payloads[c.payload].Metadata().RowGroups; c.group < len(groups) {
			c.left = groups[c.group].NumRows
			c.group++
			return nil
		}
	}
	return errPageRows
}

func (c *cursor) openChunk() (pageSource, error) {
	in := c.chunks.payloads[c.payload]
	group := &in.Metadata().RowGroups[c.group-1]
	chunk := in.chunkSpan(&group.Columns[c.leaf])
	if chunk.offset < in.offset || chunk.length < 0 || chunk.end() > in.end() {
		return nil, fmt.Errorf("a column chunk claims bytes %d to %d", chunk.offset, chunk.end())
	}
	s, err := c.chunks.streamFor(in, group, chunk)
	if err != nil {
		return nil, err
	}
	leaf := in.leaves()[c.leaf]
	if meta := &group.Columns[c.leaf].MetaData; suitsDirectPages(leaf, meta) {
		return newDirectPages(c.chunks.alloc, s, chunk, leaf, meta.Codec), nil
	}
	fileChunk := in.RowGroups()[c.group-1].ColumnChunks()[c.leaf].(*parquet.FileColumnChunk)
	return newLibraryPages(fileChunk.PagesFrom(io.NewSectionReader(s, in.offset, in.length)), leaf), nil
}

func (c *cursor) close() {
	if c.source != nil {
		c.source.close()
		c.source = nil
	}
}
