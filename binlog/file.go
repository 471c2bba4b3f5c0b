package binlog

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/parquet-go"
	"golang.org/x/sync/errgroup"

	"milvusflight/internal/fault"
	"milvusflight/internal/pool"
	"milvusflight/internal/store"
)

const (
	wholeFileBytes = 512 << 10 // a smaller file is fetched with one request
	tailBytes      = 32 << 10  // holds most footers
	maxFooterBytes = 16 << 20
)

// File is an object in storage.
type File = store.Object

// file is an open binlog or column group. It serves one goroutine at a time.
type file struct {
	ctx      context.Context
	url      string
	size     int64
	request  func(ctx context.Context, offset, length int64) (io.ReadCloser, error)
	open     opener
	header   *Header // nil for plain Parquet
	payloads []payload
	rows     int64

	inMemory *memory.Buffer  // all of a small file
	first    *stream         // the request that read the header, for the first chunkReader to carry on with
	ahead    *prefetchedFile // or nil
}

// payload is a Parquet file within a file.
type payload struct {
	*parquet.File
	span
}

// openFile reads a file's header and footer. With readAhead its rows start to arrive too. The caller closes it.
func (r *Reader) openFile(ctx context.Context, object File, readAhead bool) (*file, error) {
	f := &file{ctx: ctx, url: r.store.URL(object.Key), size: object.Size}
	f.request = func(ctx context.Context, offset, length int64) (io.ReadCloser, error) {
		start := time.Now()
		body, err := r.store.Open(ctx, object.Key, offset, length)
		if err == nil {
			r.latency.observe(time.Since(start))
		}
		return body, err
	}
	f.open = func(offset, length int64) (io.ReadCloser, error) { return f.request(ctx, offset, length) }
	var err error
	if f.size <= wholeFileBytes {
		err = f.fetchWhole(r.alloc)
	} else {
		err = f.fetchEnds(readAhead)
	}
	if err != nil {
		f.close()
		return nil, f.explain(err)
	}
	return f, nil
}

func (f *file) fetchWhole(alloc memory.Allocator) error {
	f.inMemory = pool.Buffer(alloc, int(f.size))
	if _, err := f.open.ReadAt(f.inMemory.Bytes(), 0); err != nil {
		return err
	}
	return f.parseMemory()
}

func (f *file) parseMemory() error {
	f.open = fromMemory(f.inMemory.Bytes(), 0, nothingBeyond)
	return f.parse(f.open)
}

func (f *file) fetchEnds(readAhead bool) error {
	var head []byte
	tail := make([]byte, tailBytes)
	f.first = &stream{open: f.open, end: f.size, probing: !readAhead}
	var both errgroup.Group
	both.Go(func() error {
		_, err := f.open.ReadAt(tail, f.size-tailBytes)
		return err
	})
	both.Go(func() (err error) {
		if err = f.first.connect(0); err == nil {
			head, err = f.first.buffer.Peek(streamBuffer / 2)
		}
		return cutOff(err)
	})
	if err := both.Wait(); err != nil {
		return err
	}
	return f.parse(fromMemory(head, 0, fromMemory(tail, f.size-tailBytes, f.open)))
}

func (f *file) parse(r io.ReaderAt) (err error) {
	defer fault.Internal.Recover(&err, "reading its footer")
	var spans []span
	if f.header, spans, err = readEnvelope(r, f.size); err != nil {
		return err
	}
	for _, s := range spans {
		p, err := openPayload(r, s)
		if err != nil {
			return err
		}
		f.payloads = append(f.payloads, p)
		for _, group := range p.Metadata().RowGroups {
			f.rows += group.NumRows
		}
	}
	return nil
}

func openPayload(r io.ReaderAt, s span) (payload, error) {
	var end [8]byte
	if s.length < int64(len(end)+len(parquetMagic)) {
		return payload{}, io.ErrUnexpectedEOF
	}
	if _, err := r.ReadAt(end[:], s.end()-int64(len(end))); err != nil {
		return payload{}, err
	}
	footerSize := int64(binary.LittleEndian.Uint32(end[:]))
	switch magic := string(end[4:]); {
	case magic == encryptedParquetMagic:
		return payload{}, errEncrypted
	case magic != parquetMagic:
		return payload{}, fmt.Errorf("there is no Parquet footer at byte %d: %w", s.end(), io.ErrUnexpectedEOF)
	case footerSize > min(maxFooterBytes, s.length-int64(len(end))):
		return payload{}, fmt.Errorf("the footer at byte %d claims %d bytes", s.end(), footerSize)
	}
	footer := make([]byte, footerSize+int64(len(end)))
	start := s.length - int64(len(footer))
	if _, err := r.ReadAt(footer, s.offset+start); err != nil {
		return payload{}, err
	}
	if err := checkFooterBounds(footer[:footerSize]); err != nil {
		return payload{}, err
	}
	onlyFooter := fromMemory(footer, start, nothingBeyond)
	skipRest := []parquet.FileOption{
		parquet.SkipMagicBytes(true), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true),
	}
	p, err := parquet.OpenFile(onlyFooter, s.length, skipRest...)
	return payload{p, s}, err
}

// explain names the file in an error, and tells a missing, a cut-off and a corrupt one apart.
func (f *file) explain(err error) error {
	switch {
	case f.ctx.Err() != nil:
		return f.ctx.Err()
	case fault.Is(err, fault.NotFound):
		return fault.DataLoss.Errorf("binlog %s is missing from storage; "+
			"if Milvus compacted it away after this read was planned, plan again", f.url)
	case fault.Is(err, fault.Unsupported):
		return fmt.Errorf("cannot read %s: %w", f.url, err)
	case !fault.Is(err, fault.Internal):
		return err // the store's own, which names the object
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fault.DataLoss.Errorf("binlog %s (%d bytes) is cut off: %w", f.url, f.size, err)
	}
	return fault.DataLoss.Errorf("binlog %s is corrupt: %w", f.url, err)
}

func (f *file) close() {
	if f.first != nil {
		f.first.close()
	}
	if f.ahead != nil {
		f.ahead.dropBefore(f.size)
	}
	pool.Release(f.inMemory)
}

// leaves lists the file's columns in order.
func (p payload) leaves() []*parquet.Column {
	var leaves []*parquet.Column
	for _, top := range p.Root().Columns() {
		leaves = appendLeaves(leaves, top)
	}
	return leaves
}

func appendLeaves(leaves []*parquet.Column, c *parquet.Column) []*parquet.Column {
	if c.Leaf() {
		return append(leaves, c)
	}
	for _, child := range c.Columns() {
		leaves = appendLeaves(leaves, child)
	}
	return leaves
}

// columnOfField finds a field in a column group.
func (p payload) columnOfField(id int64) *parquet.Column {
	for _, top := range p.Root().Columns() {
		if int64(top.ID()) == id {
			return top
		}
	}
	return nil
}
