// Package parquetfile writes Arrow records as Parquet that any reader takes: plain values in version 1 pages.
//
// Arrow's writer gives the schema and metadata. The pages are made here, since the libraries spend two levels on each
// element of a list, which is most of what writing vectors costs. Here a list takes two runs, whatever its length.
package parquetfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"runtime"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	arrowparquet "github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
	"golang.org/x/sync/errgroup"
)

const magic = "PAR1"

// Options say what a file has beyond its rows.
type Options struct {
	Compress    bool // with Snappy, all but lists of floats, which do not shrink
	ArrowSchema bool // and with it the metadata of fields
}

// Writer writes one file. A row group goes out in the background while the next is filled.
// Its methods are for one goroutine, which ends with Close or Discard.
type Writer struct {
	leaves   []*leaf
	compress bool
	rows     int64 // of the open row group
	ended    int64 // bytes, before compression, of the row groups before it

	flushing errgroup.Group // until it is waited for, it owns the rest
	out      *bufio.Writer
	offset   int64
	footer   format.FileMetaData
}

// NewWriter starts a file of this schema. A record may have a fixed-size list or binary where the schema has one of any
// size, and half floats where it has floats. Pages are held in memory from alloc.
func NewWriter(out io.Writer, schema *arrow.Schema, alloc memory.Allocator, options Options) (*Writer, error) {
	empty, err := emptyFile(schema, options)
	if err != nil {
		return nil, err
	}
	w := &Writer{
		out: bufio.NewWriterSize(out, 64<<10), compress: options.Compress,
		offset: int64(len(magic)), footer: *empty.Metadata(),
	}
	for column, node := range empty.Root().Columns() {
		w.leaves = append(w.leaves, leavesOf(node, leaf{column: column}, alloc)...)
	}
	_, err = w.out.WriteString(magic)
	return w, err
}

func emptyFile(schema *arrow.Schema, options Options) (*parquet.File, error) {
	var file bytes.Buffer
	arrowProperties := pqarrow.DefaultWriterProps()
	if options.ArrowSchema {
		arrowProperties = pqarrow.NewArrowWriterProperties(pqarrow.WithStoreSchema())
	}
	properties := arrowparquet.NewWriterProperties(arrowparquet.WithCreatedBy("milvus-flight"))
	writer, err := pqarrow.NewFileWriter(schema, &file, properties, arrowProperties)
	if err != nil {
		return nil, err
	}
	if err := writer.Close(); err != nil {
		return nil, err
	}
	return parquet.OpenFile(bytes.NewReader(file.Bytes()), int64(file.Len()))
}

// Write adds rows to the open row group. It keeps nothing of the record.
func (w *Writer) Write(record arrow.Record) error {
	for _, l := range w.leaves {
		if err := l.add(record.Column(l.column)); err != nil {
			return err
		}
	}
	w.rows += record.NumRows()
	return nil
}

// Held is the size of the open row group.
func (w *Writer) Held() (bytes int64) {
	for _, l := range w.leaves {
		bytes += l.held()
	}
	return bytes
}

// Size is about that of the file so far, were it not compressed.
func (w *Writer) Size() int64 { return w.ended + w.Held() }

// EndRowGroup starts to write the open row group, once the one before it is out.
func (w *Writer) EndRowGroup() error {
	if err := w.flushing.Wait(); err != nil || w.rows == 0 {
		return err
	}
	w.ended += w.Held()
	chunks, rows := make([]*chunk, len(w.leaves)), w.rows
	for i, l := range w.leaves {
		chunks[i] = l.takeChunk()
	}
	w.rows = 0
	w.flushing.Go(func() error { return w.writeRowGroup(chunks, rows) })
	return nil
}

// writeRowGroup releases the chunks.
func (w *Writer) writeRowGroup(chunks []*chunk, rows int64) (err error) {
	var compressing errgroup.Group
	compressing.SetLimit(runtime.GOMAXPROCS(0))
	for _, c := range chunks {
		defer c.release()
		if w.compress && c.compressible {
			c.compress(&compressing)
		}
	}
	_ = compressing.Wait() // which cannot fail
	group := format.RowGroup{NumRows: rows, FileOffset: w.offset, Ordinal: int16(len(w.footer.RowGroups))}
	for _, c := range chunks {
		if err := c.writeTo(w.out, w.offset); err != nil {
			return err
		}
		group.Columns = append(group.Columns, format.ColumnChunk{FileOffset: w.offset, MetaData: c.meta})
		group.TotalByteSize += c.meta.TotalUncompressedSize
		group.TotalCompressedSize += c.meta.TotalCompressedSize
		w.offset += c.meta.TotalCompressedSize
	}
	w.footer.RowGroups, w.footer.NumRows = append(w.footer.RowGroups, group), w.footer.NumRows+rows
	return nil
}

// Close ends the file, and leaves its destination open.
func (w *Writer) Close() error {
	defer w.Discard()
	if err := w.EndRowGroup(); err != nil {
		return err
	}
	if err := w.flushing.Wait(); err != nil {
		return err
	}
	footer, err := thrift.Marshal(new(thrift.CompactProtocol), &w.footer)
	if err != nil {
		return err
	}
	footer = append(binary.LittleEndian.AppendUint32(footer, uint32(len(footer))), magic...)
	if _, err := w.out.Write(footer); err != nil {
		return err
	}
	return w.out.Flush()
}

// Discard gives back all memory. It may follow Close.
func (w *Writer) Discard() {
	_ = w.flushing.Wait()
	for _, l := range w.leaves {
		l.takeChunk().release()
	}
}
