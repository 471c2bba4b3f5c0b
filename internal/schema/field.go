package schema

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/protobuf/encoding/protowire"

	"milvusflight/internal/fault"
)

// Field IDs below the user's, which start at FirstUserID. Milvus stores the first two; the others are ours.
const (
	RowIDField         int64 = 0
	TimestampField     int64 = 1
	SegmentField       int64 = -1
	PartitionField     int64 = -2
	PartitionNameField int64 = -3
	FirstUserID        int64 = 100
)

// MetaName is the name of the JSON column that holds dynamic fields.
const MetaName = "$meta"

// The hidden columns, which a read returns only when they are named.
var (
	SegmentColumn       = &Field{ID: SegmentField, Name: "_segment_id", Type: Int64}
	PartitionColumn     = &Field{ID: PartitionField, Name: "_partition_id", Type: Int64}
	TimestampColumn     = &Field{ID: TimestampField, Name: "_timestamp", Type: Int64}
	PartitionNameColumn = &Field{ID: PartitionNameField, Name: "_partition", Type: VarChar}
	Hidden              = []*Field{SegmentColumn, PartitionColumn, TimestampColumn, PartitionNameColumn}
)

// Field is one column of a collection.
type Field struct {
	ID          int64
	Name        string
	Description string
	Type        Type
	ElementType Type   // of an Array or ArrayOfVector
	Declared    string // the note of package declared, which Milvus keeps at the end of the description

	Dim         int
	MaxLength   int
	MaxCapacity int
	Params      map[string]string // type parameters other than the three above

	PrimaryKey     bool
	AutoID         bool
	PartitionKey   bool
	ClusteringKey  bool
	Dynamic        bool
	Nullable       bool
	FunctionOutput bool
	Default        *schemapb.ValueField

	Fields []*Field // of a StructArray: each an Array or ArrayOfVector, under its short name
}

// Width is the stored size of one value in bytes, or 0 if it varies.
// A Bool counts as one byte, and Int8 and Int16 as the four that Milvus gives them.
func (f *Field) Width() int {
	info := typeTable[f.Type]
	if info.dense {
		return info.bits * f.Dim / 8
	}
	return info.bits / 8
}

// Element describes one element of an Array or ArrayOfVector.
func (f *Field) Element() *Field {
	return &Field{ID: f.ID, Name: f.Name, Type: f.ElementType, Dim: f.Dim, MaxLength: f.MaxLength}
}

// Supported refuses a field whose type is unknown, or whose dimension is impossible.
func (f *Field) Supported() error {
	if _, ok := typeTable[f.Type]; !ok {
		return fault.Unsupported.Errorf(
			"field %q has Milvus data type %s, which this version of milvus-flight does not know",
			f.Name, typeName(f.Type))
	}
	switch {
	case f.Type == Array || f.Type == ArrayOfVector:
		scalar := f.ElementType >= Bool && f.ElementType <= VarChar
		if f.Type == Array && !scalar || f.Type == ArrayOfVector && !IsDense(f.ElementType) {
			return fault.Unsupported.Errorf("field %q is an %s of %s, which is not supported",
				f.Name, f.Type, typeName(f.ElementType))
		}
		return f.Element().Supported()
	case IsDense(f.Type) && (f.Dim <= 0 || f.Dim > maxDim || f.Type == BinaryVector && f.Dim%8 != 0):
		return fault.Invalid.Errorf("field %q is a %s, which cannot have dimension %d", f.Name, f.Type, f.Dim)
	case f.Type == StructArray && len(f.Fields) == 0:
		return fault.Invalid.Errorf("struct array %q has no fields", f.Name)
	}
	for _, sub := range f.Fields {
		if sub.Type != Array && sub.Type != ArrayOfVector {
			return fault.Unsupported.Errorf("struct array %q holds a %s, which is not supported", f.Name, sub.Type)
		}
		if err := sub.Supported(); err != nil {
			return err
		}
	}
	return nil
}

const maxDim = 1 << 20

// typeName also names the types that are newer than our copy of Milvus's protocol.
func typeName(t Type) string {
	if name, ok := map[Type]string{27: "Mol", 28: "Date", 29: "Time", 30: "Decimal"}[t]; ok {
		return name
	}
	return t.String()
}

func (f *Field) sizes() map[string]*int {
	return map[string]*int{"dim": &f.Dim, "max_length": &f.MaxLength, "max_capacity": &f.MaxCapacity}
}

