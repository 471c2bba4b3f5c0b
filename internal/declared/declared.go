// Package declared is for columns of a type that Milvus lacks, such as a date or a struct, which a table's definition
// asked for. The field stores a plainer form and notes the type, and a read gives that type back.
package declared

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/schema"
)

// Notes live on in users' collections: add forms, but never change what one means.
// A note is JSON: a name of leaves, "decimal(P,S)", {"list": T}, {"map": [K, V]} or {"struct": [[NAME, T], ...]}.
var leaves = map[string]arrow.DataType{
	"boolean": arrow.FixedWidthTypes.Boolean,
	"int8":    arrow.PrimitiveTypes.Int8, "int16": arrow.PrimitiveTypes.Int16,
	"int32": arrow.PrimitiveTypes.Int32, "int64": arrow.PrimitiveTypes.Int64,
	"float32": arrow.PrimitiveTypes.Float32, "float64": arrow.PrimitiveTypes.Float64,
	"string": arrow.BinaryTypes.String, "binary": arrow.BinaryTypes.Binary,
	"date":          arrow.FixedWidthTypes.Date32,
	"timestamp":     &arrow.TimestampType{Unit: arrow.Microsecond, TimeZone: "UTC"},
	"timestamp_ntz": &arrow.TimestampType{Unit: arrow.Microsecond},
}

const (
	decimalForm  = "decimal(%d,%d)"
	maxPrecision = 38
)

// Declare gives a field the stored type and the note for a column, unless Milvus has its type or it cannot be noted.
func Declare(f *schema.Field, t arrow.DataType) bool {
	note, _ := json.Marshal(noteOf(t))
	read := parse(string(note))
	if read == nil {
		return false
	}
	stored, element := storedAs(read)
	if stored != 0 {
		f.Type, f.ElementType, f.Declared = stored, element, string(note)
	}
	return stored != 0
}

// Recall returns the type of a column's note if t is that type but for time zones, and otherwise t.
// Arrow's Parquet reader gives every timestamp a zone.
func Recall(note string, t arrow.DataType) arrow.DataType {
	now, _ := json.Marshal(noteOf(t))
	zoned := strings.NewReplacer("timestamp_ntz", "timestamp")
	if noted := parse(note); noted != nil && zoned.Replace(note) == zoned.Replace(string(now)) {
		return noted
	}
	return t
}

// Of returns the type that a field was declared with, or nil. A note that does not suit its field counts for nothing.
func Of(f *schema.Field) arrow.DataType {
	if f.Declared == "" {
		return nil
	}
	t := parse(f.Declared)
	if t == nil {
		return nil
	}
	stored, element := storedAs(t)
	widenedKey := stored == schema.Int32 && f.Type == schema.Int64
	if stored != f.Type && !widenedKey || stored == schema.Array && element != f.ElementType {
		return nil
	}
	return t
}

// storedAs returns 0 for a type that Milvus has.
func storedAs(t arrow.DataType) (stored, element schema.Type) {
	switch t.ID() {
	case arrow.TIMESTAMP:
		return schema.Int64, 0
	case arrow.DATE32:
		return schema.Int32, 0
	case arrow.DECIMAL128, arrow.BINARY:
		return schema.VarChar, 0
	case arrow.STRUCT, arrow.MAP:
		return schema.JSON, 0
	case arrow.LIST:
		inner := t.(*arrow.ListType).Elem()
		if _, nested := inner.(arrow.NestedType); nested {
			return schema.JSON, 0
		}
		if element, _ = storedAs(inner); element != 0 {
			return schema.Array, element
		}
	}
	return 0, 0
}

// noteOf has a nil wherever a type has no form.
func noteOf(t arrow.DataType) any {
	switch t := t.(type) {
	case *arrow.DictionaryType:
		return noteOf(t.ValueType)
	case *arrow.TimestampType:
		if t.TimeZone == "" {
			return "timestamp_ntz"
		}
		return "timestamp"
	case *arrow.Decimal128Type:
		return fmt.Sprintf(decimalForm, t.Precision, t.Scale)
	case arrow.BinaryDataType:
		if t.IsUtf8() {
			return "string"
		}
		return "binary"
	case *arrow.MapType:
		return map[string]any{"map": []any{noteOf(t.KeyType()), noteOf(t.ItemType())}}
	case arrow.ListLikeType:
		return map[string]any{"list": noteOf(t.Elem())}
	case *arrow.StructType:
		var members []any
		for _, member := range t.Fields() {
			members = append(members, []any{member.Name, noteOf(member.Type)})
		}
		return map[string]any{"struct": members}
	}
	for name, leaf := range leaves {
		if leaf.ID() == t.ID() {
			return name
		}
	}
	return nil
}

func parse(note string) arrow.DataType {
	var tree any
	if json.Unmarshal([]byte(note), &tree) != nil {
		return nil
	}
	return typeOf(tree)
}

// typeOf returns nil for what is no form.
func typeOf(note any) arrow.DataType {
	if name, ok := note.(string); ok {
		return leafOf(name)
	}
	nested, _ := note.(map[string]any)
	if pair, ok := nested["map"].([]any); ok && len(pair) == 2 {
		if key, item := typeOf(pair[0]), typeOf(pair[1]); key != nil && item != nil {
			return arrow.MapOf(key, item)
		}
	}
	if members, ok := nested["struct"].([]any); ok {
		return structOf(members)
	}
	if nested["list"] != nil {
		if element := typeOf(nested["list"]); element != nil {
			return arrow.ListOf(element)
		}
	}
	return nil
}

func leafOf(name string) arrow.DataType {
	var precision, scale int32
	if _, err := fmt.Sscanf(name, decimalForm, &precision, &scale); err != nil {
		return leaves[name]
	}
	if precision < 1 || precision > maxPrecision || scale < 0 || scale > precision {
		return nil
	}
	return &arrow.Decimal128Type{Precision: precision, Scale: scale}
}

func structOf(members []any) arrow.DataType {
	fields := make([]arrow.Field, len(members))
	for i, member := range members {
		pair, _ := member.([]any)
		if len(pair) != 2 {
			return nil
		}
		name, _ := pair[0].(string)
		if fields[i] = (arrow.Field{Name: name, Type: typeOf(pair[1]), Nullable: true}); fields[i].Type == nil {
			return nil
		}
	}
	return arrow.StructOf(fields...)
}
