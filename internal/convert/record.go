package convert

import (
	"encoding/binary"
	"math"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/schema"
)

// importType is the one form of a field that the bulk import of every Milvus with that type takes.
func importType(f *schema.Field) arrow.DataType {
	switch f.Type {
	case schema.FloatVector:
		return arrow.ListOf(arrow.PrimitiveTypes.Float32)
	case schema.Int8Vector:
		return arrow.ListOf(arrow.PrimitiveTypes.Int8)
	case schema.BinaryVector, schema.Float16Vector, schema.BFloat16Vector:
		return arrow.ListOf(arrow.PrimitiveTypes.Uint8)
	case schema.SparseVector, schema.Timestamptz:
		return arrow.BinaryTypes.String
	case schema.Array, schema.ArrayOfVector:
		return arrow.ListOf(importType(f.Element()))
	case schema.StructArray:
		members := make([]arrow.Field, len(f.Fields))
		for i, member := range f.Fields {
			members[i] = arrow.Field{Name: member.Name, Type: importType(member.Element()), Nullable: true}
		}
		return arrow.ListOf(arrow.StructOf(members...))
	}
	return f.ArrowType(false)
}

// ImportRecord copies the rows into a record to be written as Parquet for bulk import. The caller releases it.
func (b *Batch) ImportRecord(alloc memory.Allocator) arrow.Record {
	fields := make([]arrow.Field, len(b.columns))
	for i, c := range b.columns {
		fields[i] = arrow.Field{Name: c.field.Name, Type: importType(c.field), Nullable: true}
	}
	builder := array.NewRecordBuilder(alloc, arrow.NewSchema(fields, nil))
	defer builder.Release()
	for i, c := range b.columns {
		out, at := builder.Field(i), 0
		if !optional(c.field) {
			build(out, c, 0, b.rows)
		}
		for _, valid := range c.valid {
			if valid {
				build(out, c, at, at+1)
				at++
			} else {
				out.AppendNull()
			}
		}
	}
	return builder.NewRecord()
}

// build appends values lo to hi.
func build(out array.Builder, c *column, lo, hi int) {
	switch out := out.(type) {
	case *array.BooleanBuilder:
		for _, v := range c.bytes(lo, hi) {
			out.Append(v != 0)
		}
	case *array.Int8Builder:
		for _, v := range view[int32](c.bytes(lo, hi)) {
			out.Append(int8(v))
		}
	case *array.Int16Builder:
		for _, v := range view[int32](c.bytes(lo, hi)) {
			out.Append(int16(v))
		}
	case *array.Int32Builder:
		out.AppendValues(view[int32](c.bytes(lo, hi)), nil)
	case *array.Int64Builder:
		out.AppendValues(view[int64](c.bytes(lo, hi)), nil)
	case *array.Float32Builder:
		out.AppendValues(view[float32](c.bytes(lo, hi)), nil)
	case *array.Float64Builder:
		out.AppendValues(view[float64](c.bytes(lo, hi)), nil)
	case *array.StringBuilder:
		for i := lo; i < hi; i++ {
			value := c.value(i)
			if c.field.Type == schema.SparseVector {
				value = sparseText(value)
			}
			out.BinaryBuilder.Append(value)
		}
	case *array.ListBuilder:
		if schema.IsDense(c.field.Type) {
			out.ValueBuilder().Reserve((hi - lo) * c.field.Dim)
		}
		for i := lo; i < hi; i++ {
			out.Append(true)
			buildList(out.ValueBuilder(), c, i)
		}
	}
}

// buildList appends what is inside value i.
func buildList(out array.Builder, c *column, i int) {
	if c.elements != nil {
		lo, hi := c.span(i, i+1)
		build(out, c.elements, lo, hi)
		return
	}
	switch out := out.(type) {
	case *array.Float32Builder:
		out.AppendValues(view[float32](c.value(i)), nil)
	case *array.Int8Builder:
		out.AppendValues(view[int8](c.value(i)), nil)
	case *array.Uint8Builder:
		out.AppendValues(c.value(i), nil)
	case *array.StructBuilder:
		lo, hi := c.members[0].span(i, i+1)
		for range hi - lo {
			out.Append(true)
		}
		for m, member := range c.members {
			buildList(out.FieldBuilder(m), member, i)
		}
	}
}

func sparseText(row []byte) []byte {
	buf := []byte{'{'}
	for ; len(row) > 0; row = row[8:] {
		buf = strconv.AppendUint(append(separate(buf), '"'), uint64(binary.LittleEndian.Uint32(row)), 10)
		value := math.Float32frombits(binary.LittleEndian.Uint32(row[4:]))
		buf = strconv.AppendFloat(append(buf, '"', ':'), float64(value), 'g', -1, 32)
	}
	return append(buf, '}')
}
