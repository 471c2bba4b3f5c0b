package planning

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

var writers = []fixture.Writer{fixture.Flush, fixture.Compaction, fixture.Packed}

func TestEveryTypeFromEveryWriter(t *testing.T) {
	t.Parallel()
	for _, nullable := range []bool{false, true} {
		t.Run(fmt.Sprint("nullable ", nullable), func(t *testing.T) {
			t.Parallel()
			fields := fixture.EveryType(nullable)
			m, r := newMilvus(t, "2.6.15", fields), seeded()
			rows := fixture.Rows(r, fields, 0, 3*1200)
			for i, writer := range writers {
				mine := rows[1200*i:][:1200]
				for _, batch := range [][]harness.Row{mine[:1], mine[1:]} {
					m.Insert(fixture.Batch{Writer: writer, Partition: red, Segment: int64(20 + i), Rows: batch})
				}
			}
			harness.SameRows(t, m.server.Rows(name, strong), rows, "id")

			r.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
			m.Delete(all, 30, fixture.JSON, now, keysOf(rows[:1000])...)
			harness.SameRows(t, m.server.Rows(name, strong), rows[1000:], "id")

			filtered := client.ReadOptions{Method: "storage", Filter: "aInt32 is null and aJSON is not null"}
			fails := func(row harness.Row) bool { return row["aInt32"] != nil || row["aJSON"] == nil }
			harness.SameRows(t, m.server.Rows(name, filtered), slices.DeleteFunc(rows[1000:], fails), "id")
		})
	}
}

func TestWideVectorsAcrossPagesAndEndpoints(t *testing.T) {
	t.Parallel()
	for _, writer := range writers {
		fields := plainFields()
		fields[2].Dim = 512
		m := newMilvus(t, "2.6.15", fields)
		rows := fixture.Rows(seeded(), fields, 0, 5000)
		for _, row := range rows[100:200] { // a dictionary then has fewer entries than its page has rows
			row["vec"] = rows[7]["vec"]
		}
		m.Insert(fixture.Batch{Writer: writer, Partition: red, Segment: 20, Rows: rows})
		harness.SameRows(t, m.server.Rows(name, flushed), rows, "id")
		some := m.server.Rows(name, client.ReadOptions{Filter: "150 <= id < 160 or id > 4990"})
		harness.SameRows(t, some, slices.Concat(rows[150:160], rows[4991:]), "id")
	}
}

func TestFieldsAddedLater(t *testing.T) {
	t.Parallel()
	for _, writer := range writers {
		added := []*schema.Field{
			{ID: 103, Name: "note", Type: schema.VarChar, Nullable: true},
			{
				ID:       104,
				Name:     "rank",
				Type:     schema.Int16,
				Nullable: true,
				Default:  &schemapb.ValueField{Data: &schemapb.ValueField_IntData{IntData: -7}},
			},
			{ID: 105, Name: "more", Type: schema.FloatVector, Dim: 2, Nullable: true},
			{ID: 106, Name: "tags", Type: schema.Array, ElementType: schema.Int64, Nullable: true},
			{ID: 107, Name: schema.MetaName, Type: schema.JSON, Dynamic: true},
		}
		m, r := newMilvus(t, "2.6.15", append(plainFields(), added...)), seeded()
		old, recent := fixture.Rows(r, plainFields(), 0, 10), fixture.Rows(r, append(plainFields(), added...), 10, 20)
		m.Insert(fixture.Batch{Writer: writer, Partition: red, Segment: 20, Fields: plainFields(), Rows: old})
		m.Insert(fixture.Batch{Writer: writer, Partition: red, Segment: 21, Rows: recent})
		for _, row := range old {
			maps.Copy(row, harness.Row{"note": nil, "rank": int64(-7), "more": nil, "tags": nil, schema.MetaName: "{}"})
		}
		harness.SameRows(t, m.server.Rows(name, strong), slices.Concat(old, recent), "id")
		harness.SameRows(t, m.server.Rows(name, client.ReadOptions{Filter: "rank == -7"}), old, "id")

		m.Field("note").Nullable = false
		_, err := harness.TryRows(m.server.Client, name, strong)
		harness.Refused(t, err, codes.DataLoss, `segment 20 has no binlogs for column "note"`)
	}
}

func TestBM25OutputIsLeftOut(t *testing.T) {
	t.Parallel()
	terms := &schema.Field{ID: 103, Name: "terms", Type: schema.SparseVector, FunctionOutput: true}
	fields := append(plainFields(), terms)
	m := newMilvus(t, "2.5.27", fields)
	m.Schema.Functions = []*schemapb.FunctionSchema{
		{Type: schemapb.FunctionType_BM25, InputFieldNames: []string{"text"}, OutputFieldNames: []string{"terms"}},
	}
	rows := fixture.Rows(seeded(), fields, 0, 10)
	m.Insert(fixture.Batch{Partition: red, Segment: 20, Rows: rows})
	harness.SameRows(t, m.server.Rows(name, strong), harness.Only(rows, "id", "text", "vec"), "id")
	_, err := harness.TryRows(m.server.Client, name, client.ReadOptions{Columns: []string{"terms"}})
	harness.Refused(t, err, codes.InvalidArgument, "BM25")
}

func TestSeveralEventsInOneBinlog(t *testing.T) {
	t.Parallel()
	m := newMilvus(t, "2.4.23", plainFields())
	rows := fixture.Rows(seeded(), plainFields(), 0, 3)
	s := m.Insert(fixture.Batch{Writer: fixture.Compaction, Partition: red, Segment: 20, Rows: rows})
	event := func(values ...any) []byte {
		return fixture.Parquet(
			[]arrow.Field{{Name: "val"}},
			[]arrow.Array{fixture.Stored(plainFields()[1], values)},
			1,
			nil,
		)
	}
	key := m.Files.InsertKey(red, 20, 101, s.Inserts[101][0])
	m.Files.Put(key, fixture.Header{Type: schema.VarChar}.Wrap(event("x"), event("y", "z")))
	rows[0]["text"], rows[1]["text"], rows[2]["text"] = "x", "y", "z"
	harness.SameRows(t, m.server.Rows(name, strong), rows, "id")
}
