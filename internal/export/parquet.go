package export

import (
	"io"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/parquetfile"
	"milvusflight/internal/pool"
)

// rowGroupBytes bounds what each reader holds. The writer holds two row groups.
const rowGroupBytes = 32 << 20

func writeParquet(out io.WriteSeeker, schema *arrow.Schema, records Records) error {
	fields := schema.Fields()
	for i := range fields {
		fields[i].Type = portableType(fields[i].Type)
	}
	spark := arrow.NewMetadata([]string{sparkSchemaKey}, []string{sparkSchema(fields)})
	options := parquetfile.Options{Compress: true, ArrowSchema: true}
	writer, err := parquetfile.NewWriter(out, arrow.NewSchema(fields, &spark), pool.New(2*rowGroupBytes), options)
	if err != nil {
		return err
	}
	defer writer.Discard()
	err = records(func(record arrow.Record) error {
		if err := writer.Write(record); err != nil || writer.Held() < rowGroupBytes {
			return err
		}
		return writer.EndRowGroup()
	})
	if err != nil {
		return err
	}
	return writer.Close()
}

// portableType avoids what some reader of Parquet fails on: half floats and fixed-size binary in Spark, and
// fixed-size lists with nulls in Arrow's.
// No value changes, and field metadata still has the Milvus type.
func portableType(t arrow.DataType) arrow.DataType {
	switch t := t.(type) {
	case *arrow.Float16Type:
		return arrow.PrimitiveTypes.Float32
	case *arrow.FixedSizeBinaryType:
		return arrow.BinaryTypes.Binary
	case *arrow.FixedSizeListType:
		return arrow.ListOf(portableType(t.Elem()))
	case *arrow.ListType:
		return arrow.ListOf(portableType(t.Elem()))
	case *arrow.StructType:
		members := t.Fields()
		for i := range members {
			members[i].Type = portableType(members[i].Type)
		}
		return arrow.StructOf(members...)
	}
	return t
}
