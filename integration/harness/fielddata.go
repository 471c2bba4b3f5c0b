package harness

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/schema"
)

// Rows to and from Milvus's FieldData, a value at a time: the plain way, to check the fast one against.

func convertAll[From, To any](values []From, convert func(From) To) []To {
	out := make([]To, len(values))
	for i, value := range values {
		out[i] = convert(value)
	}
	return out
}

func as[T any](values []any) []T { return convertAll(values, func(v any) T { return v.(T) }) }
func boxed[T any](values []T) []any {
	return convertAll(values, func(v T) any { return v })
}

func scalarsOf(t, elementType schema.Type, values []any) *schemapb.ScalarField {
	s := &schemapb.ScalarField{}
	switch t {
	case schema.Bool:
		s.Data = &schemapb.ScalarField_BoolData{BoolData: &schemapb.BoolArray{Data: as[bool](values)}}
	case schema.Int8, schema.Int16, schema.Int32:
		narrow := convertAll(values, func(v any) int32 { return int32(v.(int64)) })
		s.Data = &schemapb.ScalarField_IntData{IntData: &schemapb.IntArray{Data: narrow}}
	case schema.Int64:
		s.Data = &schemapb.ScalarField_LongData{LongData: &schemapb.LongArray{Data: as[int64](values)}}
	case schema.Float:
		narrow := convertAll(values, func(v any) float32 { return float32(v.(float64)) })
		s.Data = &schemapb.ScalarField_FloatData{FloatData: &schemapb.FloatArray{Data: narrow}}
	case schema.Double:
		s.Data = &schemapb.ScalarField_DoubleData{DoubleData: &schemapb.DoubleArray{Data: as[float64](values)}}
	case schema.VarChar:
		s.Data = &schemapb.ScalarField_StringData{StringData: &schemapb.StringArray{Data: as[string](values)}}
	case schema.Geometry:
		shapes := &schemapb.GeometryWktArray{Data: as[string](values)}
		s.Data = &schemapb.ScalarField_GeometryWktData{GeometryWktData: shapes}
	case schema.Timestamptz:
		asText := func(v any) any { return time.UnixMicro(v.(int64)).UTC().Format(time.RFC3339Nano) }
		return scalarsOf(schema.VarChar, 0, convertAll(values, asText))
	case schema.JSON:
		texts := convertAll(values, func(v any) []byte { return []byte(v.(string)) })
		s.Data = &schemapb.ScalarField_JsonData{JsonData: &schemapb.JSONArray{Data: texts}}
	case schema.Array:
		rows := convertAll(values, func(v any) *schemapb.ScalarField { return scalarsOf(elementType, 0, v.([]any)) })
		s.Data = &schemapb.ScalarField_ArrayData{ArrayData: &schemapb.ArrayArray{Data: rows, ElementType: elementType}}
	default:
		panic(fmt.Sprintf("no FieldData for %s", t))
	}
	return s
}

// vectorsOf takes a FloatVector as []float32 and any other as its stored bytes.
func vectorsOf(f *schema.Field, values []any) *schemapb.VectorField {
	v := &schemapb.VectorField{Dim: int64(f.Dim)}
	switch f.Type {
	case schema.FloatVector:
		flat := slices.Concat(as[[]float32](values)...)
		v.Data = &schemapb.VectorField_FloatVector{FloatVector: &schemapb.FloatArray{Data: flat}}
	case schema.BinaryVector:
		v.Data = &schemapb.VectorField_BinaryVector{BinaryVector: slices.Concat(as[[]byte](values)...)}
	case schema.Float16Vector:
		v.Data = &schemapb.VectorField_Float16Vector{Float16Vector: slices.Concat(as[[]byte](values)...)}
	case schema.BFloat16Vector:
		v.Data = &schemapb.VectorField_Bfloat16Vector{Bfloat16Vector: slices.Concat(as[[]byte](values)...)}
	case schema.SparseVector:
		rows := &schemapb.SparseFloatArray{Contents: as[[]byte](values)}
		v.Data = &schemapb.VectorField_SparseFloatVector{SparseFloatVector: rows}
	default:
		panic(fmt.Sprintf("no FieldData for %s", f.Type))
	}
	return v
}

