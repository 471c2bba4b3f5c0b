package datafile

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/file"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"

	"milvusflight/internal/schema"
	"milvusflight/internal/wire"
)

// batchBytes is about the size of a record that is made from Parquet or JSON.
const batchBytes = 4 << 20

// Where the writers of Parquet keep their own schemas, and with them field metadata.
const (
	arrowSchemaKey = "ARROW:schema"
	sparkSchemaKey = "org.apache.spark.sql.parquet.row.metadata"
)

type parquetFormat struct{}

// openParquet returns a reader of plain types, and each column's metadata. The library is not shown the stored Arrow
// schema: it fails on some of its types, and shifts the values of a fixed-size list that has nulls.
func openParquet(in source) (*pqarrow.FileReader, map[string]arrow.Metadata, error) {
	properties := parquet.NewReaderProperties(memory.DefaultAllocator)
	properties.BufferedStreamEnabled, properties.BufferSize = true, 256<<10 // a row group can hold gigabytes
	reader, err := file.NewParquetReader(in, file.WithReadProps(properties))
	if err != nil {
		return nil, nil, fmt.Errorf("it is not a whole Parquet file: %w", err)
	}
	footer := map[string]string{}
	for _, pair := range reader.MetaData().KeyValueMetadata() {
		footer[pair.Key], pair.Key = pair.GetValue(), ""
	}
	metadata := sparkMetadata(footer[sparkSchemaKey])
	stream, _ := base64.StdEncoding.DecodeString(footer[arrowSchemaKey])
	if stored, err := wire.ParseSchema(stream); err == nil {
		for _, f := range stored.Fields() {
			metadata[f.Name] = storedMetadata(f)
		}
	}
	records, err := pqarrow.NewFileReader(reader, pqarrow.ArrowReadProperties{}, memory.DefaultAllocator)
	return records, metadata, err
}

// storedMetadata keeps what a fixed-size list of floats says by its type: that it is a vector.
func storedMetadata(column arrow.Field) arrow.Metadata {
	list, fixed := column.Type.(*arrow.FixedSizeListType)
	fixedFloats := fixed && arrow.IsFloating(list.Elem().ID())
	if f, err := schema.FromMetadata(column); err != nil || f.Type != 0 || !fixedFloats {
		return column.Metadata
	}
	return (&schema.Field{Type: schema.FloatVector, Dim: int(list.Len())}).ArrowField(false).Metadata
}

func sparkMetadata(text string) map[string]arrow.Metadata {
	var stored struct {
		Fields []struct {
			Name     string
			Metadata map[string]any
		}
	}
	_ = json.Unmarshal([]byte(text), &stored) // most files have none
	all := map[string]arrow.Metadata{}
	for _, f := range stored.Fields {
		pairs := map[string]string{}
		for key, value := range f.Metadata {
			pairs[key] = fmt.Sprint(value)
		}
		all[f.Name] = arrow.MetadataFrom(pairs)
	}
	return all
}

func (parquetFormat) schema(in source) (*arrow.Schema, error) {
	reader, metadata, err := openParquet(in)
	if err != nil {
		return nil, err
	}
	// The types of the records differ in small ways from those that FileReader.Schema gives.
	records, err := reader.GetRecordReader(context.Background(), nil, []int{})
	if err != nil {
		return nil, err
	}
	defer records.Release()
	fields := records.Schema().Fields()
	for i := range fields {
		fields[i].Metadata = metadata[fields[i].Name]
	}
	return arrow.NewSchema(fields, nil), nil
}

func (parquetFormat) read(in source, s *arrow.Schema, visit func(Batch) error) error {
	reader, _, err := openParquet(in)
	if err != nil {
		return err
	}
	for group := range reader.ParquetReader().NumRowGroups() {
		if err := readRowGroup(reader, group, s, visit); err != nil {
			return err
		}
	}
	return nil
}

func readRowGroup(reader *pqarrow.FileReader, group int, s *arrow.Schema, visit func(Batch) error) error {
	about := reader.ParquetReader().MetaData().RowGroup(group)
	left, size := about.NumRows(), about.TotalByteSize()
	if left == 0 {
		return nil
	}
	for i := range about.NumColumns() { // values that are encoded well take more room once they are read
		if chunk, err := about.ColumnChunk(i); err == nil {
			size += 4 * chunk.NumValues()
		}
	}
	reader.Props.BatchSize = max(1, min(batchBytes/(size/left+1), 16<<10))
	records, err := reader.GetRecordReader(context.Background(), nil, []int{group})
	if err != nil {
		return err
	}
	defer records.Release()
	for records.Next() {
		left -= records.Record().NumRows()
		record := array.NewRecord(s, records.Record().Columns(), records.Record().NumRows())
		if err := visit(Batch{Record: record}); err != nil {
			return err
		}
	}
	if err := records.Err(); err != nil && !errors.Is(err, io.EOF) {
		return fmt.Errorf("row group %d is damaged: %w", group, err)
	}
	if left != 0 {
		return fmt.Errorf("row group %d is damaged: it gave %d of its %d rows",
			group, about.NumRows()-left, about.NumRows())
	}
	return nil
}
