package standin

import (
	"slices"
	"strconv"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/protobuf/proto"
)

const (
	firstFieldID = 100
	metaName     = "$meta"
)

type field = schemapb.FieldSchema

var newerTypes = map[schemapb.DataType]Behaviour{
	schemapb.DataType_Float16Vector:     HalfVectors,
	schemapb.DataType_BFloat16Vector:    HalfVectors,
	schemapb.DataType_SparseFloatVector: SparseVectors,
	schemapb.DataType_Int8Vector:        TypesOf26,
	schemapb.DataType_Text:              TypesOf26,
	schemapb.DataType_Geometry:          Geometry,
	schemapb.DataType_Timestamptz:       TypesOf26,
}

// acceptSchema checks a new schema (proxy/task.go), and numbers its fields (rootcoord/create_collection_task.go).
func (m *Milvus) acceptSchema(wire []byte) (*schemapb.CollectionSchema, error) {
	s := &schemapb.CollectionSchema{}
	if err := proto.Unmarshal(wire, s); err != nil {
		return nil, Unexpected.Errorf("%v", err)
	}
	m.forgetWhatIsNewer(s)
	if err := m.acceptStructs(s); err != nil {
		return nil, err
	}
	var keys, vectors int
	for _, f := range s.GetFields() {
		if !m.Release.Has(newerTypes[f.GetDataType()]) {
			return nil, InvalidParameter.Errorf(
				"data type %d of field %s is not supported",
				f.GetDataType(),
				f.GetName(),
			)
		}
		if f.GetIsPrimaryKey() {
			keys++
		}
		if isVector(f.GetDataType()) {
			vectors++
		}
	}
	switch {
	case keys != 1:
		return nil, Unexpected.Errorf("there must be one primary key, and there are %d", keys)
	case vectors > 1 && !m.Release.Has(SeveralVectors):
		return nil, Unexpected.Errorf("multiple vector fields is not supported")
	}
	if s.GetEnableDynamicField() {
		s.Fields = append(s.Fields, metaField(0))
	}
	for i, id := range fieldIDs(s) {
		*id = firstFieldID + int64(i)
	}
	return s, nil
}

// forgetWhatIsNewer drops the parts of a schema that the release's protobuf lacks, and that it so never sees.
func (m *Milvus) forgetWhatIsNewer(s *schemapb.CollectionSchema) {
	if !m.Release.Has(TypesOf26) {
		s.StructArrayFields = nil
	}
	if !m.Release.Has(functions) {
		s.Functions = nil
	}
	for _, f := range s.GetFields() {
		f.Nullable = f.Nullable && m.Release.Has(Nulls)
		f.IsFunctionOutput = slices.ContainsFunc(s.GetFunctions(), func(function *schemapb.FunctionSchema) bool {
			return slices.Contains(function.GetOutputFieldNames(), f.GetName())
		})
	}
}

func metaField(id int64) *field {
	return &field{FieldID: id, Name: metaName, DataType: schemapb.DataType_JSON, IsDynamic: true}
}

// fieldIDs points at each ID of a schema, in the order in which Milvus gives them out.
func fieldIDs(s *schemapb.CollectionSchema) (ids []*int64) {
	for _, f := range s.GetFields() {
		ids = append(ids, &f.FieldID)
	}
	for _, structs := range s.GetStructArrayFields() {
		ids = append(ids, &structs.FieldID)
		for _, member := range structs.GetFields() {
			ids = append(ids, &member.FieldID)
		}
	}
	return ids
}

// describedSchema leaves $meta out, as describeCollectionTask of proxy/task.go does.
func (c *Collection) describedSchema() *schemapb.CollectionSchema {
	s := proto.CloneOf(c.Schema)
	s.Fields = slices.DeleteFunc(s.Fields, (*field).GetIsDynamic)
	for _, f := range s.Fields { // proxy/service_provider.go, RewriteTimestampTzDefaultValueToString
		micros, isTime := f.GetDefaultValue().GetData().(*schemapb.ValueField_TimestamptzData)
		if isTime && c.milvus.Release.Has(describesTimesAsText) {
			text := time.UnixMicro(micros.TimestamptzData).In(c.zone(nil)).Format(time.RFC3339Nano)
			f.DefaultValue.Data = &schemapb.ValueField_StringData{StringData: text}
		}
	}
	return s
}

func (c *Collection) fieldThat(match func(*field) bool) *field {
	if i := slices.IndexFunc(c.Schema.GetFields(), match); i >= 0 {
		return c.Schema.GetFields()[i]
	}
	return nil
}

// Field returns a field of the schema, or nil.
func (c *Collection) Field(name string) *schemapb.FieldSchema {
	return c.fieldThat(func(f *field) bool { return f.GetName() == name })
}

func (c *Collection) key() *field          { return c.fieldThat((*field).GetIsPrimaryKey) }
func (c *Collection) partitionKey() *field { return c.fieldThat((*field).GetIsPartitionKey) }

func (c *Collection) structArray(name string) *schemapb.StructArrayFieldSchema {
	for _, structs := range c.Schema.GetStructArrayFields() {
		if structs.GetName() == name {
			return structs
		}
	}
	return nil
}

func (c *Collection) isBM25Output(f *field) bool {
	return slices.ContainsFunc(c.Schema.GetFunctions(), func(function *schemapb.FunctionSchema) bool {
		isBM25 := function.GetType() == schemapb.FunctionType_BM25
		return isBM25 && slices.Contains(function.GetOutputFieldNames(), f.GetName())
	})
}

func isVector(t schemapb.DataType) bool {
	return t >= schemapb.DataType_BinaryVector && t <= schemapb.DataType_Int8Vector
}

// typeParam is a number such as "dim", or 0.
func typeParam(f *field, name string) int {
	n, _ := strconv.Atoi(valueOf(f.GetTypeParams(), name))
	return n
}

// elementOf describes one element of an Array or ArrayOfVector.
func elementOf(f *field) *field {
	return &field{Name: f.GetName(), DataType: f.GetElementType(), TypeParams: f.GetTypeParams()}
}

// defaultOf is what stands in a field that a row lacks: its default, or nil.
func defaultOf(f *field) any {
	switch v := f.GetDefaultValue().GetData().(type) {
	case *schemapb.ValueField_BoolData:
		return v.BoolData
	case *schemapb.ValueField_IntData:
		return int64(v.IntData)
	case *schemapb.ValueField_LongData:
		return v.LongData
	case *schemapb.ValueField_FloatData:
		return float64(v.FloatData)
	case *schemapb.ValueField_DoubleData:
		return v.DoubleData
	case *schemapb.ValueField_StringData:
		return v.StringData
	case *schemapb.ValueField_BytesData:
		return string(v.BytesData)
	case *schemapb.ValueField_TimestamptzData:
		return v.TimestamptzData
	}
	if f.GetIsDynamic() {
		return "{}"
	}
	return nil
}
