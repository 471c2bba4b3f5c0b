package planning

import (
	"maps"
	"slices"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

func TestTheDefaultOfEveryTypeFillsOlderRows(t *testing.T) {
	t.Parallel()
	type value = schemapb.ValueField
	text := func(s string) *value { return &value{Data: &schemapb.ValueField_StringData{StringData: s}} }
	const newYear = int64(1735689600000000)
	for _, release := range []string{"2.6.5", "2.6.20"} {
		m := newMilvus(t, release, plainFields())
		rows := fixture.Rows(seeded(), plainFields(), 0, 3)
		m.Insert(fixture.Batch{Writer: fixture.Packed, Partition: red, Segment: 20, Rows: rows})
		for column, c := range map[string]struct {
			t     schema.Type
			given *value
			want  any
		}{
			"bool":   {schema.Bool, &value{Data: &schemapb.ValueField_BoolData{BoolData: true}}, true},
			"int8":   {schema.Int8, &value{Data: &schemapb.ValueField_IntData{IntData: -128}}, int64(-128)},
			"int32":  {schema.Int32, &value{Data: &schemapb.ValueField_IntData{}}, int64(0)},
			"int64":  {schema.Int64, &value{Data: &schemapb.ValueField_LongData{LongData: 1 << 60}}, int64(1 << 60)},
			"float":  {schema.Float, &value{Data: &schemapb.ValueField_FloatData{FloatData: 0.25}}, 0.25},
			"double": {schema.Double, &value{Data: &schemapb.ValueField_DoubleData{DoubleData: 0.1}}, 0.1},
			"empty":  {schema.VarChar, text(""), ""},
			"word":   {schema.VarChar, text("é"), "é"},
			"shape":  {schema.Geometry, text("POINT(1 2.5)"), "POINT (1 2.5)"},
			"zoned":  {schema.Timestamptz, text("2025-01-01T08:00:00.000001+08:00"), newYear + 1},
			"moment": {
				schema.Timestamptz,
				&value{Data: &schemapb.ValueField_TimestamptzData{TimestamptzData: newYear}},
				newYear,
			},
		} {
			m.AddField(&schemapb.FieldSchema{Name: column, DataType: c.t, Nullable: true, DefaultValue: c.given})
			for _, row := range rows {
				row[column] = c.want
			}
		}
		harness.SameRows(t, m.server.Rows(name, strong), rows, "id")

		m.Field("int64").DefaultValue = text("12345678")
		_, err := harness.TryRows(m.server.Client, name, strong)
		harness.Refused(t, err, codes.Unimplemented, `the default of column "int64"`)
	}
}

// withNotes has a JSON field before $meta, and rows in which the two differ.
func withNotes(t *testing.T, writer fixture.Writer) (m *milvus, rows []harness.Row) {
	fields := append(plainFields(),
		&schema.Field{ID: 103, Name: "notes", Type: schema.JSON},
		&schema.Field{ID: 104, Name: schema.MetaName, Type: schema.JSON, Dynamic: true})
	m, rows = newMilvus(t, "3.0.0", fields), fixture.Rows(seeded(), fields, 0, 5)
	for _, row := range rows {
		maps.Copy(row, harness.Row{"notes": `{"color":"dropped"}`, schema.MetaName: `{"color":"red"}`})
	}
	m.Insert(fixture.Batch{Writer: writer, Partition: red, Segment: 20, Rows: rows})
	return m, rows
}

func TestADroppedFieldDoesNotComeBackAsMeta(t *testing.T) {
	t.Parallel()
	m, rows := withNotes(t, fixture.Packed)
	m.DropField("notes")
	harness.SameRows(t, m.server.Rows(name, strong), harness.Only(rows, "id", "text", "vec", schema.MetaName), "id")
	byDynamicField := client.ReadOptions{Method: "storage", Columns: []string{"id"}, Filter: `color == "red"`}
	harness.SameRows(t, m.server.Rows(name, byDynamicField), harness.Only(rows, "id"), "id")
}

func TestStorageV1TellsMetaOnlyFromOtherTypes(t *testing.T) {
	t.Parallel()
	m, rows := withNotes(t, fixture.Flush)
	m.DropField("text")
	harness.SameRows(t, m.server.Rows(name, strong), harness.Only(rows, "id", "vec", "notes", schema.MetaName), "id")

	m.DropField("notes")
	_, err := harness.TryRows(m.server.Client, name, strong)
	harness.Refused(t, err, codes.Unimplemented, "which of the fields [101 103 104] is $meta")
	withoutMeta := client.ReadOptions{Method: "storage", Columns: []string{"id", "vec"}}
	harness.SameRows(t, m.server.Rows(name, withoutMeta), harness.Only(rows, "id", "vec"), "id")
}

func TestDynamicFieldsThatWereTurnedOffStayGone(t *testing.T) {
	t.Parallel()
	m, old := withNotes(t, fixture.Packed)
	m.DropField(schema.MetaName)
	m.EnableDynamicFields()
	_, err := harness.TryRows(m.server.Client, name, strong)
	harness.Refused(t, err, codes.Unimplemented, "which of the fields [104 105] is $meta")

	recent := []harness.Row{maps.Clone(old[0])}
	recent[0]["id"] = int64(99)
	m.Insert(fixture.Batch{Writer: fixture.Packed, Partition: red, Segment: 21, Rows: recent})
	want := harness.Only(old, "id", "text", "vec", "notes")
	for _, row := range want {
		row[schema.MetaName] = "{}"
	}
	harness.SameRows(t, m.server.Rows(name, strong), slices.Concat(want, recent), "id")
}
