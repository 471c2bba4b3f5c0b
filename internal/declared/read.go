package declared

import (
	"math"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/fault"
	"milvusflight/internal/pool"
	"milvusflight/internal/schema"
)

// Schema gives the columns of a read their declared types. If there are none it returns stored itself.
func Schema(c *schema.Collection, stored *arrow.Schema) *arrow.Schema {
	columns, changed := stored.Fields(), false
	for i, column := range columns {
		if f := c.Field(column.Name); f != nil && Of(f) != nil {
			columns[i].Type, changed = Of(f), true
		}
	}
	if !changed {
		return stored
	}
	return arrow.NewSchema(columns, nil)
}

// Record gives a record the types that Schema did. The caller releases both.
func Record(alloc memory.Allocator, s *arrow.Schema, stored arrow.Record) (arrow.Record, error) {
	var columns []arrow.Array
	defer func() { pool.ReleaseAll(columns) }()
	for i, column := range s.Fields() {
		values, err := restore(alloc, column.Type, stored.Column(i))
		if err != nil {
			return nil, fault.Precondition.Errorf("column %q holds what another program must have written: %w. "+
				"Replace or delete that row, or leave the column out", column.Name, err)
		}
		columns = append(columns, values)
	}
	return array.NewRecord(s, columns, stored.NumRows()), nil
}

func restore(alloc memory.Allocator, t arrow.DataType, stored arrow.Array) (arrow.Array, error) {
	if arrow.TypeEqual(t, stored.DataType()) {
		stored.Retain()
		return stored, nil
	}
	out := array.NewBuilder(alloc, t)
	defer out.Release()
	if err := appendRows(out, stored, 0, stored.Len()); err != nil {
		return nil, err
	}
	return out.NewArray(), nil
}

func appendRows(out array.Builder, stored arrow.Array, lo, hi int) (err error) {
	for row := lo; row < hi && err == nil; row++ {
		if stored.IsNull(row) {
			out.AppendNull()
			continue
		}
		switch stored := stored.(type) {
		case *array.String:
			err = AppendStored(out, stored.Value(row))
		case *array.Int32:
			err = appendNumber(out, int64(stored.Value(row)))
		case *array.Int64:
			err = appendNumber(out, stored.Value(row))
		case *array.List:
			list := out.(*array.ListBuilder)
			start, end := stored.ValueOffsets(row)
			list.Append(true)
			err = appendRows(list.ValueBuilder(), stored.ListValues(), int(start), int(end))
		}
	}
	return err
}

func appendNumber(out array.Builder, n int64) error {
	days, isDate := out.(*array.Date32Builder)
	switch {
	case !isDate:
		out.(*array.TimestampBuilder).Append(arrow.Timestamp(n))
	case n < math.MinInt32 || n > math.MaxInt32:
		return unfit(out, strconv.FormatInt(n, 10))
	default:
		days.Append(arrow.Date32(n))
	}
	return nil
}
