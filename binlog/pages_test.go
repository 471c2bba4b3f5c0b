package binlog

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/compress"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"
	parquetgo "github.com/parquet-go/parquet-go"

	"milvusflight/internal/check"
	"milvusflight/internal/column"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

// drain returns each row after the first skip, with nil for a null.
func drain(t *testing.T, source pageSource, skip int64) (rows []any) {
	defer source.close()
	for {
		page, skipped, err := source.next(skip)
		if err == io.EOF { //nolint:errorlint // only the bare value is a clean end
			return rows
		}
		check.OK(t, err)
		n := min(skip-skipped, int64(page.Rows))
		skip -= skipped + n
		for page.Skip(int(n)); page.Rows > 0; {
			v := page.Take(memory.DefaultAllocator, 1, []column.Run{{Len: 1}})
			if rows = append(rows, nil); v.Nulls == 0 {
				rows[len(rows)-1] = slices.Clone(v.Data.Bytes())
			}
			v.Release()
		}
	}
}

func TestDirectPagesAgreeWithTheLibrary(t *testing.T) {
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 0))
		nullable, distinct := r.IntN(2) == 0, 1+r.IntN(400)
		values := make([]any, 1+r.IntN(600))
		for i := range values {
			if !nullable || r.IntN(4) > 0 {
				values[i] = fmt.Appendf(nil, "%16d", r.IntN(distinct))
			}
		}
		stored := fixture.Stored(&schema.Field{Type: schema.BinaryVector, Dim: 128}, values)
		s := arrow.NewSchema([]arrow.Field{{Name: "val", Type: stored.DataType(), Nullable: nullable}}, nil)
		var data bytes.Buffer
		codecs := []compress.Compression{compress.Codecs.Zstd, compress.Codecs.Uncompressed}
		writer, err := pqarrow.NewFileWriter(s, &data, parquet.NewWriterProperties(
			parquet.WithCompression(codecs[r.IntN(2)]),
			parquet.WithDictionaryDefault(r.IntN(4) > 0),
			parquet.WithDictionaryPageSizeLimit(1024), parquet.WithDataPageSize(256), parquet.WithBatchSize(32),
		), pqarrow.DefaultWriterProps())
		check.OK(t, err)
		check.OK(t, writer.Write(array.NewRecord(s, []arrow.Array{stored}, -1)))
		check.OK(t, writer.Close())

		f := &file{ctx: context.Background(), size: int64(data.Len()), inMemory: memory.NewBufferBytes(data.Bytes())}
		check.OK(t, f.parseMemory())
		in, skip := f.payloads[0], r.IntN(len(values))
		chunk, leaf := &in.Metadata().RowGroups[0].Columns[0], in.leaves()[0]
		if !suitsDirectPages(leaf, &chunk.MetaData) {
			t.Fatalf("seed %d: encodings %v are left to the library", seed, chunk.MetaData.Encoding)
		}
		whole := &stream{open: f.open, end: f.size}
		libraryChunk := in.RowGroups()[0].ColumnChunks()[0].(*parquetgo.FileColumnChunk)
		for name, source := range map[string]pageSource{
			"direct":  newDirectPages(check.Allocator(t), whole, in.chunkSpan(chunk), leaf, chunk.MetaData.Codec),
			"library": newLibraryPages(libraryChunk.PagesFrom(bytes.NewReader(data.Bytes())), leaf),
		} {
			if got := drain(t, source, int64(skip)); fmt.Sprint(got) != fmt.Sprint(values[skip:]) {
				t.Fatalf("seed %d: %s pages give %d rows that are not the %d written",
					seed, name, len(got), len(values)-skip)
			}
		}
	}
}

func TestMaskRunsAreItsSetBits(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 1))
		from, keep, density := r.Int64N(100), make([]bool, 1+r.IntN(300)), []float64{0, 0.02, 0.5, 0.98, 1}[r.IntN(5)]
		for i := range keep {
			keep[i] = r.Float64() < density
		}
		m, start := newRowMask(from, from+int64(len(keep))), r.IntN(len(keep))
		m.set(from, keep[:start])
		m.set(from+int64(start), keep[start:])
		got := make([]bool, len(keep)-start)
		for _, run := range m.appendRuns(nil, from+int64(start), len(got)) {
			copy(got[run.Start:], slices.Repeat([]bool{true}, run.Len))
		}
		if !slices.Equal(got, keep[start:]) {
			t.Fatalf("seed %d: the runs stand for %v, not %v", seed, got, keep[start:])
		}
	}
}
