package standin

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path"
	"reflect"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/fixture"
)

// The readers of util/importutilv2, for Parquet and JSON.

func (c *Collection) readImportFile(name string) ([]Row, error) {
	fetch := c.milvus.config.Fetch
	if fetch == nil {
		fetch = os.ReadFile
	}
	content, err := fetch(name)
	if err != nil {
		return nil, err
	}
	var rows []Row
	switch path.Ext(name) {
	case ".parquet":
		rows, err = parquetRows(content)
		c.nullEmptyArrays(rows)
	case ".json":
		rows, err = c.jsonRows(content)
	default:
		err = fmt.Errorf("unexpected file type, files=[%s]", name)
	}
	if err != nil {
		return nil, err
	}
	return tryEach(rows, c.importedRow)
}

// nullEmptyArrays follows the Parquet reader, which takes a list for null by its length.
func (c *Collection) nullEmptyArrays(rows []Row) {
	for _, row := range rows {
		for name, value := range row {
			list, isList := value.([]any)
			if isList && len(list) == 0 && c.Field(name).GetNullable() && c.milvus.Release.Has(importNullsEmptyArrays) {
				row[name] = nil
			}
		}
	}
}

func parquetRows(content []byte) ([]Row, error) {
	table, err := pqarrow.ReadTable(
		context.Background(),
		bytes.NewReader(content),
		nil,
		pqarrow.ArrowReadProperties{},
		memory.DefaultAllocator,
	)
	if err != nil {
		return nil, err
	}
	defer table.Release()
	records := array.NewTableReader(table, 0)
	defer records.Release()
	var rows []Row
	for records.Next() {
		record := records.Record()
		for i := range int(record.NumRows()) {
			row := Row{}
			for c, column := range record.Columns() {
				row[record.ColumnName(c)] = cell(column, i)
			}
			rows = append(rows, row)
		}
	}
	return rows, nil
}

// cell copies a value in the forms of a Row.
func cell(column arrow.Array, i int) any {
	if column.IsNull(i) {
		return nil
	}
	switch a := column.(type) {
	case *array.Struct:
		members := Row{}
		for m, member := range a.DataType().(*arrow.StructType).Fields() {
			members[member.Name] = cell(a.Field(m), i)
		}
		return members
	case array.ListLike:
		elements := []any{}
		for k, end := a.ValueOffsets(i); k < end; k++ {
			elements = append(elements, cell(a.ListValues(), int(k)))
		}
		return elements
	case *array.String:
		return strings.Clone(a.Value(i))
	case *array.Binary:
		return bytes.Clone(a.Value(i))
	}
	value := reflect.ValueOf(column).MethodByName("Value").Call([]reflect.Value{reflect.ValueOf(i)})[0]
	switch {
	case value.CanInt():
		return value.Int()
	case value.CanUint():
		return int64(value.Uint())
	case value.CanFloat():
		return value.Float()
	}
	return value.Interface()
}

// jsonRows takes {"rows": [...]} or a bare list, and gathers the keys that are no field into $meta.
func (c *Collection) jsonRows(content []byte) ([]Row, error) {
	var file struct{ Rows []map[string]json.RawMessage }
	if json.Unmarshal(content, &file.Rows) != nil {
		if err := json.Unmarshal(content, &file); err != nil {
			return nil, err
		}
	}
	return tryEach(file.Rows, func(texts map[string]json.RawMessage) (Row, error) {
		row, dynamic := Row{}, map[string]json.RawMessage{}
		for name, text := range texts {
			f, value := c.Field(name), jsonValue(text)
			_, isText := value.(string)
			switch {
			case f == nil && c.structArray(name) == nil && c.Schema.GetEnableDynamicField():
				dynamic[name] = text
			case f.GetDataType() == schemapb.DataType_JSON && value != nil && !isText:
				row[name] = string(text)
			default:
				row[name] = value
			}
		}
		if len(dynamic) == 0 {
			return row, nil
		}
		meta, err := json.Marshal(dynamic)
		row[metaName] = string(meta)
		return row, err
	})
}

// jsonValue reads valid JSON in the forms of a Row, keeping whole numbers whole.
func jsonValue(text json.RawMessage) (value any) {
	var whole *int64
	if json.Unmarshal(text, &whole) == nil && whole != nil {
		return *whole
	}
	var list []json.RawMessage
	if json.Unmarshal(text, &list) == nil && list != nil {
		return each(list, jsonValue)
	}
	_ = json.Unmarshal(text, &value)
	return value
}