// FieldsData encodes the fields that the first row has.
func FieldsData(fields []*schema.Field, rows []Row) (all []*schemapb.FieldData) {
	for _, f := range fields {
		if _, ok := rows[0][f.Name]; !ok {
			continue
		}
		data := &schemapb.FieldData{Type: f.Type, FieldName: f.Name, IsDynamic: f.Dynamic}
		values := convertAll(rows, func(row Row) any { return row[f.Name] })
		if f.Nullable {
			data.ValidData = convertAll(values, func(v any) bool { return v != nil })
			values = slices.DeleteFunc(values, func(v any) bool { return v == nil })
		}
		if schema.IsVector(f.Type) {
			data.Field = &schemapb.FieldData_Vectors{Vectors: vectorsOf(f, values)}
		} else {
			data.Field = &schemapb.FieldData_Scalars{Scalars: scalarsOf(f.Type, f.ElementType, values)}
		}
		all = append(all, data)
	}
	return all
}

func valuesOfScalars(s *schemapb.ScalarField) []any {
	return slices.Concat(
		[]any{},
		boxed(s.GetBoolData().GetData()),
		boxed(s.GetLongData().GetData()),
		boxed(s.GetDoubleData().GetData()),
		boxed(
			s.GetStringData().GetData(),
		),
		boxed(s.GetGeometryWktData().GetData()),
		boxed(s.GetTimestamptzData().GetData()),
		convertAll(s.GetIntData().GetData(), func(v int32) any { return int64(v) }),
		convertAll(s.GetFloatData().GetData(), func(v float32) any { return float64(v) }),
		convertAll(s.GetJsonData().GetData(), func(v []byte) any { return string(v) }),
		convertAll(
			s.GetArrayData().GetData(),
			func(v *schemapb.ScalarField) any { return append([]any{}, valuesOfScalars(v)...) },
		),
	)
}

func valuesOfVectors(v *schemapb.VectorField) []any {
	widen := func(halves []byte, convert func(uint16) float32) (floats []float32) {
		for half := range slices.Chunk(halves, 2) {
			floats = append(floats, convert(binary.LittleEndian.Uint16(half)))
		}
		return floats
	}
	floats := slices.Concat(v.GetFloatVector().GetData(), widen(v.GetFloat16Vector(), HalfToFloat),
		widen(v.GetBfloat16Vector(), func(bits uint16) float32 { return math.Float32frombits(uint32(bits) << 16) }),
		convertAll(v.GetInt8Vector(), func(b byte) float32 { return float32(int8(b)) }))
	switch {
	case len(floats) > 0:
		return boxed(slices.Collect(slices.Chunk(floats, int(v.GetDim()))))
	case len(v.GetBinaryVector()) > 0:
		return boxed(slices.Collect(slices.Chunk(v.GetBinaryVector(), int(v.GetDim()/8))))
	}
	return convertAll(v.GetSparseFloatVector().GetContents(), func(row []byte) any {
		entries := map[int64]float32{}
		for entry := range slices.Chunk(row, 8) {
			index := int64(binary.LittleEndian.Uint32(entry))
			entries[index] = math.Float32frombits(binary.LittleEndian.Uint32(entry[4:]))
		}
		return entries
	})
}

func rowsOfFieldsData(all []*schemapb.FieldData) (rows []Row) {
	for _, data := range all {
		values := append(valuesOfScalars(data.GetScalars()), valuesOfVectors(data.GetVectors())...)
		valid := data.GetValidData()
		compact := len(values) < len(valid)
		for i, ok := range valid {
			if !ok && compact {
				values = slices.Insert(values, i, nil)
			} else if !ok {
				values[i] = nil
			}
		}
		for i, value := range values {
			if text, ok := value.(string); ok && data.GetType() == schema.Timestamptz {
				moment, _ := time.Parse(time.RFC3339Nano, text)
				value = moment.UnixMicro()
			}
			if i == len(rows) {
				rows = append(rows, Row{})
			}
			rows[i][data.GetFieldName()] = value
		}
	}
	return rows
}
