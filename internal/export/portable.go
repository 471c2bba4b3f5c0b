package export

import (
	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/x448/float16"

	"milvusflight/internal/column"
	"milvusflight/internal/pool"
)

// portableType avoids what some reader of Parquet fails on: half floats and fixed-size binary in Spark. Arrow's
// Go writer turns the elements of a fixed-size list into nulls.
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

// portable gives the data of a read, which starts at offset zero, its portableType. The caller releases the result.
func portable(data arrow.ArrayData, to arrow.DataType) arrow.ArrayData {
	if arrow.TypeEqual(data.DataType(), to) {
		data.Retain()
		return data
	}
	buffers := append([]*memory.Buffer{}, data.Buffers()...)
	var children []arrow.ArrayData
	defer func() { pool.ReleaseAll(children) }()
	for i, child := range data.Children() {
		children = append(children, portable(child, to.(arrow.NestedType).Fields()[i].Type))
	}
	switch from := data.DataType().(type) {
	case *arrow.Float16Type:
		floats := make([]float32, data.Len())
		for i, half := range column.View[uint16](buffers[1].Bytes())[:len(floats)] {
			floats[i] = float16.Frombits(half).Float32()
		}
		buffers[1] = memory.NewBufferBytes(column.Bytes(floats))
	case *arrow.FixedSizeBinaryType:
		buffers = []*memory.Buffer{buffers[0], evenOffsets(data.Len(), from.ByteWidth), buffers[1]}
	case *arrow.FixedSizeListType:
		if data.NullN() > 0 {
			return withoutPlaceholders(data, to, children[0], int(from.Len()))
		}
		buffers = []*memory.Buffer{nil, evenOffsets(data.Len(), int(from.Len()))}
	}
	return array.NewData(to, data.Len(), buffers, children, data.NullN(), 0)
}

func evenOffsets(rows, size int) *memory.Buffer {
	offsets := make([]int32, rows+1)
	for row := range offsets {
		offsets[row] = int32(row * size)
	}
	return memory.NewBufferBytes(column.Bytes(offsets))
}

// withoutPlaceholders makes lists of vectors in which a null has no elements, as the Parquet writer needs.
func withoutPlaceholders(
	vectors arrow.ArrayData, to arrow.DataType, elements arrow.ArrayData, dim int,
) arrow.ArrayData {
	width := dim * elements.DataType().(arrow.FixedWidthDataType).BitWidth() / 8
	valid, offsets := vectors.Buffers()[0], make([]int32, vectors.Len()+1)
	var kept []byte
	for row := range vectors.Len() {
		if bitutil.BitIsSet(valid.Bytes(), row) {
			kept = append(kept, elements.Buffers()[1].Bytes()[row*width:][:width]...)
		}
		offsets[row+1] = int32(len(kept) / width * dim)
	}
	values := []*memory.Buffer{nil, memory.NewBufferBytes(kept)}
	child := array.NewData(elements.DataType(), len(kept)/width*dim, values, nil, 0, 0)
	defer child.Release()
	buffers := []*memory.Buffer{valid, memory.NewBufferBytes(column.Bytes(offsets))}
	return array.NewData(to, vectors.Len(), buffers, []arrow.ArrayData{child}, vectors.NullN(), 0)
}