func (c *Collection) importedRow(found Row) (row Row, err error) {
	row = Row{}
	for name, value := range found {
		switch f, structs := c.Field(name), c.structArray(name); {
		case f != nil:
			row[name], err = importedValue(f, value)
		case structs != nil:
			row[name], err = importedStructs(structs, value)
		case !c.milvus.Release.Has(ImportSkipsUnknownColumns):
			err = fmt.Errorf("the field: %s is not in schema", name)
		}
		if err != nil {
			return nil, err
		}
	}
	return row, nil
}

func importedStructs(s *schemapb.StructArrayFieldSchema, value any) (any, error) {
	elements, ok := value.([]any)
	if !ok {
		return nil, fmt.Errorf("field %s wants a list of structs", s.GetName())
	}
	return tryEach(unboxed[Row](elements), func(found Row) (any, error) {
		members := Row{}
		for _, member := range s.GetFields() {
			value, err := importedValue(elementOf(member), found[member.GetName()])
			if err != nil || value == nil {
				return nil, fmt.Errorf("field %s has no fit value for %s: %w", s.GetName(), member.GetName(), err)
			}
			members[member.GetName()] = value
		}
		return members, nil
	})
}

// importedValue gives a value of a file the form that the field holds.
func importedValue(f *field, value any) (any, error) {
	t := f.GetDataType()
	switch v := value.(type) {
	case nil:
		return nil, nil
	case bool:
		if t == schemapb.DataType_Bool {
			return v, nil
		}
	case int64:
		if t >= schemapb.DataType_Int8 && t <= schemapb.DataType_Int64 {
			return v, nil
		}
		return importedValue(f, float64(v))
	case float64:
		switch t {
		case schemapb.DataType_Float:
			return float64(float32(v)), nil
		case schemapb.DataType_Double:
			return v, nil
		}
	case string:
		switch t {
		case schemapb.DataType_VarChar, schemapb.DataType_Text, schemapb.DataType_JSON, schemapb.DataType_Geometry:
			return v, nil
		case schemapb.DataType_Timestamptz:
			return parseMoment(v)
		case schemapb.DataType_SparseFloatVector:
			return importedSparse(f, v)
		}
	case []byte:
		if isVector(t) && len(v) == vectorBytes(f) {
			return v, nil
		}
	case []any:
		if t == schemapb.DataType_Array {
			return tryEach(v, func(element any) (any, error) { return importedValue(elementOf(f), element) })
		}
		if isVector(t) {
			return importedVector(f, v)
		}
	}
	return nil, fmt.Errorf("field '%s' type mis-match, expect %s, got %T", f.GetName(), t, value)
}

// importedVector takes the numbers of a FloatVector, and the bytes of any other.
func importedVector(f *field, elements []any) (any, error) {
	var vector any = each(unboxed[int64](elements), func(n int64) byte { return byte(n) })
	if f.GetDataType() == schemapb.DataType_FloatVector {
		number := &field{Name: f.GetName(), DataType: schemapb.DataType_Float}
		floats, err := tryEach(elements, func(element any) (any, error) { return importedValue(number, element) })
		if err != nil {
			return nil, err
		}
		vector = each(unboxed[float64](floats), func(x float64) float32 { return float32(x) })
	}
	stored := fixture.StoredBytes(storedField(f), vector)
	if len(stored) != vectorBytes(f) {
		return nil, fmt.Errorf(
			"expected dim %d in field '%s', got %d values",
			typeParam(f, "dim"),
			f.GetName(),
			len(elements),
		)
	}
	return stored, nil
}

// importedSparse takes {"indices": [...], "values": [...]}, or an object from index to value.
func importedSparse(f *field, text string) (any, error) {
	entries := map[int64]float32{}
	if json.Unmarshal([]byte(text), &entries) != nil {
		var lists struct {
			Indices []int64
			Values  []float32
		}
		if json.Unmarshal([]byte(text), &lists) != nil || len(lists.Indices) != len(lists.Values) {
			return nil, fmt.Errorf("invalid JSON string for SparseFloatVector: '%s'", text)
		}
		clear(entries)
		for i, index := range lists.Indices {
			entries[index] = lists.Values[i]
		}
	}
	return fixture.StoredBytes(storedField(f), entries), nil
}
