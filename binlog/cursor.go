package binlog

import (
	"errors"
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

	chunks *chunkReader
	leaf   int
	group  rowGroup     // the open one
	ahead  *decodeAhead // or nil
	source pageSource
	left   int64 // rows of the open row group that have not been decoded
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
	c.closeChunk()
	next, found := c.chunks.rowGroupAfter(c.group)
	if !found {
		return errPageRows
	}
	c.group, c.left = next, next.NumRows
	return nil
}

func (c *cursor) openChunk() (pageSource, error) {
	if c.ahead != nil {
		if decoded, err := c.ahead.open(c, c.group); decoded != nil || err != nil {
			return decoded, err
		}
	}
	chunk, err := c.group.chunkOf(c.leaf)
	if err != nil {
		return nil, err
	}
	s, err := c.chunks.streamFor(c.group, chunk)
	if err != nil {
		return nil, err
	}
	in := c.group.in
	leaf := in.leaves()[c.leaf]
	if meta := &c.group.Columns[c.leaf].MetaData; suitsDirectPages(leaf, meta) {
		return newDirectPages(c.chunks.alloc, s, chunk, leaf, meta.Codec), nil
	}
	fileChunk := in.RowGroups()[c.group.index].ColumnChunks()[c.leaf].(*parquet.FileColumnChunk)
	return newLibraryPages(fileChunk.PagesFrom(io.NewSectionReader(s, in.offset, in.length)), leaf), nil
}

func (c *cursor) closeChunk() {
	if c.source != nil {
		c.source.close()
		c.source = nil
	}
}

func (c *cursor) close() {
	if c.closeChunk(); c.ahead != nil {
		c.ahead.close()
	}
}
