package wire

import (
	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/fault"
	"milvusflight/internal/pool"
)

// Guards for records that others made, against what arrow-go's writer gets wrong.

const sliceBytes = 3900 << 10 // within one request to Milvus

// CheckSendable refuses the types that arrow-go would send with wrong values.
func CheckSendable(s *arrow.Schema) error {
	for _, f := range s.Fields() {
		if !sendable(f.Type) {
			return fault.Invalid.Errorf(
				"column %q has type %s, which Arrow's Go library does not send correctly: cast it to a plain type",
				f.Name, f.Type)
		}
	}
	return nil
}

func sendable(t arrow.DataType) bool {
	switch t := storageType(t).(type) {
	case *arrow.ListViewType, *arrow.LargeListViewType:
		return false
	case *arrow.DictionaryType:
		id := t.ValueType.ID()
		return arrow.IsInteger(id) || arrow.IsBaseBinary(id)
	case arrow.NestedType:
		for _, f := range t.Fields() {
			if !sendable(f.Type) {
				return false
			}
		}
	}
	return true
}

// EachSlice visits a record in slices of a few MiB that are safe to send. A slice lasts for the visit, unless retained.
func EachSlice(record arrow.Record, visit func(arrow.Record) error) error {
	var bytes int64
	for _, column := range record.Columns() {
		bytes += sizeOf(column.Data(), 0, column.Len())
	}
	rows := record.NumRows()
	parts := bytes/sliceBytes + 1
	for from, step := int64(0), (rows+parts-1)/parts; from < rows; from += step {
		if err := visitSlice(record, from, min(from+step, rows), visit); err != nil {
			return err
		}
	}
	return nil
}

func visitSlice(record arrow.Record, from, to int64, visit func(arrow.Record) error) error {
	var columns []arrow.Array
	defer func() { pool.ReleaseAll(columns) }()
	for i, whole := range record.Columns() {
		columns = append(columns, array.NewSlice(whole, from, to))
		if startsLate(whole.Data()) {
			rebuilt, err := array.Concatenate(columns[i:], memory.DefaultAllocator)
			if err != nil {
				return err
			}
			columns[i].Release()
			columns[i] = rebuilt
		}
	}
	slice := array.NewRecord(record.Schema(), columns, to-from)
	defer slice.Release()
	return visit(slice)
}

// offsetAt returns an offset of a string, binary, list or map array.
func offsetAt(data arrow.ArrayData, i int) (offset int, ok bool) {
	if _, has := data.DataType().(arrow.OffsetsDataType); !has || data.Len() == 0 {
		return 0, false
	}
	raw := data.Buffers()[1].Bytes()
	if data.DataType().Layout().Buffers[1].ByteWidth == 8 {
		return int(arrow.Int64Traits.CastFromBytes(raw)[i]), true
	}
	return int(arrow.Int32Traits.CastFromBytes(raw)[i]), true
}

// startsLate reports whether any offsets in an array begin above zero, which the writer takes to mean a slice.
func startsLate(data arrow.ArrayData) bool {
	if first, ok := offsetAt(data, 0); ok && first != 0 {
		return true
	}
	for _, child := range data.Children() {
		if startsLate(child) {
			return true
		}
	}
	return false
}

// sizeOf is about the bytes of n rows from one on. Buffer lengths would count all of a slice's parent.
func sizeOf(data arrow.ArrayData, from, n int) (bytes int64) {
	from += data.Offset()
	if start, ok := offsetAt(data, from); ok {
		end, _ := offsetAt(data, from+n)
		if len(data.Children()) == 0 {
			return int64(4*n + end - start)
		}
		return int64(4*n) + sizeOf(data.Children()[0], start, end-start)
	}
	switch t := data.DataType().(type) {
	case *arrow.FixedSizeListType:
		return sizeOf(data.Children()[0], from*int(t.Len()), n*int(t.Len()))
	case arrow.FixedWidthDataType:
		return int64(n) * int64(t.BitWidth()) / 8
	}
	for _, child := range data.Children() {
		bytes += sizeOf(child, from, n)
	}
	return bytes + int64(n)
}
