package script

import (
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/check"
)

// Record reads a column from each line: its name, its Arrow type and a JSON list of its values, with bytes in base64.
// The record lies on the Go heap, and needs no release.
func Record(t testing.TB, lines ...string) arrow.Record {
	t.Helper()
	var fields []arrow.Field
	var arrays []arrow.Array
	for _, line := range lines {
		name, rest, _ := strings.Cut(line, " ")
		typeText, values, _ := strings.Cut(strings.TrimSpace(rest), " ")
		columnType := ArrowType(t, typeText)
		list := strings.NewReader(values)
		a, _, err := array.FromJSON(memory.DefaultAllocator, columnType, list, array.WithUseNumber())
		check.OK(t, err)
		fields = append(fields, arrow.Field{Name: name, Type: columnType, Nullable: true})
		arrays = append(arrays, a)
	}
	return array.NewRecord(arrow.NewSchema(fields, nil), arrays, -1)
}

var plainTypes = []arrow.DataType{
	arrow.Null, arrow.FixedWidthTypes.Boolean, arrow.FixedWidthTypes.Date32, arrow.FixedWidthTypes.Date64,
	arrow.PrimitiveTypes.Int8, arrow.PrimitiveTypes.Int16, arrow.PrimitiveTypes.Int32, arrow.PrimitiveTypes.Int64,
	arrow.PrimitiveTypes.Uint8, arrow.PrimitiveTypes.Uint16, arrow.PrimitiveTypes.Uint32, arrow.PrimitiveTypes.Uint64,
	arrow.FixedWidthTypes.Float16, arrow.PrimitiveTypes.Float32, arrow.PrimitiveTypes.Float64,
	arrow.BinaryTypes.String, arrow.BinaryTypes.LargeString, arrow.BinaryTypes.StringView, arrow.BinaryTypes.Binary,
}

var timeUnits = map[string]arrow.TimeUnit{
	"s": arrow.Second, "ms": arrow.Millisecond, "us": arrow.Microsecond, "ns": arrow.Nanosecond,
}

// ArrowType reads a type that is written with no spaces. A plain one has Arrow's name, such as int8 or large_utf8.
//
//	list<T> large_list<T> fixed_list<T,N> fixed_binary<N> map<K,V> dictionary<INDEX,T> struct<a:T,b:T>
//	decimal<PRECISION,SCALE> timestamp<UNIT> timestamp<UNIT,ZONE>
func ArrowType(t testing.TB, text string) arrow.DataType {
	t.Helper()
	for _, plain := range plainTypes {
		if plain.Name() == text {
			return plain
		}
	}
	name, inner, _ := strings.Cut(strings.TrimSuffix(text, ">"), "<")
	args := splitArguments(inner)
	switch name {
	case "list":
		return arrow.ListOf(ArrowType(t, inner))
	case "large_list":
		return arrow.LargeListOf(ArrowType(t, inner))
	case "fixed_list":
		return arrow.FixedSizeListOf(int32(number(t, args[1])), ArrowType(t, args[0]))
	case "fixed_binary":
		return &arrow.FixedSizeBinaryType{ByteWidth: number(t, inner)}
	case "map":
		return arrow.MapOf(ArrowType(t, args[0]), ArrowType(t, args[1]))
	case "dictionary":
		return &arrow.DictionaryType{IndexType: ArrowType(t, args[0]), ValueType: ArrowType(t, args[1])}
	case "decimal":
		return &arrow.Decimal128Type{Precision: int32(number(t, args[0])), Scale: int32(number(t, args[1]))}
	case "timestamp":
		unitName, zone, _ := strings.Cut(inner, ",")
		if unit, known := timeUnits[unitName]; known {
			return &arrow.TimestampType{Unit: unit, TimeZone: zone}
		}
	case "struct":
		var members []arrow.Field
		for _, member := range args {
			name, memberType, _ := strings.Cut(member, ":")
			members = append(members, arrow.Field{Name: name, Type: ArrowType(t, memberType), Nullable: true})
		}
		return arrow.StructOf(members...)
	}
	t.Fatalf("unknown Arrow type %q", text)
	return nil
}

// splitArguments cuts at the commas that are outside all angle brackets.
func splitArguments(text string) (args []string) {
	depth, start := 0, 0
	for i, c := range text {
		switch {
		case c == '<':
			depth++
		case c == '>':
			depth--
		case c == ',' && depth == 0:
			args, start = append(args, text[start:i]), i+1
		}
	}
	return append(args, text[start:])
}
