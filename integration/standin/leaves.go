package standin

import (
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/protobuf/proto"
)

// A leaf is what can be indexed or loaded: a field, or the member of a struct array.

// leaves names each member as Milvus stores it (proxy/task.go, transformStructFieldNames).
func (c *Collection) leaves() []*field {
	leaves := slices.Clone(c.Schema.GetFields())
	for _, structs := range c.Schema.GetStructArrayFields() {
		for _, member := range structs.GetFields() {
			stored := proto.CloneOf(member)
			stored.Name = structs.GetName() + "[" + member.GetName() + "]"
			leaves = append(leaves, stored)
		}
	}
	return leaves
}

func (c *Collection) leaf(name string) *field {
	for _, f := range c.leaves() {
		if f.GetName() == name {
			return f
		}
	}
	return nil
}

func holdsVectors(f *field) bool {
	return isVector(f.GetDataType()) || f.GetDataType() == schemapb.DataType_ArrayOfVector
}

// omittedBy returns the leaves that a load leaves out (proxy/meta_cache.go, GetLoadFieldIDs).
func (c *Collection) omittedBy(r loadRequest) (names []string) {
	for _, f := range c.leaves() {
		omitted := len(r.GetLoadFields()) > 0 && !slices.Contains(r.GetLoadFields(), f.GetName())
		if f.GetIsDynamic() {
			omitted = r.GetSkipLoadDynamicField()
		}
		if omitted && c.milvus.Release.Has(loadsFields) {
			names = append(names, f.GetName())
		}
	}
	return names
}

func (c *Collection) unindexedVector(omitted []string) *field {
	for _, f := range c.leaves() {
		if holdsVectors(f) && c.indexOn(f.GetName()) == nil && !slices.Contains(omitted, f.GetName()) {
			return f
		}
	}
	return nil
}

// Omitted returns the fields that the collection was loaded without.
func (c *Collection) Omitted() []string {
	if c.load == nil {
		return nil
	}
	return c.load.omitted
}

// hides reports whether a query is refused a field for not being loaded. From 2.6 it is fetched on demand.
func (c *Collection) hides(name string) bool {
	return c.milvus.Release.Has(hidesUnloaded) && slices.Contains(c.Omitted(), name)
}

// isNullable reads field 6 of milvus-proto 3.0's StructArrayFieldSchema.
func isNullable(structs *schemapb.StructArrayFieldSchema) bool {
	return slices.Equal(unknownFields(structs)[6], []byte{1})
}

// acceptStructs is ValidateStructArrayField of proxy/util.go.
func (m *Milvus) acceptStructs(s *schemapb.CollectionSchema) error {
	for _, structs := range s.GetStructArrayFields() {
		nullable := isNullable(structs) && m.Release.Has(nullableStructs)
		for _, member := range structs.GetFields() {
			if member.GetNullable() && !nullable {
				return InvalidParameter.Errorf("sub-field in non-nullable struct cannot be nullable individually")
			}
			member.Nullable = nullable
		}
	}
	return nil
}
