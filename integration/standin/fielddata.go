package standin

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/fixture"
)

// Row is values by field name, in the plain forms of package fixture: nil, bool, int64 (Timestamptz too), float64,
// string (JSON and Geometry too), []any for an array, a Row for a struct, and for a vector its stored bytes or floats.
type Row = map[string]any

func each[From, To any](values []From, convert func(From) To) []To {
	out := make([]To, len(values))
	for i, value := range values {
		out[i] = convert(value)
	}
	return out
}

func tryEach[From, To any](values []From, convert func(From) (To, error)) (out []To, err error) {
	out = make([]To, len(values))
	for i, value := range values {
		if out[i], err = convert(value); err != nil {
			return nil, err
		}
	}
	return out, nil
}

func boxed[T any](values []T) []any { return each(values, func(v T) any { return v }) }
func unboxed[T any](values []any) []T {
	return each(values, func(v any) T {
		value, _ := v.(T) // a null takes the zero value
		return value
	})
}

// decodeColumn returns a value for each row of a request. There the values leave out those that are null.
func (m *Milvus) decodeColumn(f *field, data *schemapb.FieldData) ([]any, error) {
	values, err := decodeValues(f, data.GetScalars(), data.GetVectors())
	valid := data.GetValidData()
	if err != nil || len(valid) == 0 || !m.Release.Has(Nulls) {
		return values, err
	}
	present := len(slices.DeleteFunc(slices.Clone(valid), func(ok bool) bool { return !ok }))
	if present != len(values) {
		return nil, InvalidParameter.Errorf(
			"the length of field %s is wrong: %d values for %d valid",
			f.GetName(),
			len(values),
			present,
		)
	}
	return each(valid, func(ok bool) (value any) {
		if ok {
			value, values = values[0], values[1:]
		}
		return value
	}), nil
}

// decodeValues reads only the member that goes with the field's type, as Milvus does.
func decodeValues(f *field, s *schemapb.ScalarField, v *schemapb.VectorField) ([]any, error) {
	switch f.GetDataType() {
	case schemapb.DataType_Bool:
		return boxed(s.GetBoolData().GetData()), nil
	case schemapb.DataType_Int8, schemapb.DataType_Int16, schemapb.DataType_Int32:
		return each(s.GetIntData().GetData(), func(n int32) any { return int64(n) }), nil
	case schemapb.DataType_Int64:
		return boxed(s.GetLongData().GetData()), nil
	case schemapb.DataType_Float:
		return each(s.GetFloatData().GetData(), func(x float32) any { return float64(x) }), nil
	case schemapb.DataType_Double:
		return boxed(s.GetDoubleData().GetData()), nil
	case schemapb.DataType_VarChar, schemapb.DataType_Text:
		return boxed(s.GetStringData().GetData()), nil
	case schemapb.DataType_JSON:
		return each(s.GetJsonData().GetData(), func(text []byte) any { return string(text) }), nil
	case schemapb.DataType_Geometry:
		return boxed(s.GetGeometryWktData().GetData()), nil
	case schemapb.DataType_Timestamptz:
		return tryEach(s.GetStringData().GetData(), parseMoment)
	case schemapb.DataType_Array:
		return tryEach(s.GetArrayData().GetData(), func(row *schemapb.ScalarField) (any, error) {
			return decodeValues(elementOf(f), row, nil)
		})
	case schemapb.DataType_ArrayOfVector:
		return tryEach(v.GetVectorArray().GetData(), func(row *schemapb.VectorField) (any, error) {
			return decodeValues(elementOf(f), nil, row)
		})
	case schemapb.DataType_SparseFloatVector:
		return each(
			v.GetSparseFloatVector().GetContents(),
			func(row []byte) any { return append([]byte{}, row...) },
		), nil
	}
	if dim := typeParam(f, "dim"); v.GetDim() != int64(dim) || dim == 0 {
		return nil, InvalidParameter.Errorf(
			"the dim (%d) of field data(%s) is not equal to schema dim (%d)",
			v.GetDim(),
			f.GetName(),
			dim,
		)
	}
	flat, err := binary.Append(nil, binary.LittleEndian, v.GetFloatVector().GetData())
	flat = slices.Concat(flat, v.GetBinaryVector(), v.GetFloat16Vector(), v.GetBfloat16Vector(), v.GetInt8Vector())
	return boxed(slices.Collect(slices.Chunk(flat, vectorBytes(f)))), err
}

func parseMoment(text string) (any, error) {
	moment, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		return nil, InvalidParameter.Errorf("invalid timestamp string: %s", text)
	}
	return moment.UnixMicro(), nil
}

var bitsPerElement = map[schemapb.DataType]int{
	schemapb.DataType_BinaryVector: 1, schemapb.DataType_Int8Vector: 8,
	schemapb.DataType_Float16Vector: 16, schemapb.DataType_BFloat16Vector: 16,
}

func vectorBytes(f *field) int {
	return typeParam(f, "dim") * cmp.Or(bitsPerElement[f.GetDataType()], 32) / 8
}

