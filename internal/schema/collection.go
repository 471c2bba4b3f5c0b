package schema

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/fault"
)

// Collection is what Milvus says about a collection.
type Collection struct {
	ID          int64
	Database    string
	Name        string // its own name, never an alias
	Description string
	Fields      []*Field // the user's, then struct arrays, then $meta if there are dynamic fields
	Functions   []*schemapb.FunctionSchema
	// MetaCandidates are the IDs that $meta may have, in order, where the description leaves more than one.
	MetaCandidates []int64

	Shards          int
	KeyPartitions   int // how many partitions a partition key spreads over
	Consistency     commonpb.ConsistencyLevel
	Properties      map[string]string
	Aliases         []string
	UpdateTimestamp uint64
}

// FromDescription reads the answer to DescribeCollection.
func FromDescription(database string, d *milvuspb.DescribeCollectionResponse) (*Collection, error) {
	s := d.GetSchema()
	c := &Collection{
		ID: d.GetCollectionID(), Database: database, Name: s.GetName(), Description: s.GetDescription(),
		Functions: s.GetFunctions(), Shards: int(d.GetShardsNum()), Consistency: d.GetConsistencyLevel(),
		Properties: MapOf(slices.Concat(s.GetProperties(), d.GetProperties())),
		Aliases:    d.GetAliases(), UpdateTimestamp: d.GetUpdateTimestamp(),
	}
	if c.Name == "" {
		c.Name = d.GetCollectionName()
	}
	var meta *Field
	for _, p := range s.GetFields() {
		switch f := fieldFromProto(p); {
		case f.ID < FirstUserID && (f.Name == "RowID" || f.Name == "Timestamp"):
		case f.Dynamic:
			meta = f
		default:
			c.Fields = append(c.Fields, f)
			if f.PartitionKey {
				c.KeyPartitions = int(d.GetNumPartitions())
			}
		}
	}
	for _, p := range s.GetStructArrayFields() {
		c.Fields = append(c.Fields, structFromProto(p))
	}
	if meta == nil && s.GetEnableDynamicField() {
		unused := c.unusedIDs()
		meta = &Field{ID: unused[0], Type: JSON, Dynamic: true}
		if len(unused) > 1 {
			c.MetaCandidates = unused
		}
	}
	if meta != nil {
		meta.Name, meta.Description = MetaName, ""
		c.Fields = append(c.Fields, meta)
	}
	for _, f := range c.Fields {
		f.Declared = cmp.Or(f.Declared, c.Properties[DeclaredProperty+f.Name])
		delete(c.Properties, DeclaredProperty+f.Name)
	}
	c.mendDefaultTimes()
	if c.Key() == nil {
		return nil, fault.Unsupported.Errorf("collection %q has no Int64 or VarChar primary key", c.Name)
	}
	return c, nil
}

// DeclaredProperty starts the name of the property that has a field's Declared, where Milvus keeps no description.
const DeclaredProperty = "milvus_flight.declared."

// MaxFieldID is the property in which Milvus 3.0 keeps the highest field ID that it has given out.
const MaxFieldID = "max_field_id"

// unusedIDs lists the IDs that $meta, which DescribeCollection leaves out, may have. Milvus numbers fields without
// gaps, so an ID that is missing is of $meta, or of a field that was dropped.
func (c *Collection) unusedIDs() (unused []int64) {
	used := map[int64]bool{FirstUserID - 1: true}
	for _, f := range c.Fields {
		used[f.ID] = true
		for _, sub := range f.Fields {
			used[sub.ID] = true
		}
	}
	recorded, _ := strconv.ParseInt(c.Properties[MaxFieldID], 10, 64)
	highest := min(max(recorded, slices.Max(slices.Collect(maps.Keys(used)))), mostFieldIDs)
	for id := FirstUserID; id <= highest; id++ {
		if !used[id] {
			unused = append(unused, id)
		}
	}
	if unused == nil {
		return []int64{highest + 1}
	}
	return unused
}

// mostFieldIDs bounds what a damaged description can cost.
const mostFieldIDs = 1 << 20

