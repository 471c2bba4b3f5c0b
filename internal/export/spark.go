package export

import (
	"encoding/json"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
)

// sparkSchemaKey is where Spark looks for field metadata: it ignores Arrow's own schema in a Parquet file.
const sparkSchemaKey = "org.apache.spark.sql.parquet.row.metadata"

var sparkNames = map[arrow.Type]string{
	arrow.BOOL: "boolean", arrow.INT8: "byte", arrow.INT16: "short", arrow.INT32: "integer", arrow.INT64: "long",
	arrow.FLOAT32: "float", arrow.FLOAT64: "double",
	arrow.STRING: "string", arrow.BINARY: "binary", arrow.TIMESTAMP: "timestamp", arrow.DATE32: "date",
}

// sparkSchema describes fields of portable types in the JSON of Spark's StructType.
func sparkSchema(fields []arrow.Field) string {
	text, _ := json.Marshal(sparkType(arrow.StructOf(fields...))) // only maps and strings
	return string(text)
}

func sparkType(t arrow.DataType) any {
	switch t := t.(type) {
	case *arrow.StructType:
		members := []any{}
		for _, f := range t.Fields() {
			members = append(members, map[string]any{
				"name":     f.Name,
				"type":     sparkType(f.Type),
				"nullable": true,
				"metadata": f.Metadata.ToMap(),
			})
		}
		return map[string]any{"type": "struct", "fields": members}
	case *arrow.Decimal128Type:
		return fmt.Sprintf("decimal(%d,%d)", t.Precision, t.Scale)
	case *arrow.TimestampType:
		if t.TimeZone == "" {
			return "timestamp_ntz"
		}
	case *arrow.MapType:
		return map[string]any{
			"type":              "map",
			"keyType":           sparkType(t.KeyType()),
			"valueType":         sparkType(t.ItemType()),
			"valueContainsNull": true,
		}
	case arrow.ListLikeType:
		return map[string]any{"type": "array", "elementType": sparkType(t.Elem()), "containsNull": true}
	}
	return sparkNames[t.ID()]
}
