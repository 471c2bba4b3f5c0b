package standin

import (
	"slices"
	"strconv"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
)

// Changes of schema as 3.0 makes them. It gives no ID twice, and keeps the highest in a property (rootcoord/util.go,
// maxAssignedFieldIDFromSchema). The files stay as they are.

const maxFieldIDKey = "max_field_id"

func (c *Collection) recordHighestFieldID() int64 {
	highest, _ := strconv.ParseInt(c.Properties[maxFieldIDKey], 10, 64)
	for _, id := range fieldIDs(c.Schema) {
		highest = max(highest, *id)
	}
	c.Properties[maxFieldIDKey] = strconv.FormatInt(highest, 10)
	return highest
}

// AddField adds a field under the next ID.
func (c *Collection) AddField(f *schemapb.FieldSchema) {
	f.FieldID = c.recordHighestFieldID() + 1
	c.Schema.Fields = append(c.Schema.Fields, f)
	c.recordHighestFieldID()
}

// DropField drops a field. For $meta, that turns dynamic fields off.
func (c *Collection) DropField(name string) {
	c.recordHighestFieldID()
	c.Schema.Fields = slices.DeleteFunc(c.Schema.Fields, func(f *field) bool { return f.GetName() == name })
	c.Schema.EnableDynamicField = c.fieldThat((*field).GetIsDynamic) != nil
}

// EnableDynamicFields adds $meta.
func (c *Collection) EnableDynamicFields() {
	c.AddField(metaField(0))
	c.Schema.EnableDynamicField = true
}
