package binlog

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/format"

	"milvusflight/internal/column"
	"milvusflight/internal/fault"
	"milvusflight/internal/pool"
)

// directPages decodes a column of dense vectors. It decompresses each page straight into the buffer that records
// share and gRPC sends, and passes over unwanted pages without fetching them. libraryPages is its reference.
type directPages struct {
	alloc    memory.Allocator
	stream   *stream
	rest     span
	width    int
	optional bool
	codec    format.CompressionCodec
	largest  int // of the pages so far

	dictionaryPage *rawPage // fetched when first needed, if rows were being passed over
	dictionary     *memory.Buffer
	current        *memory.Buffer
	levels         []byte
	indexes        []int32
	first          *column.Page // decoded, and not yet given
}

func suitsDirectPages(leaf *parquet.Column, meta *format.ColumnMetaData) bool {
	known := []format.Encoding{format.Plain, format.RLE, format.BitPacked, oldDictionary, format.RLEDictionary}
	unknown := func(e format.Encoding) bool { return !slices.Contains(known, e) }
	fixedWidth := leaf.Type().Kind() == parquet.FixedLenByteArray
	flat := leaf.MaxRepetitionLevel() == 0 && leaf.MaxDefinitionLevel() <= 1
	knownCodec := meta.Codec == format.Zstd || meta.Codec == format.Uncompressed
	return fixedWidth && flat && knownCodec && !slices.ContainsFunc(meta.Encoding, unknown)
}

func newDirectPages(
	alloc memory.Allocator, s *stream, chunk span, leaf *parquet.Column, codec format.CompressionCodec,
) *directPages {
	return &directPages{
		alloc: alloc, stream: s, rest: chunk, codec: codec,
		width: leaf.Type().Length(), optional: leaf.MaxDefinitionLevel() > 0,
	}
}

func (d *directPages) next(skip int64) (page column.Page, skipped int64, err error) {
	if first := d.first; first != nil {
		d.first = nil
		return *first, 0, nil
	}
	pool.Release(d.current)
	d.current = nil
	for {
		raw, err := d.nextHeader()
		switch {
		case err != nil:
			return page, skipped, err
		case raw.Type == format.DictionaryPage:
			if d.dictionaryPage = raw; skip < int64(raw.values) {
				if err := d.loadDictionary(); err != nil {
					return page, skipped, err
				}
			}
		case skipped+int64(raw.values) <= skip:
			skipped += int64(raw.values)
		default:
			page, err = d.decode(raw)
			return page, skipped, err
		}
	}
}

// nextHeader gives a chunk's last page as much room as the others. With a buffer of its own size for each, the pool
// would fill up with sizes that are seldom asked for again.
func (d *directPages) nextHeader() (*rawPage, error) {
	raw, err := readPageHeader(d.stream, &d.rest)
	if err == nil && !raw.indexed() {
		d.largest = max(d.largest, int(raw.UncompressedPageSize))
		raw.room = d.largest
	}
	return raw, err
}

// decodeFirst does the work of the first next beforehand.
func (d *directPages) decodeFirst() error {
	page, _, err := d.next(0)
	if err == io.EOF { //nolint:errorlint // only the bare value is a clean end
		return errPageRows
	}
	d.first = &page
	return err
}

func (d *directPages) loadDictionary() (err error) {
	if d.dictionaryPage == nil {
		return errors.New("a page refers to a dictionary that is not there")
	}
	if d.dictionary == nil {
		d.dictionary, err = d.dictionaryPage.fetch(d.alloc, d.stream, d.codec)
	}
	return err
}

func (d *directPages) decode(raw *rawPage) (page column.Page, err error) {
	if raw.indexed() {
		err = d.loadDictionary()
	} else { // Milvus's writers never go back to their dictionary; if another does, it is fetched again
		pool.Release(d.dictionary)
		d.dictionary = nil
	}
	if err != nil {
		return page, err
	}
	if d.current, err = raw.fetch(d.alloc, d.stream, d.codec); err != nil {
		return page, err
	}
	page = column.Page{Rows: raw.values, Stored: column.Stored{Width: d.width}}
	data := d.current.Bytes()
	if d.optional {
		var levels []byte
		if levels, data, err = splitLevels(raw, data); err != nil {
			return page, err
		}
		if d.levels, err = (&rle.Encoding{BitWidth: 1}).DecodeLevels(d.levels[:0], levels); err != nil {
			return page, err
		}
		if len(d.levels) < raw.values {
			return page, errPageRows
		}
		d.levels = d.levels[:raw.values]
		if bytes.IndexByte(d.levels, 0) >= 0 {
			page.Present = d.levels
		}
	}
	switch {
	case raw.indexed():
		page.Owner, page.Indexes = d.dictionary, []int32{}
		if len(data) > 0 {
			if d.indexes, err = parquet.RLEDictionary.DecodeInt32(d.indexes[:0], data); err != nil {
				return page, err
			}
		}
		if len(data) > 0 && len(d.indexes) > 0 {
			page.Indexes = d.indexes
		}
	case raw.encoding == format.Plain:
		whole := d.current
		d.current = memory.SliceBuffer(whole, whole.Len()-len(data), len(data))
		whole.Release()
		page.Owner = d.current
	default:
		return page, fault.Unsupported.Errorf("a page of vectors has encoding %s", raw.encoding)
	}
	page.Data = page.Owner.Bytes()
	return page, nil
}

func (d *directPages) close() { pool.Release(d.current, d.dictionary) }
