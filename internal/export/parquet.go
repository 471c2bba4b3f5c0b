package export

import (
	"bufio"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/compress"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"

	"milvusflight/internal/pool"
)

// rowGroupBytes bounds what the writer, and later each reader, holds.
const rowGroupBytes = 64 << 20

func writeParquet(out io.WriteSeeker, schema *arrow.Schema, records Records) error {
	fields := schema.Fields()
	for i := range fields {
		fields[i].Type = portableType(fields[i].Type)
	}
	spark := arrow.NewMetadata([]string{sparkSchemaKey}, []string{sparkSchema(fields)})
	schema = arrow.NewSchema(fields, &spark)
	// A dictionary of vector elements never pays, and is most of the time that writing them takes.
	options := []parquet.WriterProperty{
		parquet.WithCompression(compress.Codecs.Snappy),
		parquet.WithDictionaryDefault(false),
		parquet.WithBatchSize(16 << 10),
		parquet.WithCreatedBy("milvus-flight"),
	}
	for _, f := range fields {
		if f.Type.ID() == arrow.STRING {
			options = append(options, parquet.WithDictionaryFor(f.Name, true))
		}
	}
	buffered := bufio.NewWriterSize(out, 1<<20)
	storeSchema := pqarrow.NewArrowWriterProperties(pqarrow.WithStoreSchema())
	writer, err := pqarrow.NewFileWriter(schema, buffered, parquet.NewWriterProperties(options...), storeSchema)
	if err != nil {
		return err
	}
	held := 0
	err = records(func(record arrow.Record) error {
		if held >= rowGroupBytes {
			writer.NewBufferedRowGroup()
			held = 0
		}
		columns := make([]arrow.Array, len(fields))
		for i, column := range record.Columns() {
			data := portable(column.Data(), fields[i].Type)
			columns[i], held = array.MakeFromData(data), held+bytesOf(data)
			data.Release()
		}
		defer pool.ReleaseAll(columns)
		converted := array.NewRecord(schema, columns, record.NumRows())
		defer converted.Release()
		return writer.WriteBuffered(converted)
	})
	if err != nil {
		return err
	}
	if err := writer.Close(); err != nil {
		return err
	}
	return buffered.Flush()
}

func bytesOf(data arrow.ArrayData) (bytes int) {
	for _, b := range data.Buffers() {
		if b != nil {
			bytes += b.Len()
		}
	}
	for _, child := range data.Children() {
		bytes += bytesOf(child)
	}
	return bytes
}
