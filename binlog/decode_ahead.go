package binlog

import (
	"runtime"

	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/fault"
)

// From Milvus 2.6 a file of vectors is many small row groups, each entropy-coded, and decoding is most of the work.
const (
	largestAhead     = 4 << 20 // of a row group, decoded
	mostDecodedAhead = 16
)

// decodeAhead decodes the next row groups of a column on other cores.
type decodeAhead struct {
	wanted wantedRows
	borrow Borrow
	queue  []*decodedChunk
	taken  int // the queue grows with this, so that a read that stops early has fetched little in vain
}

// decodedChunk is a row group that is in memory, and whose first page is being decoded.
type decodedChunk struct {
	*directPages
	group  rowGroup
	stored *memory.Buffer
	repay  func()
	done   chan struct{}
	err    error
}

// open returns the pages of a row group, and starts on the wanted ones after it. It returns nil for a row group that is
// to be read as it comes.
func (d *decodeAhead) open(c *cursor, group rowGroup) (pageSource, error) {
	for len(d.queue) > 0 && d.queue[0].group.first < group.first {
		d.takeFirst().close()
	}
	next, more := group, true
	if len(d.queue) > 0 {
		next, more = c.chunks.rowGroupAfter(d.queue[len(d.queue)-1].group)
	}
	depth := min(d.taken+1, 2*runtime.GOMAXPROCS(0), mostDecodedAhead)
	for ; more && len(d.queue) < depth && next.first < d.wanted.to; next, more = c.chunks.rowGroupAfter(next) {
		if !d.wanted.anyOf(next.first, next.first+next.NumRows) {
			continue
		}
		started, err := d.start(c, next)
		if err != nil {
			return nil, err
		}
		if !started {
			break
		}
	}
	if len(d.queue) == 0 || d.queue[0].group.first != group.first {
		return nil, nil
	}
	chunk := d.takeFirst()
	if <-chunk.done; chunk.err != nil {
		chunk.close()
		return nil, chunk.err
	}
	return chunk, nil
}

func (d *decodeAhead) takeFirst() *decodedChunk {
	first := d.queue[0]
	d.queue, d.taken = d.queue[1:], d.taken+1
	return first
}

// start fetches a row group, if it suits and there is memory to spare, and decodes it in the background.
func (d *decodeAhead) start(c *cursor, group rowGroup) (bool, error) {
	chunk, err := group.chunkOf(c.leaf)
	if err != nil {
		return false, err
	}
	leaf, meta := group.in.leaves()[c.leaf], &group.Columns[c.leaf].MetaData
	small := chunk.length < meta.TotalUncompressedSize && meta.TotalUncompressedSize <= largestAhead
	if !small || len(group.Columns) > 1 || !suitsDirectPages(leaf, meta) {
		return false, nil
	}
	repay, ok := d.borrow(chunk.length + meta.TotalUncompressedSize)
	if !ok {
		return false, nil
	}
	stored, err := c.chunks.main.buffered(c.chunks.alloc, chunk)
	if err != nil {
		repay()
		return false, err
	}
	pages := newDirectPages(c.chunks.alloc, streamOf(stored, chunk.offset), chunk, leaf, meta.Codec)
	decoded := &decodedChunk{directPages: pages, group: group, stored: stored, repay: repay, done: make(chan struct{})}
	d.queue = append(d.queue, decoded)
	go func() {
		defer close(decoded.done)
		defer fault.Internal.Recover(&decoded.err, "decoding a page")
		decoded.err = pages.decodeFirst()
	}()
	return true, nil
}

func (d *decodeAhead) close() {
	for len(d.queue) > 0 {
		d.takeFirst().close()
	}
}

func (c *decodedChunk) close() {
	<-c.done
	c.directPages.close()
	c.stored.Release()
	c.repay()
}
