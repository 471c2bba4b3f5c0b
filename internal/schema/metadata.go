package schema

import (
	"encoding/base64"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/fault"
)

// Field metadata lives on in users' exports: add keys, but never change what one means. A flag is "true" or absent.
const (
	prefix         = "milvus."
	keyType        = prefix + "type"
	keyElementType = prefix + "element_type"
	keyDescription = prefix + "description"
	keyHidden      = prefix + "hidden"
	keyOwnName     = prefix + "own_name"   // on a field named _partition, to tell it from one that was renamed so
	keyDeclared    = prefix + "declared"   // the note of the column's declared type; keyType is what stores it
	keyParams      = prefix + "params"     // a JSON object of strings
	keyDefault     = prefix + "default"    // base64 of Milvus's ValueField message
	keyFields      = prefix + "fields"     // a struct array's members: a JSON list of their metadata, with "name"
	keyCollection  = prefix + "collection" // on the primary key: settings, as JSON
)

func (f *Field) flags() map[string]*bool {
	return map[string]*bool{
		"primary_key": &f.PrimaryKey, "auto_id": &f.AutoID,
		"partition_key": &f.PartitionKey, "clustering_key": &f.ClusteringKey,
		"dynamic": &f.Dynamic, "nullable": &f.Nullable, "function_output": &f.FunctionOutput,
	}
}

func (f *Field) metadata() map[string]string {
	m := map[string]string{keyType: f.Type.String()}
	if slices.Contains(Hidden, f) {
		m[keyHidden] = "true"
	} else if strings.EqualFold(f.Name, PartitionNameColumn.Name) {
		m[keyOwnName] = "true"
	}
	if f.Type == Array || f.Type == ArrayOfVector {
		m[keyElementType] = f.ElementType.String()
	}
	if f.Declared != "" {
		m[keyDeclared] = f.Declared
	}
	if f.Description != "" {
		m[keyDescription] = f.Description
	}
	for key, n := range f.sizes() {
		if *n != 0 {
			m[prefix+key] = strconv.Itoa(*n)
		}
	}
	for key, set := range f.flags() {
		if *set {
			m[prefix+key] = "true"
		}
	}
	if len(f.Params) > 0 {
		m[keyParams] = toJSON(f.Params)
	}
	if f.Default != nil {
		m[keyDefault] = base64.StdEncoding.EncodeToString(toWire(f.Default))
	}
	if len(f.Fields) > 0 {
		m[keyFields] = toJSON(namedMetadata(f.Fields))
	}
	return m
}

func namedMetadata(fields []*Field) []map[string]string {
	var list []map[string]string
	for _, f := range fields {
		m := f.metadata()
		m["name"] = f.Name
		list = append(list, m)
	}
	return list
}

// IsHidden reports whether a column is one of the hidden ones, as a read gave it. One that was renamed is not.
func IsHidden(column arrow.Field) bool {
	typeName, hasType := column.Metadata.GetValue(keyType) // The jar marks Spark's metadata columns with no type.
	isSame := func(f *Field) bool {
		return strings.EqualFold(f.Name, column.Name) && (!hasType || f.Type.String() == typeName)
	}
	return column.Metadata.FindKey(keyHidden) >= 0 && slices.ContainsFunc(Hidden, isSame)
}

// WasRead reports whether a column has the metadata of a read.
func WasRead(column arrow.Field) bool { return column.Metadata.FindKey(keyType) >= 0 }

// DeclaredNote is the Declared of the field that a column was read from, or "".
func DeclaredNote(column arrow.Field) string {
	note, _ := column.Metadata.GetValue(keyDeclared)
	return note
}

// IsOwnPartitionField reports whether a column was read from a field that is itself named _partition.
func IsOwnPartitionField(column arrow.Field) bool { return column.Metadata.FindKey(keyOwnName) >= 0 }

// FromMetadata returns what a column's metadata says about its field. What it does not say stays zero, Type included.
func FromMetadata(column arrow.Field) (*Field, error) {
	return fromMetadata(column.Name, column.Metadata.ToMap())
}

func fromMetadata(name string, m map[string]string) (*Field, error) {
	// An older release exports a declared field as it is stored, with the note still in its description.
	description, _ := splitDescription(m[keyDescription])
	f := &Field{Name: name, Description: description}
	for key, value := range m {
		if !f.setMetadata(key, value) {
			return nil, fault.Invalid.Errorf("column %q has metadata %s=%.80q, which is not valid", name, key, value)
		}
	}
	f.Nullable = f.Nullable || hasNullable(f.Fields) // in older exports only a struct array's members say so
	return f, nil
}

