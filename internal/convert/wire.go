package convert

import (
	"encoding/binary"

	"google.golang.org/protobuf/encoding/protowire"

	"milvusflight/internal/schema"
)

// Requests are encoded here because protobuf-go marshals a float vector one element at a time, while its packed
// form is the very bytes that Arrow holds. The numbers are those of Milvus's milvus.proto and schema.proto.
const (
	requestFieldsData = 5 // the same in InsertRequest and UpsertRequest
	requestNumRows    = 7

	fieldType         = 1 // FieldData
	fieldName         = 2
	fieldScalars      = 3
	fieldVectors      = 4
	fieldIsDynamic    = 6
	fieldValidData    = 7
	fieldStructArrays = 8

	listData         = 1 // in every message that is a list of values
	scalarArray      = 8 // ScalarField
	arrayElementType = 2 // ArrayArray
	vectorDim        = 1 // VectorField and VectorArray
	vectorArray      = 8
	sparseDim        = 2 // SparseFloatArray
	vectorsData      = 2 // VectorArray
	vectorsType      = 3
)

// members has the member of ScalarField or VectorField that carries each type.
var members = map[schema.Type]protowire.Number{
	schema.Bool: 1, schema.Int8: 2, schema.Int16: 2, schema.Int32: 2, schema.Int64: 3,
	schema.Float: 4, schema.Double: 5,
	schema.String: 6, schema.VarChar: 6, schema.Text: 6, schema.Timestamptz: 6, schema.JSON: 9, schema.Geometry: 12,
	schema.FloatVector: 2, schema.BinaryVector: 3, schema.Float16Vector: 4, schema.BFloat16Vector: 5,
	schema.SparseVector: 6, schema.Int8Vector: 7,
}

// A nested message's length is filled in afterwards, as a varint padded to lengthBytes.
const (
	lengthBytes = 4
	// MaxSize is the largest Size that AppendRequest can encode.
	MaxSize = 1<<(7*lengthBytes) - 1
)

type encoder struct{ buf []byte }

func (e *encoder) varint(n protowire.Number, v int) {
	e.buf = protowire.AppendVarint(protowire.AppendTag(e.buf, n, protowire.VarintType), uint64(v))
}

func (e *encoder) bytes(n protowire.Number, b []byte) {
	e.buf = protowire.AppendBytes(protowire.AppendTag(e.buf, n, protowire.BytesType), b)
}

// open starts a nested message, and returns what close needs to end it.
func (e *encoder) open(n protowire.Number) int {
	e.buf = append(protowire.AppendTag(e.buf, n, protowire.BytesType), make([]byte, lengthBytes)...)
	return len(e.buf)
}

func (e *encoder) close(start int) {
	length := len(e.buf) - start
	for i := range lengthBytes {
		e.buf[start-lengthBytes+i] = byte(length>>(7*i)) | 0x80
	}
	e.buf[start-1] &= 0x7f
}

// AppendRequest appends the rows as the fields_data and num_rows of an InsertRequest or UpsertRequest.
// It adds at most Size bytes.
func (b *Batch) AppendRequest(buf []byte) []byte {
	e := &encoder{buf}
	for _, c := range b.columns {
		e.fieldData(requestFieldsData, c, c.valid)
	}
	e.varint(requestNumRows, b.rows)
	return e.buf
}

// fieldData writes a column with the rows that have values. For a struct array, each member says which those are.
func (e *encoder) fieldData(n protowire.Number, c *column, validity []bool) {
	defer e.close(e.open(n))
	f := c.field
	e.varint(fieldType, int(f.Type))
	e.bytes(fieldName, []byte(f.Name))
	if f.Dynamic {
		e.varint(fieldIsDynamic, 1)
	}
	if len(validity) > 0 && f.Type != schema.StructArray {
		start := e.open(fieldValidData)
		for _, valid := range validity {
			e.buf = append(e.buf, byte(protowire.EncodeBool(valid)))
		}
		e.close(start)
	}
	switch {
	case f.Type == schema.StructArray:
		defer e.close(e.open(fieldStructArrays))
		for _, member := range c.members {
			e.fieldData(listData, member, validity)
		}
	case f.Type == schema.Array:
		defer e.close(e.open(fieldScalars))
		defer e.close(e.open(scalarArray))
		for i := range c.ends {
			lo, hi := c.span(i, i+1)
			e.scalars(listData, c.elements, lo, hi)
		}
		e.varint(arrayElementType, int(f.ElementType))
	case f.Type == schema.ArrayOfVector:
		defer e.close(e.open(fieldVectors))
		e.varint(vectorDim, f.Dim)
		defer e.close(e.open(vectorArray))
		e.varint(vectorDim, f.Dim)
		for i := range c.ends {
			lo, hi := c.span(i, i+1)
			e.dense(vectorsData, c.elements, lo, hi)
		}
		e.varint(vectorsType, int(f.ElementType))
	case f.Type == schema.SparseVector:
		e.sparse(c)
	case schema.IsDense(f.Type):
		e.dense(fieldVectors, c, 0, c.count())
	default:
		e.scalars(fieldScalars, c, 0, c.count())
	}
}

// scalars writes values lo to hi as a ScalarField.
func (e *encoder) scalars(n protowire.Number, c *column, lo, hi int) {
	defer e.close(e.open(n))
	defer e.close(e.open(members[c.field.Type]))
	switch t := c.field.Type; {
	case lo == hi:
	case t == schema.Int64:
		packVarints(e, view[int64](c.bytes(lo, hi)))
	case schema.IsInteger(t):
		packVarints(e, view[int32](c.bytes(lo, hi)))
	case width(c.field) > 0:
		e.bytes(listData, c.bytes(lo, hi))
	default:
		for i := lo; i < hi; i++ {
			e.bytes(listData, c.value(i))
		}
	}
}

func packVarints[T int32 | int64](e *encoder, values []T) {
	defer e.close(e.open(listData))
	for _, v := range values {
		e.buf = protowire.AppendVarint(e.buf, uint64(v))
	}
}

// dense writes vectors lo to hi as a VectorField.
func (e *encoder) dense(n protowire.Number, c *column, lo, hi int) {
	defer e.close(e.open(n))
	e.varint(vectorDim, c.field.Dim)
	member := members[c.field.Type]
	if c.field.Type == schema.FloatVector {
		defer e.close(e.open(member))
		member = listData
	}
	e.bytes(member, c.bytes(lo, hi))
}

// sparse gives as the dimension one more than the highest index.
func (e *encoder) sparse(c *column) {
	defer e.close(e.open(fieldVectors))
	dim, start := 0, e.open(members[schema.SparseVector])
	for i := range c.ends {
		row := c.value(i)
		e.bytes(listData, row)
		if len(row) > 0 {
			dim = max(dim, int(binary.LittleEndian.Uint32(row[len(row)-8:]))+1)
		}
	}
	e.varint(sparseDim, dim)
	e.close(start)
	e.varint(vectorDim, dim)
}
