package binlog

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sync"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"milvusflight/internal/fault"
	"milvusflight/internal/pool"
)

// A page is 1,024 vectors, which at Milvus's largest dimension take 128 MiB.
const (
	maxPageBytes  = 256 << 20
	maxPageValues = 1 << 26
)

const oldDictionary = format.PlainDictionary //nolint:staticcheck // older writers use it

var errPageTooLarge = fault.Unsupported.Errorf("a page holds more than %d MiB or %d values",
	maxPageBytes>>20, maxPageValues)

// rawPage is a page's header, whichever version it has, and where its body lies.
type rawPage struct {
	format.PageHeader
	body     span
	values   int
	encoding format.Encoding
	room     int // if more than its size, that of the buffer to decompress it into
	levels   int // bytes at the start of a version 2 page, which are not compressed
}

// readPageHeader reads the header at the start of rest, and moves rest past the page.
func readPageHeader(s *stream, rest *span) (*rawPage, error) {
	if rest.length <= 0 {
		return nil, io.EOF
	}
	if err := s.seek(rest.offset); err != nil {
		return nil, err
	}
	p := &rawPage{}
	if err := thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(s)).Decode(&p.PageHeader); err != nil {
		return nil, fmt.Errorf("the page header at byte %d: %w", rest.offset, cutOff(err))
	}
	switch v1, v2, dictionary := p.DataPageHeader.V, p.DataPageHeaderV2.V, p.DictionaryPageHeader.V; p.Type {
	case format.DataPage:
		p.values, p.encoding = int(v1.NumValues), v1.Encoding
	case format.DataPageV2:
		p.values, p.encoding = int(v2.NumValues), v2.Encoding
		p.levels = int(v2.DefinitionLevelsByteLength) + int(v2.RepetitionLevelsByteLength)
	case format.DictionaryPage:
		p.values, p.encoding = int(dictionary.NumValues), format.Plain
	default:
		return nil, fmt.Errorf("the page at byte %d has type %d", rest.offset, p.Type)
	}
	p.body = span{s.position, int64(p.CompressedPageSize)}
	levelsFit := p.levels >= 0 && p.levels <= int(min(p.CompressedPageSize, p.UncompressedPageSize))
	if p.values < 0 || !levelsFit || p.body.end() > rest.end() {
		return nil, fmt.Errorf("the page at byte %d claims impossible sizes", rest.offset)
	}
	if max(p.CompressedPageSize, p.UncompressedPageSize) > maxPageBytes || p.values > maxPageValues {
		return nil, errPageTooLarge
	}
	*rest = span{p.body.end(), rest.end() - p.body.end()}
	return p, nil
}

func (p *rawPage) indexed() bool {
	return p.encoding == format.RLEDictionary || p.encoding == oldDictionary
}

var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true))
})

// minRawBytes keeps small pages from the shortcut for raw frames, since giving that up takes a new request.
const minRawBytes = 64 << 10

// fetch returns a page's body, decompressed. The caller releases it.
func (p *rawPage) fetch(alloc memory.Allocator, s *stream, codec format.CompressionCodec) (*memory.Buffer, error) {
	size := int64(p.UncompressedPageSize)
	bareFrame := codec == format.Zstd && p.CRC == 0 && p.Type != format.DataPageV2
	mayBeRaw := size >= minRawBytes && p.body.length > size
	if !bareFrame || !mayBeRaw {
		return p.decompress(alloc, s, codec)
	}
	if err := s.seek(p.body.offset); err != nil {
		return nil, err
	}
	plain := p.newBuffer(alloc)
	ok, err := readRawFrame(&io.LimitedReader{R: s, N: p.body.length}, plain.Bytes())
	if ok && err == nil {
		return plain, nil
	}
	if plain.Release(); err != nil {
		return nil, fmt.Errorf("the page at byte %d: %w", p.body.offset, err)
	}
	return p.decompress(alloc, s, codec)
}

// newBuffer has the page's size. The caller releases it.
func (p *rawPage) newBuffer(alloc memory.Allocator) *memory.Buffer {
	size := int(p.UncompressedPageSize)
	whole := pool.Buffer(alloc, max(size, p.room))
	defer whole.Release()
	return memory.SliceBuffer(whole, 0, size)
}

// decompress is fetch for any page.
func (p *rawPage) decompress(alloc memory.Allocator, s *stream, codec format.CompressionCodec) (*memory.Buffer, error) {
	stored, err := s.buffered(alloc, p.body)
	if err != nil {
		return nil, err
	}
	defer stored.Release()
	if p.CRC != 0 && uint32(p.CRC) != crc32.ChecksumIEEE(stored.Bytes()) {
		return nil, fmt.Errorf("the page at byte %d fails its checksum", p.body.offset)
	}
	if flag := p.DataPageHeaderV2.V.IsCompressed; codec == format.Uncompressed || flag.Valid && !flag.V {
		stored.Retain()
		return stored, nil
	}
	decoder, err := zstdDecoder()
	if err != nil {
		return nil, err
	}
	plain := p.newBuffer(alloc)
	target := plain.Bytes()[copy(plain.Bytes(), stored.Bytes()[:p.levels]):]
	decoded, err := decoder.DecodeAll(stored.Bytes()[p.levels:], target[:0])
	if err == nil && len(decoded) != len(target) {
		err = errors.New("it is not the size that its header gives")
	}
	if err != nil {
		plain.Release()
		//nolint:errorlint // zstd's "unexpected EOF" is no cut-off file
		return nil, fmt.Errorf("the page at byte %d: %v", p.body.offset, err)
	}
	if len(decoded) > 0 && &decoded[0] != &target[0] {
		copy(target, decoded)
	}
	return plain, nil
}

// splitLevels cuts one run of levels off the front of a page.
func splitLevels(raw *rawPage, data []byte) (levels, rest []byte, err error) {
	if raw.Type == format.DataPageV2 {
		return data[:raw.levels], data[raw.levels:], nil
	}
	if len(data) < 4 || int64(binary.LittleEndian.Uint32(data)) > int64(len(data)-4) {
		return nil, nil, errors.New("a page's levels run past its end")
	}
	end := 4 + binary.LittleEndian.Uint32(data)
	return data[4:end], data[end:], nil
}