func (f *Field) setMetadata(key, value string) (ok bool) {
	var err error
	short, ours := strings.CutPrefix(key, prefix)
	switch {
	case !ours:
	case key == keyType:
		f.Type, ok = ParseType(value)
		return ok
	case key == keyElementType:
		f.ElementType, ok = ParseType(value)
		return ok
	case key == keyParams:
		err = json.Unmarshal([]byte(value), &f.Params)
	case key == keyDefault:
		var wire []byte
		if wire, err = base64.StdEncoding.DecodeString(value); err == nil {
			f.Default = &schemapb.ValueField{}
			err = proto.Unmarshal(wire, f.Default)
		}
	case key == keyFields:
		var list []map[string]string
		if err = json.Unmarshal([]byte(value), &list); err == nil {
			f.Fields, err = fromNamedMetadata(list)
		}
	case f.sizes()[short] != nil:
		*f.sizes()[short], err = strconv.Atoi(value)
	case f.flags()[short] != nil:
		*f.flags()[short], err = strconv.ParseBool(value)
	}
	return err == nil
}

func fromNamedMetadata(list []map[string]string) ([]*Field, error) {
	var fields []*Field
	for _, m := range list {
		f, err := fromMetadata(m["name"], m)
		if err != nil {
			return nil, err
		}
		fields = append(fields, f)
	}
	return fields, nil
}

type settings struct {
	Description   string              `json:"description,omitempty"`
	Shards        int                 `json:"shards,omitempty"`
	KeyPartitions int                 `json:"partitions,omitempty"`
	Consistency   string              `json:"consistency"`
	Properties    map[string]string   `json:"properties,omitempty"`
	Functions     [][]byte            `json:"functions,omitempty"`    // Milvus's FunctionSchema messages
	BM25Outputs   []map[string]string `json:"bm25_outputs,omitempty"` // fields that no read returns
}

// ByNames copies a function without the IDs that tie it to one collection.
func ByNames(fn *schemapb.FunctionSchema) *schemapb.FunctionSchema {
	return &schemapb.FunctionSchema{
		Name: fn.GetName(), Description: fn.GetDescription(), Type: fn.GetType(), Params: fn.GetParams(),
		InputFieldNames: fn.GetInputFieldNames(), OutputFieldNames: fn.GetOutputFieldNames(),
	}
}

func (c *Collection) settingsJSON() string {
	s := settings{
		Description: c.Description, Shards: c.Shards, KeyPartitions: c.KeyPartitions,
		Consistency: c.Consistency.String(), Properties: c.Properties,
	}
	for _, fn := range c.Functions {
		s.Functions = append(s.Functions, toWire(ByNames(fn)))
	}
	for _, f := range c.Fields {
		if c.IsBM25Output(f) {
			s.BM25Outputs = append(s.BM25Outputs, namedMetadata([]*Field{f})...)
		}
	}
	return toJSON(s)
}

// SettingsFromMetadata returns the settings of the collection that a key column was read from, or nil if it
// carries none. Fields holds only the BM25 outputs, which no column describes.
func SettingsFromMetadata(key arrow.Field) (*Collection, error) {
	text, ok := key.Metadata.GetValue(keyCollection)
	if !ok {
		return nil, nil
	}
	bad := func(err error) error {
		return fault.Invalid.Errorf("column %q has metadata %s that is not valid: %w", key.Name, keyCollection, err)
	}
	var s settings
	if err := json.Unmarshal([]byte(text), &s); err != nil {
		return nil, bad(err)
	}
	outputs, err := fromNamedMetadata(s.BM25Outputs)
	if err != nil {
		return nil, err
	}
	c := &Collection{
		Description: s.Description, Shards: s.Shards, KeyPartitions: s.KeyPartitions, Properties: s.Properties,
		Consistency: commonpb.ConsistencyLevel(commonpb.ConsistencyLevel_value[s.Consistency]), Fields: outputs,
	}
	for _, wire := range s.Functions {
		fn := &schemapb.FunctionSchema{}
		if err := proto.Unmarshal(wire, fn); err != nil {
			return nil, bad(err)
		}
		c.Functions = append(c.Functions, fn)
	}
	return c, nil
}

// toJSON and toWire are given only values that always marshal.
func toJSON(v any) string {
	text, _ := json.Marshal(v)
	return string(text)
}

func toWire(m proto.Message) []byte {
	wire, _ := proto.MarshalOptions{Deterministic: true}.Marshal(m)
	return wire
}
