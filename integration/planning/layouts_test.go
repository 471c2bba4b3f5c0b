package planning

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

var writers = []fixture.Writer{fixture.Flush, fixture.Compaction, fixture.Packed}

func TestEveryTypeFromEveryWriter(t *testing.T) {
	for _, nullable := range []bool{false, true} {
		t.Run(fmt.Sprint("nullable ", nullable), func(t *testing.T) {
			t.Parallel()
			m, r := newStandIn(t, "2.6.15", fixture.EveryType(nullable)), seeded()
			rows := fixture.Rows(r, m.Fields, 0, 3*1200)
			for i, writer := range writers {
				mine := rows[1200*i:][:1200]
				for _, batch := range [][]harness.Row{mine[:1], mine[1:]} {
					m.insert(fixture.Batch{Writer: writer, Partition: red, Segment: int64(20 + i), Rows: batch})
				}
			}
			server := m.serve(t)
			harness.SameRows(t, server.Rows(name, strong), rows, "id")

			r.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
			m.remove(all, 30, fixture.Deltalog(fixture.JSON, now, keysOf(rows[:1000])...))
			harness.SameRows(t, server.Rows(name, strong), rows[1000:], "id")

			nulls := slices.DeleteFunc(slices.Clone(rows[1000:]), func(row harness.Row) bool { return row["aInt32"] != nil || row["aJSON"] == nil })
			harness.SameRows(t, server.Rows(name, client.ReadOptions{Method: "storage", Filter: "aInt32 is null and aJSON is not null"}), nulls, "id")
		})
	}
}

func TestWideVectorsAcrossPagesAndEndpoints(t *testing.T) {
	for _, writer := range writers {
		fields := plainFields()
		fields[2].Dim = 512
		m := newStandIn(t, "2.6.15", fields)
		rows := fixture.Rows(seeded(), fields, 0, 5000)
		for _, row := range rows[100:200] { // a dictionary then has fewer entries than its page has rows
			row["vec"] = rows[7]["vec"]
		}
		m.insert(fixture.Batch{Writer: writer, Partition: red, Segment: 20, Rows: rows})
		server := m.serve(t)
		harness.SameRows(t, server.Rows(name, flushed), rows, "id")
		harness.SameRows(t, server.Rows(name, client.ReadOptions{Filter: "150 <= id < 160 or id > 4990"}), slices.Concat(rows[150:160], rows[4991:]), "id")
	}
}

func TestFieldsAddedLater(t *testing.T) {
	for _, writer := range writers {
		added := []*schema.Field{
			{ID: 103, Name: "note", Type: schema.VarChar, Nullable: true},
			{ID: 104, Name: "rank", Type: schema.Int16, Nullable: true, Default: &schemapb.ValueField{Data: &schemapb.ValueField_IntData{IntData: -7}}},
			{ID: 105, Name: "more", Type: schema.FloatVector, Dim: 2, Nullable: true},
			{ID: 106, Name: "tags", Type: schema.Array, ElementType: schema.Int64, Nullable: true},
			{ID: 107, Name: schema.MetaName, Type: schema.JSON, Dynamic: true},
		}
		m, r := newStandIn(t, "2.6.15", append(plainFields(), added...)), seeded()
		old, recent := fixture.Rows(r, plainFields(), 0, 10), fixture.Rows(r, m.Fields, 10, 20)
		m.insert(fixture.Batch{Writer: writer, Partition: red, Segment: 20, Fields: plainFields(), Rows: old})
		m.insert(fixture.Batch{Writer: writer, Partition: red, Segment: 21, Rows: recent})
		for _, row := range old {
			maps.Copy(row, harness.Row{"note": nil, "rank": int64(-7), "more": nil, "tags": nil, schema.MetaName: "{}"})
		}
		server := m.serve(t)
		harness.SameRows(t, server.Rows(name, strong), slices.Concat(old, recent), "id")
		harness.SameRows(t, server.Rows(name, client.ReadOptions{Filter: "rank == -7"}), old, "id")

		m.Fields[3].Nullable = false
		_, err := harness.TryRows(server.Client, name, strong)
		harness.Refused(t, err, codes.DataLoss, `segment 20 has no binlogs for column "note"`)
	}
}

func TestLostFilesOfANullableFieldAreNotNulls(t *testing.T) {
	fields := plainFields()
	fields[1].Nullable = true
	m := newStandIn(t, "2.6.15", fields)
	m.noREST = true
	m.insert(fixture.Batch{Partition: red, Segment: 20, Rows: fixture.Rows(seeded(), fields, 0, 10)})
	check.OK(t, os.RemoveAll(filepath.Join(m.Root, "insert_log/7/11/20/101")))
	_, err := harness.TryRows(m.serve(t).Client, name, strong)
	harness.Refused(t, err, codes.DataLoss, `column "text"`)
}

