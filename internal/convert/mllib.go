package convert

import (
	"errors"
	"fmt"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"milvusflight/internal/schema"
)

// IsMLlib reports whether t is how Spark stores an MLlib vector.
func IsMLlib(t arrow.DataType) bool {
	s, ok := t.(*arrow.StructType)
	if !ok || s.NumFields() != 4 {
		return false
	}
	for i, want := range []struct {
		name string
		id   arrow.Type
	}{{"type", arrow.INT8}, {"size", arrow.INT32}, {"indices", arrow.INT32}, {"values", arrow.FLOAT64}} {
		got := s.Field(i).Type
		if i >= 2 {
			got = ElementOf(got)
		}
		if s.Field(i).Name != want.name || got == nil || got.ID() != want.id {
			return false
		}
	}
	return true
}

// mllibVector is one row of an MLlib column. Its buffers are reused.
type mllibVector struct {
	dense           bool
	size            int
	indices, values column // int64 and float64
}

var (
	mllibIndices = integers[int64](arrow.PrimitiveTypes.Int32, 0, math.MaxInt32)
	mllibValues  = floats[float64](arrow.PrimitiveTypes.Float64, true)
)

func (v *mllibVector) read(a arrow.Array, i int) error {
	s := a.(*array.Struct)
	kind, size := s.Field(0).(*array.Int8), s.Field(1).(*array.Int32)
	if kind.IsNull(i) || kind.Value(i) != 1 && (kind.Value(i) != 0 || size.IsNull(i)) {
		return errors.New(
			"got a struct that is neither a dense MLlib vector (type 1) nor a sparse one (type 0, with a size)")
	}
	if err := readList(mllibValues, &v.values, s.Field(3), i); err != nil {
		return fmt.Errorf("values: %w", err)
	}
	n := len(v.values.data) / 8
	if v.dense = kind.Value(i) == 1; v.dense {
		v.size = n
		return nil
	}
	v.size = int(size.Value(i))
	if err := readList(mllibIndices, &v.indices, s.Field(2), i); err != nil {
		return fmt.Errorf("indices: %w", err)
	}
	indices := view[int64](v.indices.data)
	if len(indices) != n {
		return unpaired(len(indices), n)
	}
	for e, index := range indices {
		if index >= int64(v.size) || e > 0 && index <= indices[e-1] {
			return fmt.Errorf("got index %d in an MLlib vector of size %d, want rising indices below the size",
				index, v.size)
		}
	}
	return nil
}

// readList fills a scratch column with the elements of one list.
func readList(k kernel, scratch *column, lists arrow.Array, i int) error {
	scratch.data = scratch.data[:0]
	if lists, i = resolve(lists, i); lists == nil {
		return errors.New("got null, want a list")
	}
	elements, start, end := listAt(lists, i)
	if err := appendElements(k, scratch, elements, start, end); err != nil {
		return inElement(err, 0, start)
	}
	return nil
}

func mllibVectors(f *schema.Field) kernel {
	var v mllibVector
	appendDoubles, spread := doubleVectors(f), make([]float64, listLength(f))
	return byRow(func(dst *column, src arrow.Array, i int) error {
		if err := v.read(src, i); err != nil {
			return err
		}
		values := view[float64](v.values.data)
		if v.dense {
			return appendDoubles(dst, values)
		}
		if v.size != len(spread) {
			return wrongLength(f, v.size)
		}
		clear(spread)
		for e, index := range view[int64](v.indices.data) {
			spread[index] = values[e]
		}
		return appendDoubles(dst, spread)
	})
}
