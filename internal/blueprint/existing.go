package blueprint

import (
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"

	"milvusflight/internal/convert"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// Contradiction is a setting of "create" that an existing collection does not have.
type Contradiction struct {
	Key         string
	Fact        string // what the collection has in its place
	RefusesRows bool   // it can be why a column or a value is refused
}

// Explain says what becomes of the setting, and how to have it.
func (c Contradiction) Explain(collection string) string {
	return fmt.Sprintf(`%q of "create" has no effect, since collection %q exists and %s: `+
		`drop the collection first, or write to a new name`, c.Key, collection, c.Fact)
}

type comparison struct {
	coll  *schema.Collection
	found []Contradiction
}

// Contradictions holds a collection against the settings that would have made it. Indexes are not looked at.
func Contradictions(create *protocol.Create, coll *schema.Collection) []Contradiction {
	c := &comparison{coll: coll}
	c.compareKeys(create)
	c.compareFields(create)
	if create.Dynamic && coll.Meta() == nil {
		c.add("dynamic", "has no dynamic fields")
	}
	for i := range c.found {
		c.found[i].RefusesRows = true
	}
	if name := create.PartitionKey; name != "" {
		if f := FieldInAnyCase(coll, name); f == nil || !f.PartitionKey {
			c.add("partition_key", "%q is not its partition key", name)
		}
	}
	if create.Shards > 0 && coll.Shards > 0 && create.Shards != coll.Shards {
		c.add("shards", "its number of shards is %d", coll.Shards)
	}
	if create.Description != "" && create.Description != coll.Description {
		c.add("description", "its description is %.80q", coll.Description)
	}
	return c.found
}

func (c *comparison) add(key, format string, args ...any) {
	c.found = append(c.found, Contradiction{Key: key, Fact: fmt.Sprintf(format, args...)})
}

func (c *comparison) compareKeys(create *protocol.Create) {
	key := c.coll.Key()
	if create.PrimaryKey != "" && FieldInAnyCase(c.coll, create.PrimaryKey) != key {
		c.add("primary_key", "its primary key is %q", key.Name)
	}
	switch {
	case create.AutoID == nil || *create.AutoID == key.AutoID:
	case key.AutoID:
		c.add("auto_id", "has auto ID")
	default:
		c.add("auto_id", "has no auto ID")
	}
}

func (c *comparison) compareFields(create *protocol.Create) {
	compareEach(c, "vectors", create.Vectors, func(f *schema.Field, dim int) bool {
		return schema.IsVector(f.Type) && sizeAgrees(f.Dim, dim)
	})
	compareEach(c, "types", create.Types, func(f *schema.Field, name string) bool {
		t, _ := schema.ParseType(name)
		widenedKey := f.PrimaryKey && f.Type == schema.Int64 && schema.IsInteger(t)
		return f.Type == t || widenedKey
	})
	compareEach(c, "max_length", create.MaxLength, func(f *schema.Field, n int) bool {
		return sizeAgrees(f.MaxLength, n)
	})
	compareEach(c, "max_capacity", create.MaxCapacity, func(f *schema.Field, n int) bool {
		return sizeAgrees(f.MaxCapacity, n)
	})
	for _, name := range create.Nullable {
		if f := c.field("nullable", name); f != nil && !f.Nullable {
			c.add("nullable", "its field %q is not nullable", f.Name)
		}
	}
}

// sizeAgrees takes 0 for a size that the field's type does not have, or that was left open.
func sizeAgrees(has, wanted int) bool { return has == 0 || wanted == 0 || has == wanted }

func compareEach[V any](c *comparison, key string, values map[string]V, agrees func(*schema.Field, V) bool) {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if f := c.field(key, name); f != nil && !agrees(f, values[name]) {
			c.add(key, "its field %q is %s", f.Name, convert.Describe(f))
		}
	}
}

func (c *comparison) field(key, name string) *schema.Field {
	f := FieldInAnyCase(c.coll, name)
	if f == nil {
		c.add(key, "has no field %q", name)
	}
	return f
}

// FieldInAnyCase returns the field of this name, or else one that differs from it in letter case, or nil.
func FieldInAnyCase(coll *schema.Collection, name string) *schema.Field {
	if f := coll.Field(name); f != nil {
		return f
	}
	for _, f := range coll.Fields {
		if strings.EqualFold(f.Name, name) {
			return f
		}
	}
	return nil
}

// Fingerprint is never 0, and the same for a design and the collection made of it, whatever its dimensions.
func Fingerprint(coll *schema.Collection) uint32 {
	var fields []string
	for _, f := range coll.Fields {
		if f.Dynamic {
			fields = append(fields, f.Name)
			continue
		}
		flags := []bool{f.PrimaryKey, f.AutoID, f.PartitionKey, f.Nullable}
		fields = append(fields, fmt.Sprint(f.Name, f.Type, f.ElementType, f.MaxLength, f.MaxCapacity, flags))
	}
	slices.Sort(fields)
	return max(1, crc32.ChecksumIEEE(fmt.Append(nil, fields)))
}