// Proto returns the schema as CreateCollection takes it: $meta shows only as the dynamic flag.
func (c *Collection) Proto() *schemapb.CollectionSchema {
	s := &schemapb.CollectionSchema{Name: c.Name, Description: c.Description, Functions: c.Functions}
	for _, f := range c.Fields {
		switch {
		case f.Dynamic:
			s.EnableDynamicField = true
		case f.Type == StructArray:
			s.StructArrayFields = append(s.StructArrayFields, f.structProto())
		default:
			s.Fields = append(s.Fields, f.proto())
		}
	}
	return s
}

func (c *Collection) find(match func(*Field) bool) *Field {
	if i := slices.IndexFunc(c.Fields, match); i >= 0 {
		return c.Fields[i]
	}
	return nil
}

// Key returns the primary key field.
func (c *Collection) Key() *Field {
	return c.find(func(f *Field) bool { return f.PrimaryKey && (f.Type == Int64 || f.Type == VarChar) })
}

// Meta returns the field that holds dynamic fields, or nil.
func (c *Collection) Meta() *Field { return c.find(func(f *Field) bool { return f.Dynamic }) }

// HasPartitionKey reports whether Milvus chooses each row's partition by one of its fields.
func (c *Collection) HasPartitionKey() bool { return c.PartitionKey() != nil }

// PartitionKey returns that field, or nil.
func (c *Collection) PartitionKey() *Field {
	return c.find(func(f *Field) bool { return f.PartitionKey })
}

// TTLField is the property that names the field which holds each row's time of expiry.
const TTLField = "ttl_field"

// TTL returns how many seconds a row lives, or 0 for no limit.
func (c *Collection) TTL() int64 {
	seconds, _ := strconv.ParseInt(c.Properties["collection.ttl.seconds"], 10, 64)
	return max(seconds, 0)
}

// Expires reports whether rows can go without being deleted.
func (c *Collection) Expires() bool { return c.TTL() > 0 || c.Properties[TTLField] != "" }

// Field returns the field of exactly this name, or nil.
func (c *Collection) Field(name string) *Field {
	return c.find(func(f *Field) bool { return f.Name == name })
}

// IsBM25Output reports whether Milvus computes f with BM25, and so neither takes nor returns its values.
func (c *Collection) IsBM25Output(f *Field) bool {
	return slices.ContainsFunc(c.Functions, func(fn *schemapb.FunctionSchema) bool {
		return fn.GetType() == schemapb.FunctionType_BM25 && slices.Contains(fn.GetOutputFieldNames(), f.Name)
	})
}

// Embeds reports whether Milvus has a model compute a field of each row that is written.
func (c *Collection) Embeds() bool {
	return slices.ContainsFunc(c.Functions, func(fn *schemapb.FunctionSchema) bool {
		return fn.GetType() != schemapb.FunctionType_BM25
	})
}

// Column finds a readable field or a hidden column by name.
func (c *Collection) Column(name string) (*Field, error) {
	if f := c.Field(name); f != nil {
		if c.IsBM25Output(f) {
			return nil, fault.Invalid.Errorf(
				"column %q of collection %q is the output of a BM25 function, which Milvus does not give out",
				name, c.Name)
		}
		return f, f.Supported()
	}
	for _, f := range Hidden {
		if f.Name == name {
			return f, nil
		}
	}
	return nil, fault.NotFound.Errorf("collection %q has no column %q; it has %s",
		c.Name, name, strings.Join(c.readable(), ", "))
}

func (c *Collection) readable() []string {
	var names []string
	for _, f := range c.Fields {
		if !c.IsBM25Output(f) {
			names = append(names, f.Name)
		}
	}
	return names
}

// Columns returns the fields that a read of these names gives. Nil means all.
func (c *Collection) Columns(names []string) ([]*Field, error) {
	if names == nil {
		names = c.readable()
	}
	fields := make([]*Field, 0, len(names))
	for _, name := range names {
		f, err := c.Column(name)
		if err != nil {
			return nil, err
		}
		if slices.Contains(fields, f) {
			return nil, fault.Invalid.Errorf("column %q is named twice", name)
		}
		fields = append(fields, f)
	}
	return fields, nil
}
