package standin

import (
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

// Laying out a collection by hand, in states that no order of calls is sure to reach.

// Define adds a collection to the default database, with no check and no partition. Its fields keep their IDs, and
// $meta takes the next.
func (m *Milvus) Define(id int64, s *schemapb.CollectionSchema) (c *Collection) {
	if s.GetEnableDynamicField() {
		highest := slices.Max(each(fieldIDs(s), func(id *int64) int64 { return *id }))
		s.Fields = append(s.Fields, metaField(highest+1))
	}
	m.Edit(func() { c = m.addCollection(m.databases[defaultDatabase], id, s) })
	return c
}

// Segment returns a segment, which it adds as flushed and empty if there is none.
func (c *Collection) Segment(partition, id int64) *Segment {
	if i := slices.IndexFunc(c.Segments, func(s *Segment) bool { return s.SegmentID == id }); i >= 0 {
		return c.Segments[i]
	}
	info := &milvuspb.PersistentSegmentInfo{
		SegmentID: id, PartitionID: partition, CollectionID: c.ID,
		State: commonpb.SegmentState_Flushed, Level: commonpb.SegmentLevel_L1,
	}
	s := &Segment{PersistentSegmentInfo: info, Inserts: map[int64][]int64{}}
	c.Segments = append(c.Segments, s)
	return s
}

// Orphan writes a batch that Milvus does not record, and returns its log ID in each folder. A batch with no fields has
// the collection's, and one with no timestamp is 1000 seconds old.
func (c *Collection) Orphan(b fixture.Batch) map[int64]int64 { return c.Files.Write(c.filled(b)) }

// Insert is Orphan for a batch that Milvus records.
func (c *Collection) Insert(b fixture.Batch) *Segment {
	b = c.filled(b)
	s, key := c.Segment(b.Partition, b.Segment), c.key().GetName()
	for i, row := range b.Rows {
		s.add(storedRow{row, row[key], b.TimestampOf(i)})
	}
	s.record(b.Writer, c.Files.Write(b))
	return s
}

// Delete records a deltalog under a segment, which is an L0 one unless it has rows.
func (c *Collection) Delete(partition, segment int64, form fixture.Form, timestamp uint64, keys ...any) *Segment {
	c.deletes = append(c.deletes, &deletion{keys: keys, partition: partition, timestamp: timestamp, flushed: true})
	s := c.Segment(partition, segment)
	c.addDeltalog(s, fixture.Deltalog(form, timestamp, keys...))
	return s
}

func (c *Collection) filled(b fixture.Batch) fixture.Batch {
	if b.Fields == nil {
		b.Fields = c.storedFields()
	}
	if b.Timestamp == 0 {
		b.Timestamp = c.milvus.now() - 1000*Second
	}
	return b
}

func (s *Segment) record(writer fixture.Writer, logIDs map[int64]int64) {
	for folder, id := range logIDs {
		s.Inserts[folder] = append(s.Inserts[folder], id)
	}
	if writer == fixture.Packed {
		s.StorageVersion = 2
	}
}

func (c *Collection) addDeltalog(s *Segment, deltalog []byte) {
	s.Deltas = append(s.Deltas, c.Files.WriteDeletes(s.PartitionID, s.SegmentID, deltalog))
	if s.NumRows == 0 {
		s.Level = commonpb.SegmentLevel_L0
	}
}

// storedFields is the schema in the form that package fixture takes.
func (c *Collection) storedFields() []*schema.Field {
	fields := each(c.Schema.GetFields(), storedField)
	for _, s := range c.Schema.GetStructArrayFields() {
		members := each(s.GetFields(), storedField)
		fields = append(
			fields,
			&schema.Field{ID: s.GetFieldID(), Name: s.GetName(), Type: schema.StructArray, Fields: members},
		)
	}
	return fields
}

func storedField(f *field) *schema.Field {
	return &schema.Field{
		ID: f.GetFieldID(), Name: f.GetName(), Type: f.GetDataType(), ElementType: f.GetElementType(),
		Dim: typeParam(f, "dim"), PrimaryKey: f.GetIsPrimaryKey(), Nullable: f.GetNullable(),
	}
}