func (f *Field) setParams(pairs []*commonpb.KeyValuePair) {
	sizes := f.sizes()
	for _, p := range pairs {
		if n, err := strconv.Atoi(p.GetValue()); err == nil && sizes[p.GetKey()] != nil {
			*sizes[p.GetKey()] = n
			continue
		}
		if f.Params == nil {
			f.Params = map[string]string{}
		}
		f.Params[p.GetKey()] = p.GetValue()
	}
}

func (f *Field) typeParams() []*commonpb.KeyValuePair {
	params := map[string]string{}
	maps.Copy(params, f.Params)
	for key, n := range f.sizes() {
		if *n != 0 {
			params[key] = strconv.Itoa(*n)
		}
	}
	return Pairs(params)
}

// Pairs lists a map in Milvus's form, in key order.
func Pairs(m map[string]string) []*commonpb.KeyValuePair {
	var pairs []*commonpb.KeyValuePair
	for _, key := range slices.Sorted(maps.Keys(m)) {
		pairs = append(pairs, &commonpb.KeyValuePair{Key: key, Value: m[key]})
	}
	return pairs
}

// MapOf is the reverse of Pairs.
func MapOf(pairs []*commonpb.KeyValuePair) map[string]string {
	m := map[string]string{}
	for _, pair := range pairs {
		m[pair.GetKey()] = pair.GetValue()
	}
	return m
}

func fieldFromProto(p *schemapb.FieldSchema) *Field {
	f := &Field{
		ID: p.GetFieldID(), Name: p.GetName(), Description: p.GetDescription(),
		Type: p.GetDataType(), ElementType: p.GetElementType(),
		PrimaryKey: p.GetIsPrimaryKey(), AutoID: p.GetAutoID(),
		PartitionKey: p.GetIsPartitionKey(), ClusteringKey: p.GetIsClusteringKey(),
		Dynamic: p.GetIsDynamic(), Nullable: p.GetNullable(), FunctionOutput: p.GetIsFunctionOutput(),
	}
	if p.GetDefaultValue().GetData() != nil {
		f.Default = p.GetDefaultValue()
	}
	f.Description, f.Declared = splitDescription(f.Description)
	f.setParams(p.GetTypeParams())
	return f
}

const declaredMark = "milvus-flight reads this as: "

func splitDescription(stored string) (description, declared string) {
	if comment, note, ok := strings.Cut(stored, declaredMark); ok {
		return strings.TrimSuffix(comment, " "), note
	}
	return stored, ""
}

func (f *Field) storedDescription() string {
	if f.Declared == "" {
		return f.Description
	}
	return strings.TrimPrefix(f.Description+" ", " ") + declaredMark + f.Declared
}

func structFromProto(p *schemapb.StructArrayFieldSchema) *Field {
	f := &Field{ID: p.GetFieldID(), Name: p.GetName(), Description: p.GetDescription(), Type: StructArray}
	f.setParams(p.GetTypeParams())
	for _, sp := range p.GetFields() {
		sub := fieldFromProto(sp)
		if short, ok := strings.CutPrefix(sub.Name, f.Name+"["); ok {
			sub.Name = strings.TrimSuffix(short, "]")
		}
		f.Fields = append(f.Fields, sub)
	}
	f.Nullable = hasNullable(f.Fields)
	return f
}

// hasNullable tells whether a struct array is nullable: Milvus marks all of its members so, or none.
func hasNullable(members []*Field) bool {
	return slices.ContainsFunc(members, func(member *Field) bool { return member.Nullable })
}

// structNullable is the number of a field of StructArrayFieldSchema that is newer than our copy of the protocol.
const structNullable = 6

func (f *Field) proto() *schemapb.FieldSchema {
	return &schemapb.FieldSchema{
		FieldID: f.ID, Name: f.Name, Description: f.storedDescription(),
		DataType: f.Type, ElementType: f.ElementType, TypeParams: f.typeParams(),
		IsPrimaryKey: f.PrimaryKey, AutoID: f.AutoID,
		IsPartitionKey: f.PartitionKey, IsClusteringKey: f.ClusteringKey,
		IsDynamic: f.Dynamic, Nullable: f.Nullable, IsFunctionOutput: f.FunctionOutput,
		DefaultValue: f.Default,
	}
}

func (f *Field) structProto() *schemapb.StructArrayFieldSchema {
	p := &schemapb.StructArrayFieldSchema{
		FieldID: f.ID, Name: f.Name, Description: f.Description, TypeParams: f.typeParams(),
	}
	for _, sub := range f.Fields {
		member := sub.proto()
		member.Nullable = f.Nullable
		p.Fields = append(p.Fields, member)
	}
	if f.Nullable {
		tag := protowire.AppendTag(nil, structNullable, protowire.VarintType)
		p.ProtoReflect().SetUnknown(protowire.AppendVarint(tag, 1))
	}
	return p
}