func TestBM25OutputIsLeftOut(t *testing.T) {
	m := newStandIn(t, "2.5.27", append(plainFields(), &schema.Field{ID: 103, Name: "terms", Type: schema.SparseVector, FunctionOutput: true}))
	m.Functions = []*schemapb.FunctionSchema{{Type: schemapb.FunctionType_BM25, InputFieldNames: []string{"text"}, OutputFieldNames: []string{"terms"}}}
	rows := fixture.Rows(seeded(), m.Fields, 0, 10)
	m.insert(fixture.Batch{Partition: red, Segment: 20, Rows: rows})
	server := m.serve(t)
	harness.SameRows(t, server.Rows(name, strong), harness.Only(rows, "id", "text", "vec"), "id")
	_, err := harness.TryRows(server.Client, name, client.ReadOptions{Columns: []string{"terms"}})
	harness.Refused(t, err, codes.InvalidArgument, "BM25")
}

func TestPackedCountsFetchNoVector(t *testing.T) {
	m := newStandIn(t, "2.6.15", plainFields())
	m.insert(fixture.Batch{Writer: fixture.Packed, Partition: red, Segment: 20, Rows: fixture.Rows(seeded(), m.Fields, 0, 50)})
	m.remove(red, 21, fixture.Deltalog(fixture.JSON, now, int64(3), int64(999)))
	server := m.serve(t)
	count, err := server.Count(context.Background(), name, strong)
	opened := server.Opened()
	if err != nil || count != 49 || slices.ContainsFunc(opened, func(key string) bool { return strings.Contains(key, "/20/102/") }) {
		t.Fatalf("counted %d of 49 rows from %v: %v", count, opened, err)
	}
}

func TestWhatCannotBeReadIsRefusedByName(t *testing.T) {
	vectorKey := func(m *standIn) string { return m.InsertKey(red, 20, 102, m.segments[0].inserts[102][0]) }
	for mention, spoil := range map[string]func(*standIn){
		"encrypted": func(m *standIn) {
			m.Put(vectorKey(m), fixture.Header{Type: schema.FloatVector, Extras: map[string]any{"edek": "k", "encryption_zone": 1}}.Wrap([]byte("ciphertext")))
		},
		"is encrypted":    func(m *standIn) { m.Put(vectorKey(m), []byte("PAREciphertext\x00\x00\x00\x00PARE")) },
		"storage v3":      func(m *standIn) { m.segments[0].StorageVersion = 3 },
		"manifest layout": func(m *standIn) { m.Put("insert_log/7/11/20/_metadata/manifest-1.avro", []byte("Obj\x01")) },
		"Decimal":         func(m *standIn) { m.Fields[1].Type = 30 },
		"ttl_field":       func(m *standIn) { m.Properties = map[string]string{"ttl_field": "until"} },
	} {
		m := newStandIn(t, "2.6.15", plainFields())
		m.insert(fixture.Batch{Partition: red, Segment: 20, Rows: fixture.Rows(seeded(), m.Fields, 0, 5)})
		spoil(m)
		_, err := harness.TryRows(m.serve(t).Client, name, strong)
		harness.Refused(t, err, codes.Unimplemented, mention)
	}
}

// An encrypted collection must show at planning, while the query path can still be taken.
func TestAutoGivesBothReasons(t *testing.T) {
	m := newStandIn(t, "2.6.15", plainFields())
	s := m.insert(fixture.Batch{Partition: red, Segment: 20, Rows: fixture.Rows(seeded(), m.Fields, 0, 5)})
	for folder, ids := range s.inserts {
		m.Put(m.InsertKey(red, 20, folder, ids[0]), fixture.Header{Extras: map[string]any{"edek": "k"}}.Wrap([]byte("ciphertext")))
	}
	_, err := m.serve(t).Read(context.Background(), name, client.ReadOptions{})
	harness.Refused(t, err, codes.Unimplemented, "encrypted", "not loaded")
}

func TestSeveralEventsInOneBinlog(t *testing.T) {
	m := newStandIn(t, "2.4.23", plainFields())
	rows := fixture.Rows(seeded(), m.Fields, 0, 3)
	s := m.insert(fixture.Batch{Writer: fixture.Compaction, Partition: red, Segment: 20, Rows: rows})
	event := func(values ...any) []byte {
		return fixture.Parquet([]arrow.Field{{Name: "val"}}, []arrow.Array{fixture.Stored(m.Fields[1], values)}, 1, nil)
	}
	m.Put(m.InsertKey(red, 20, 101, s.inserts[101][0]), fixture.Header{Type: schema.VarChar}.Wrap(event("x"), event("y", "z")))
	rows[0]["text"], rows[1]["text"], rows[2]["text"] = "x", "y", "z"
	harness.SameRows(t, m.serve(t).Rows(name, strong), rows, "id")
}
