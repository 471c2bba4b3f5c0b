package harness

import (
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
)

// Row is values by column name, in plain Go: nil, bool, int64 (timestamps too), float64, string (JSON too), []byte,
// []float32 (every fixed-size list), map[int64]float32, []any and Row.
type Row = map[string]any

// RowsOf copies a record.
func RowsOf(record arrow.Record) []Row {
	rows := make([]Row, record.NumRows())
	for i := range rows {
		rows[i] = Row{}
		for c, column := range record.Columns() {
			rows[i][record.ColumnName(c)] = cell(column, i)
		}
	}
	return rows
}

// Collect copies all that a reader gives, and releases it.
func Collect(reader array.RecordReader) (rows []Row, err error) {
	defer reader.Release()
	for reader.Next() {
		rows = append(rows, RowsOf(reader.Record())...)
	}
	return rows, reader.Err()
}

func cell(a arrow.Array, i int) any {
	if a.IsNull(i) {
		return nil
	}
	switch a := a.(type) {
	case *array.Boolean:
		return a.Value(i)
	case *array.Int8:
		return int64(a.Value(i))
	case *array.Int16:
		return int64(a.Value(i))
	case *array.Int32:
		return int64(a.Value(i))
	case *array.Int64:
		return a.Value(i)
	case *array.Timestamp:
		return int64(a.Value(i))
	case *array.Float16:
		return float64(HalfToFloat(a.Value(i).Uint16()))
	case *array.Float32:
		return float64(a.Value(i))
	case *array.Float64:
		return a.Value(i)
	case *array.String:
		return strings.Clone(a.Value(i))
	case interface{ Value(int) []byte }:
		return append([]byte{}, a.Value(i)...)
	case *array.Struct:
		members := Row{}
		for m, field := range a.DataType().(*arrow.StructType).Fields() {
			members[field.Name] = cell(a.Field(m), i)
		}
		return members
	case array.ListLike:
		return listCell(a, i)
	}
	panic(fmt.Sprintf("no plain form for %s", a.DataType()))
}

func listCell(a array.ListLike, i int) any {
	start, end := a.ValueOffsets(i)
	_, isVector := a.(*array.FixedSizeList)
	if floats, ok := a.ListValues().(*array.Float32); ok && isVector {
		return slices.Clone(floats.Float32Values()[start:end])
	}
	if m, ok := a.(*array.Map); ok {
		entries := map[int64]float32{}
		for k := int(start); k < int(end); k++ {
			entries[cell(m.Keys(), k).(int64)] = float32(cell(m.Items(), k).(float64))
		}
		return entries
	}
	elements, vector := []any{}, []float32{}
	for k := int(start); k < int(end); k++ {
		element := cell(a.ListValues(), k)
		if elements = append(elements, element); isVector {
			vector = append(vector, float32(reflect.ValueOf(element).Convert(reflect.TypeFor[float64]()).Float()))
		}
	}
	if isVector {
		return vector
	}
	return elements
}

// Only returns the rows with just these columns.
func Only(rows []Row, columns ...string) []Row {
	out := make([]Row, len(rows))
	for i, row := range rows {
		out[i] = maps.Clone(row)
		maps.DeleteFunc(out[i], func(name string, _ any) bool { return !slices.Contains(columns, name) })
	}
	return out
}

// SameRows fails unless both lists have the same rows as often, in any order. It names a difference by the key column.
func SameRows(t testing.TB, got, want []Row, key string) {
	t.Helper()
	left := map[any][]Row{}
	for _, row := range want {
		left[row[key]] = append(left[row[key]], row)
	}
	for _, row := range got {
		candidates := left[row[key]]
		i := slices.IndexFunc(candidates, func(other Row) bool { return sameRow(row, other) })
		if i < 0 {
			t.Fatalf(
				"got %d rows and want %d; key %v has\n  %.1500s\nand should have\n  %.1500s",
				len(got),
				len(want),
				row[key],
				fmt.Sprint(row),
				fmt.Sprint(candidates),
			)
		}
		left[row[key]] = slices.Delete(candidates, i, i+1)
	}
	for k, rows := range left {
		if len(rows) > 0 {
			t.Fatalf("got %d rows and want %d; key %v is missing", len(got), len(want), k)
		}
	}
}

func sameRow(a, b Row) bool {
	return maps.EqualFunc(a, b, func(x, y any) bool {
		if vector, ok := x.([]float32); ok {
			other, _ := y.([]float32)
			return slices.Equal(vector, other)
		}
		f, _ := x.(float64)
		g, _ := y.(float64)
		return reflect.DeepEqual(x, y) || math.IsNaN(f) && math.IsNaN(g)
	})
}

// HalfToFloat widens a float16. arrow-go's own conversion is wrong for the smallest values.
func HalfToFloat(bits uint16) float32 {
	sign, exponent, fraction := 1-2*float64(bits>>15), int(bits>>10&31), float64(bits&1023)
	if exponent == 0 {
		return float32(sign * math.Ldexp(fraction, -24))
	}
	return float32(sign * math.Ldexp(1024+fraction, exponent-25))
}