// encodeColumn gives values as Query does: a null scalar has a place among the values, and a null vector has none.
func encodeColumn(f *field, values []any) *schemapb.FieldData {
	data := &schemapb.FieldData{
		Type: f.GetDataType(), FieldName: f.GetName(), FieldId: f.GetFieldID(), IsDynamic: f.GetIsDynamic(),
	}
	if f.GetNullable() {
		data.ValidData = each(values, func(v any) bool { return v != nil })
	}
	if isVector(f.GetDataType()) || f.GetDataType() == schemapb.DataType_ArrayOfVector {
		present := slices.DeleteFunc(slices.Clone(values), func(v any) bool { return v == nil })
		data.Field = &schemapb.FieldData_Vectors{Vectors: encodeVectors(f, present)}
	} else {
		data.Field = &schemapb.FieldData_Scalars{Scalars: encodeScalars(f, values)}
	}
	return data
}

func encodeScalars(f *field, values []any) *schemapb.ScalarField {
	s := &schemapb.ScalarField{}
	switch f.GetDataType() {
	case schemapb.DataType_Bool:
		s.Data = &schemapb.ScalarField_BoolData{BoolData: &schemapb.BoolArray{Data: unboxed[bool](values)}}
	case schemapb.DataType_Int8, schemapb.DataType_Int16, schemapb.DataType_Int32:
		narrow := each(unboxed[int64](values), func(n int64) int32 { return int32(n) })
		s.Data = &schemapb.ScalarField_IntData{IntData: &schemapb.IntArray{Data: narrow}}
	case schemapb.DataType_Int64:
		s.Data = &schemapb.ScalarField_LongData{LongData: &schemapb.LongArray{Data: unboxed[int64](values)}}
	case schemapb.DataType_Float:
		narrow := each(unboxed[float64](values), func(x float64) float32 { return float32(x) })
		s.Data = &schemapb.ScalarField_FloatData{FloatData: &schemapb.FloatArray{Data: narrow}}
	case schemapb.DataType_Double:
		s.Data = &schemapb.ScalarField_DoubleData{DoubleData: &schemapb.DoubleArray{Data: unboxed[float64](values)}}
	case schemapb.DataType_JSON:
		texts := each(unboxed[string](values), func(text string) []byte { return []byte(text) })
		s.Data = &schemapb.ScalarField_JsonData{JsonData: &schemapb.JSONArray{Data: texts}}
	case schemapb.DataType_Geometry:
		shapes := &schemapb.GeometryWktArray{Data: unboxed[string](values)}
		s.Data = &schemapb.ScalarField_GeometryWktData{GeometryWktData: shapes}
	case schemapb.DataType_Timestamptz: // proxy/task_query.go, timestamptzUTC2IsoStr
		texts := each(unboxed[int64](values), func(micros int64) string {
			return time.UnixMicro(micros).UTC().Format(time.RFC3339Nano)
		})
		s.Data = &schemapb.ScalarField_StringData{StringData: &schemapb.StringArray{Data: texts}}
	case schemapb.DataType_Array:
		rows := each(
			unboxed[[]any](values),
			func(row []any) *schemapb.ScalarField { return encodeScalars(elementOf(f), row) },
		)
		s.Data = &schemapb.ScalarField_ArrayData{
			ArrayData: &schemapb.ArrayArray{Data: rows, ElementType: f.GetElementType()},
		}
	default:
		s.Data = &schemapb.ScalarField_StringData{StringData: &schemapb.StringArray{Data: unboxed[string](values)}}
	}
	return s
}

func encodeVectors(f *field, values []any) *schemapb.VectorField {
	v := &schemapb.VectorField{Dim: int64(typeParam(f, "dim"))}
	if f.GetDataType() == schemapb.DataType_ArrayOfVector {
		rows := each(
			unboxed[[]any](values),
			func(row []any) *schemapb.VectorField { return encodeVectors(elementOf(f), row) },
		)
		arrays := &schemapb.VectorArray{Dim: v.Dim, Data: rows, ElementType: f.GetElementType()}
		v.Data = &schemapb.VectorField_VectorArray{VectorArray: arrays}
		return v
	}
	stored := storedField(f)
	rows := each(values, func(value any) []byte { return fixture.StoredBytes(stored, value) })
	switch flat := slices.Concat(rows...); f.GetDataType() {
	case schemapb.DataType_SparseFloatVector:
		v.Data = &schemapb.VectorField_SparseFloatVector{SparseFloatVector: &schemapb.SparseFloatArray{Contents: rows}}
	case schemapb.DataType_BinaryVector:
		v.Data = &schemapb.VectorField_BinaryVector{BinaryVector: flat}
	case schemapb.DataType_Float16Vector:
		v.Data = &schemapb.VectorField_Float16Vector{Float16Vector: flat}
	case schemapb.DataType_BFloat16Vector:
		v.Data = &schemapb.VectorField_Bfloat16Vector{Bfloat16Vector: flat}
	case schemapb.DataType_Int8Vector:
		v.Data = &schemapb.VectorField_Int8Vector{Int8Vector: flat}
	default:
		v.Data = &schemapb.VectorField_FloatVector{FloatVector: &schemapb.FloatArray{Data: floatsOf(flat)}}
	}
	return v
}

func floatsOf(stored []byte) []float32 {
	floats := make([]float32, len(stored)/4)
	_, _ = binary.Decode(stored, binary.LittleEndian, floats) // the lengths agree
	return floats
}
