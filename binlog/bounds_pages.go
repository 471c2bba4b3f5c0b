package binlog

import (
	"encoding/binary"
	"io"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"milvusflight/internal/fault"
)

// checkAllPageBounds checks every page of a file that is in memory.
// It returns about how much memory decoding them takes.
func (f *file) checkAllPageBounds(alloc memory.Allocator) (needed int64, err error) {
	defer fault.Internal.Recover(&err, "checking its pages")
	for _, in := range f.payloads {
		leaves := in.leaves()
		for _, group := range in.Metadata().RowGroups {
			var pages int64 // the largest of each column
			for i := range group.Columns {
				chunk := &group.Columns[i]
				largest, err := f.checkChunkBounds(alloc, in.chunkSpan(chunk), chunk.MetaData.Codec, leaves[i])
				if err != nil {
					return 0, err
				}
				pages += largest
			}
			needed = max(needed, pages)
		}
	}
	if needed > 2*maxPageBytes {
		return 0, errPageTooLarge
	}
	return 3*needed + 4*windowBytes, nil // a page, its dictionary, and what is made of them
}

// checkChunkBounds returns about how much memory the largest of its pages takes.
func (f *file) checkChunkBounds(
	alloc memory.Allocator, rest span, codec format.CompressionCodec, leaf *parquet.Column,
) (largest int64, err error) {
	if codec != format.Zstd && codec != format.Uncompressed {
		return 0, fault.Unsupported.Errorf("it is compressed with %s, which Milvus does not use", codec)
	}
	if rest.offset < 0 || rest.length < 0 || rest.end() > f.size {
		return 0, io.ErrUnexpectedEOF
	}
	s := &stream{open: f.open, end: f.size}
	defer s.close()
	for rest.length > 0 && f.ctx.Err() == nil {
		if err := checkThriftBounds(f.inMemory.Bytes()[rest.offset:rest.end()]); err != nil {
			return 0, err
		}
		raw, err := readPageHeader(s, &rest)
		if err != nil {
			return 0, err
		}
		largest = max(largest, int64(raw.UncompressedPageSize)+4*int64(raw.values))
		body, err := raw.decompress(alloc, s, codec)
		if err != nil {
			return 0, err
		}
		err = checkPageBounds(raw, body.Bytes(), leaf)
		body.Release()
		if err != nil {
			return 0, err
		}
	}
	return largest, f.ctx.Err()
}

func checkPageBounds(raw *rawPage, data []byte, leaf *parquet.Column) (err error) {
	width := 1
	if leaf.Type().Kind() == parquet.FixedLenByteArray {
		width = leaf.Type().Length()
	}
	if raw.Type == format.DataPageV2 {
		return fault.Unsupported.Errorf("it has version 2 data pages, which Milvus does not write")
	}
	if raw.Type == format.DictionaryPage {
		if raw.values*width > len(data) {
			return errPageRows
		}
		return nil
	}
	for _, top := range []int{leaf.MaxRepetitionLevel(), leaf.MaxDefinitionLevel()} {
		if top == 0 {
			continue
		}
		var levels []byte
		if levels, data, err = splitLevels(raw, data); err != nil {
			return errPageRows
		}
		if top > 3 || !runsFit(levels, min(top, 2), raw.values) {
			return errPageRows
		}
	}
	switch {
	case raw.indexed():
		if len(data) > 0 && !runsFit(data[1:], int(data[0]), raw.values) {
			return errPageRows
		}
	case raw.encoding != format.Plain:
		return fault.Unsupported.Errorf("a page has encoding %s, which Milvus does not use", raw.encoding)
	}
	return nil
}

// runsFit reports whether Parquet's hybrid of run lengths and bit packing stands for about as many values as it should.
func runsFit(runs []byte, bitWidth, values int) bool {
	left := uint64(values) + 512 // the last packed run is padded
	for len(runs) > 0 {
		header, n := binary.Uvarint(runs)
		if n <= 0 || header>>1 > left {
			return false
		}
		count, size := header>>1, uint64(bitWidth+7)/8
		if header&1 == 1 {
			count, size = count*8, count*uint64(bitWidth)
		}
		if count > left || count == 0 {
			return false
		}
		left, runs = left-count, runs[min(uint64(n)+size, uint64(len(runs))):]
	}
	return true
}
