package blueprint

import (
	"cmp"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/convert"
	"milvusflight/internal/schema"
)

// Field metadata tells what a column was when it was read. It stays on a column whose values have since been replaced.

// dropStale forgets what the column's present type contradicts.
func (d *draft) dropStale(f *schema.Field, t arrow.DataType) {
	if schema.IsDense(f.Type) && (d.cmd.ReplaceSchema || fixedDimension(f.Type, t) != 0) {
		d.formerDims[f.Name], f.Dim = f.Dim, 0
	}
	if f.Type == 0 {
		return
	}
	if !fits(f, t) {
		d.warn("column %q has Arrow type %s, so its metadata, which says %s, is passed over", f.Name, t, f.Type)
	} else if !d.cmd.ReplaceSchema || !wasCast(f, t) {
		return
	}
	f.Type, f.ElementType, f.Dim, f.Default, f.Params, f.Fields = 0, 0, 0, nil, nil, nil
}

// fits reports whether a field of f's type could take the column. A field that is unsound is left to be refused.
func fits(f *schema.Field, t arrow.DataType) bool {
	const anyDimension = 8
	sized := *f
	if fillSizes(&sized, t); schema.IsDense(f.Type) {
		sized.Dim = cmp.Or(fixedDimension(f.Type, t), anyDimension)
	}
	return sized.Supported() != nil || convert.Takes(&sized, t)
}

// wasCast reports whether a column of numbers or text, or of lists of them, has another type than a read gives.
func wasCast(f *schema.Field, t arrow.DataType) bool {
	had := f.Type
	if f.Type == schema.Array {
		had, t = f.ElementType, convert.ElementOf(t)
	}
	isPlain := had >= schema.Bool && had <= schema.VarChar
	return isPlain && t != nil && scalarType(t) != 0 && scalarType(t) != had
}
