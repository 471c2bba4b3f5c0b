package parquetfile

import (
	"io"
	"math"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/klauspost/compress/s2"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
	"golang.org/x/sync/errgroup"

	"milvusflight/internal/fault"
)

// page is a finished data page.
type page struct {
	alloc          memory.Allocator
	count, nulls   int
	plainSize      int
	levels, values []byte
	held           []byte // what values lies in, from alloc; or nil
}

func (p *page) compress() {
	plain := p.values
	if len(p.levels) > 0 {
		plain = p.alloc.Allocate(p.plainSize)
		defer p.alloc.Free(plain)
		copy(plain[copy(plain, p.levels):], p.values)
	}
	room := p.alloc.Allocate(s2.MaxEncodedLen(len(plain)))
	compressed := s2.EncodeSnappy(room, plain)
	p.release()
	p.levels, p.values, p.held = nil, compressed, room
}

func (p *page) release() {
	if p.held != nil {
		p.alloc.Free(p.held)
	}
}

// chunk is the pages of one column in one row group.
type chunk struct {
	meta         format.ColumnMetaData
	pages        []*page
	bytes        int64
	compressible bool
}

// add takes over the page.
func (c *chunk) add(p *page) {
	c.pages, c.bytes = append(c.pages, p), c.bytes+int64(p.plainSize)
	c.meta.NumValues += int64(p.count)
	c.meta.Statistics.NullCount += int64(p.nulls)
}

func (c *chunk) compress(workers *errgroup.Group) {
	c.meta.Codec = format.Snappy
	for _, p := range c.pages {
		workers.Go(func() error {
			p.compress()
			return nil
		})
	}
}

// writeTo also completes meta, for a chunk that starts at this offset.
func (c *chunk) writeTo(out io.Writer, offset int64) error {
	c.meta.DataPageOffset = offset
	for _, p := range c.pages {
		size := len(p.levels) + len(p.values)
		if max(size, p.plainSize, p.count) > math.MaxInt32 {
			return fault.Exhausted.Errorf("one batch of column %q is too large for Parquet", c.meta.PathInSchema[0])
		}
		header, err := thrift.Marshal(new(thrift.CompactProtocol), &format.PageHeader{
			Type: format.DataPage, UncompressedPageSize: int32(p.plainSize), CompressedPageSize: int32(size),
			DataPageHeader: thrift.New(format.DataPageHeader{
				NumValues: int32(p.count), Statistics: format.Statistics{NullCount: int64(p.nulls)},
				Encoding: format.Plain, DefinitionLevelEncoding: format.RLE, RepetitionLevelEncoding: format.RLE,
			}),
		})
		if err != nil {
			return err
		}
		for _, part := range [][]byte{header, p.levels, p.values} {
			if _, err := out.Write(part); err != nil {
				return err
			}
		}
		c.meta.TotalCompressedSize += int64(len(header) + size)
		c.meta.TotalUncompressedSize += int64(len(header) + p.plainSize)
	}
	return nil
}

func (c *chunk) release() {
	for _, p := range c.pages {
		p.release()
	}
}
