package convert

import (
	"errors"
	"fmt"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"milvusflight/internal/schema"
)

// A kernel appends rows lo to hi of src to dst. There is at least one, none is null, and src has a plain type.
// Its error is a *badValue.
type kernel func(dst *column, src arrow.Array, lo, hi int) error

// badValue says what is wrong with the value at an index of the array in hand.
type badValue struct {
	at   int
	text string
}

func (b *badValue) Error() string { return b.text }

func bad(at int, format string, args ...any) error {
	return &badValue{at, fmt.Sprintf(format, args...)}
}

func indexOf(err error) int {
	var b *badValue
	if errors.As(err, &b) {
		return b.at
	}
	return 0
}

// inElement moves an error from an element to the row that holds it, whose elements begin at start.
func inElement(err error, row, start int) error {
	return bad(row, "element %d: %v", indexOf(err)-start, err)
}

// Plain returns the type of the values behind a dictionary, run-end or extension type.
func Plain(t arrow.DataType) arrow.DataType {
	switch t := t.(type) {
	case *arrow.DictionaryType:
		return Plain(t.ValueType)
	case *arrow.RunEndEncodedType:
		return Plain(t.Encoded())
	case arrow.ExtensionType:
		return Plain(t.StorageType())
	}
	return t
}

func encoded(a arrow.Array) bool {
	id := a.DataType().ID()
	return id == arrow.DICTIONARY || id == arrow.RUN_END_ENCODED || id == arrow.EXTENSION
}

// resolve finds row i in an array of plain type. It returns nil for a null.
func resolve(a arrow.Array, i int) (arrow.Array, int) {
	switch a := a.(type) {
	case *array.Null:
		return nil, 0
	case *array.RunEndEncoded:
		return resolve(a.Values(), a.GetPhysicalIndex(i))
	case array.ExtensionArray:
		return resolve(a.Storage(), i)
	case *array.Dictionary:
		if a.IsValid(i) {
			return resolve(a.Dictionary(), a.GetValueIndex(i))
		}
	}
	if a.IsNull(i) {
		return nil, 0
	}
	return a, i
}

// runs gives k each run of rows that are not null, and null each of the others.
func runs(k kernel, dst *column, src arrow.Array, lo, hi int, null func(dst *column, at int) error) error {
	indirect := encoded(src)
	if lo < hi && !indirect && src.NullN() == 0 && src.DataType().ID() != arrow.NULL {
		return k(dst, src, lo, hi)
	}
	for lo < hi {
		values, at := resolve(src, lo)
		n := 1
		var err error
		switch {
		case values == nil:
			err = null(dst, lo)
		case indirect:
			if err = k(dst, values, at, at+1); err != nil {
				err = bad(lo, "%v", err)
			}
		default:
			for lo+n < hi && src.IsValid(lo+n) {
				n++
			}
			err = k(dst, src, lo, lo+n)
		}
		if err != nil {
			return err
		}
		lo += n
	}
	return nil
}

// appendElements is runs for the inside of a value, where Milvus has no nulls.
func appendElements(k kernel, dst *column, src arrow.Array, lo, hi int) error {
	return runs(k, dst, src, lo, hi, func(_ *column, at int) error {
		return bad(at, "got null, and Milvus has no nulls inside a value")
	})
}

// byRow makes a kernel of a function that appends one row.
func byRow(one func(dst *column, src arrow.Array, i int) error) kernel {
	return func(dst *column, src arrow.Array, lo, hi int) error {
		for i := lo; i < hi; i++ {
			if err := one(dst, src, i); err != nil {
				return bad(i, "%v", err)
			}
		}
		return nil
	}
}

// compile returns the kernel from an Arrow type to a field, or nil if there is none.
// With finite, a Float or Double takes no NaN or infinity; a vector never does.
func compile(f *schema.Field, t arrow.DataType, finite bool) kernel {
	t = Plain(t)
	if t.ID() == arrow.NULL {
		return func(*column, arrow.Array, int, int) error { return nil } // it has no value to be called for
	}
	switch f.Type {
	case schema.Bool:
		return bools(t)
	case schema.Int8:
		return integers[int32](t, math.MinInt8, math.MaxInt8)
	case schema.Int16:
		return integers[int32](t, math.MinInt16, math.MaxInt16)
	case schema.Int32:
		return integers[int32](t, math.MinInt32, math.MaxInt32)
	case schema.Int64:
		return integers[int64](t, math.MinInt64, math.MaxInt64)
	case schema.Float:
		return floats[float32](t, finite)
	case schema.Double:
		return floats[float64](t, finite)
	case schema.VarChar, schema.String, schema.Text, schema.Geometry:
		return texts(f, t)
	case schema.Timestamptz:
		return instants(t)
	case schema.JSON:
		return documents(t)
	case schema.Array, schema.ArrayOfVector:
		return arrays(f, t, finite)
	case schema.StructArray:
		return structArrays(f, t, finite)
	case schema.SparseVector:
		return sparseVectors(t)
	}
	return denseVectors(f, t)
}

// Describe names a field's type as error messages show it, such as FloatVector(8).
func Describe(f *schema.Field) string {
	switch {
	case f.Declared != "":
		return fmt.Sprintf("%s, declared as %s", f.Type, f.Declared)
	case schema.IsDense(f.Type):
		return fmt.Sprintf("%s(%d)", f.Type, f.Dim)
	case f.Type == schema.VarChar && f.MaxLength > 0:
		return fmt.Sprintf("%s(%d)", f.Type, f.MaxLength)
	case f.Type == schema.Array, f.Type == schema.ArrayOfVector:
		return "Array of " + Describe(f.Element())
	}
	return f.Type.String()
}
