package blueprint

import (
	"cmp"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/convert"
	"milvusflight/internal/declared"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// The most that Milvus allows, and so the defaults.
const (
	maxLength   = 65535
	maxCapacity = 4096
)

// doubleDigits is how many decimal digits a double always keeps.
const doubleDigits = 15

var scalars = map[arrow.Type]schema.Type{
	arrow.BOOL: schema.Bool,
	arrow.INT8: schema.Int8, arrow.INT16: schema.Int16, arrow.INT32: schema.Int32, arrow.INT64: schema.Int64,
	arrow.UINT8: schema.Int16, arrow.UINT16: schema.Int32, arrow.UINT32: schema.Int64, arrow.UINT64: schema.Int64,
	arrow.FLOAT16: schema.Float, arrow.FLOAT32: schema.Float, arrow.FLOAT64: schema.Double,
	arrow.STRING: schema.VarChar, arrow.LARGE_STRING: schema.VarChar, arrow.STRING_VIEW: schema.VarChar,
	arrow.DATE32: schema.VarChar, arrow.DATE64: schema.VarChar, arrow.TIMESTAMP: schema.Int64,
}

// scalarType returns 0 for a type that is no scalar.
func scalarType(t arrow.DataType) schema.Type {
	if d, ok := t.(arrow.DecimalType); ok {
		if d.GetScale() <= 0 {
			return schema.Int64
		}
		return schema.Double
	}
	return scalars[t.ID()]
}

func isFloatList(t arrow.DataType) bool {
	element := convert.ElementOf(t)
	return element != nil && arrow.IsFloating(element.ID())
}

// isDense reports whether a column is a dense vector by its Arrow type alone.
func isDense(t arrow.DataType) bool {
	if t.ID() == arrow.FIXED_SIZE_LIST {
		return isFloatList(t) || convert.ElementOf(t).ID() == arrow.INT8
	}
	return t.ID() == arrow.FIXED_SIZE_BINARY || convert.IsMLlib(t)
}

func (d *draft) vectorType(t arrow.DataType) schema.Type {
	switch element := convert.ElementOf(t); {
	case convert.IsBytes(t):
		return schema.BinaryVector
	case t.ID() == arrow.MAP, t.ID() == arrow.STRUCT && !convert.IsMLlib(t):
		return schema.SparseVector
	case element == nil:
	case element.ID() == arrow.FLOAT16 && d.prefers(schema.Float16Vector):
		return schema.Float16Vector
	case element.ID() == arrow.INT8 && d.prefers(schema.Int8Vector):
		return schema.Int8Vector
	}
	return schema.FloatVector
}

// declare has a field read back as its column's type, if a table's definition asked for that, now or before.
func (d *draft) declare(f *schema.Field, column arrow.Field) bool {
	note := schema.DeclaredNote(column)
	t, asked := declared.Recall(note, column.Type), d.cmd.Create.Declared || note != ""
	if d.old != nil {
		was := d.old.Field(f.Name)
		asked = asked || was != nil && was.Declared != ""
	}
	instant, isTime := t.(*arrow.TimestampType)
	hasOwnType := isTime && instant.TimeZone != "" && d.takesTimestamptz(f) || isDense(t) || convert.IsSparse(t)
	return asked && !hasOwnType && declared.Declare(f, t)
}

func (d *draft) takesTimestamptz(f *schema.Field) bool {
	return d.prefers(schema.Timestamptz) && !f.PrimaryKey && !f.PartitionKey
}

// chooseType gives a type to a field that has none from the command or from metadata.
func (d *draft) chooseType(f *schema.Field, t arrow.DataType) error {
	element := convert.ElementOf(t)
	switch {
	case isDense(t), convert.IsSparse(t):
		f.Type = d.vectorType(t)
	case t.ID() == arrow.TIMESTAMP && d.takesTimestamptz(f):
		f.Type = schema.Timestamptz
	case scalarType(t) != 0:
		f.Type = scalarType(t)
	case element != nil && scalarType(element) != 0:
		f.Type, t = schema.Array, element
	case element != nil, t.ID() == arrow.STRUCT, t.ID() == arrow.MAP:
		f.Type = schema.JSON
	default:
		return fault.Invalid.Errorf(`column %q has Arrow type %s, which suggests no Milvus type: `+
			`cast or drop it, or name it in "vectors" or "types" of "create"`, f.Name, t)
	}
	if decimal, ok := t.(arrow.DecimalType); ok && decimal.GetScale() > 0 && decimal.GetPrecision() > doubleDigits {
		d.warn(`column %q is a %s, stored as Double, which keeps %d digits: `+
			`give it the type VarChar in "types" of "create" to keep them all`, f.Name, t, doubleDigits)
	}
	if t.ID() == arrow.TIMESTAMP && f.Type != schema.Timestamptz {
		d.warn("column %q is stored as Int64, in microseconds since 1970", f.Name)
	}
	return nil
}

// fillSizes gives a typed field the sizes that it needs, and clears those of a type that it no longer has.
func fillSizes(f *schema.Field, t arrow.DataType) {
	holds := f.Type
	if f.Type == schema.Array || f.Type == schema.ArrayOfVector {
		if element := convert.ElementOf(t); f.ElementType == 0 && element != nil {
			f.ElementType = scalarType(element)
		}
		holds, f.MaxCapacity = f.ElementType, cmp.Or(f.MaxCapacity, maxCapacity)
	} else if f.Type != schema.StructArray {
		f.ElementType, f.MaxCapacity = 0, 0
	}
	if holds == schema.VarChar {
		f.MaxLength = cmp.Or(f.MaxLength, maxLength)
	} else if holds != schema.Text {
		f.MaxLength = 0
	}
	if !schema.IsDense(holds) {
		f.Dim = 0
	}
}

// fixedDimension is the dimension that a column's type fixes, or 0.
func fixedDimension(vector schema.Type, t arrow.DataType) int {
	switch t := t.(type) {
	case *arrow.FixedSizeListType:
		if vector == schema.BinaryVector {
			return 8 * int(t.Len())
		}
		return int(t.Len())
	case *arrow.FixedSizeBinaryType:
		return 8 * t.ByteWidth / (&schema.Field{Type: vector, Dim: 8}).Width()
	}
	return 0
}
