package planning

import (
	"fmt"
	"slices"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

// onSample is a stand-in for the server that wrote a sample. Its fields are numbered from 100.
func onSample(t *testing.T, sample, release string, collection, partition int64, fields ...*schema.Field) *milvus {
	for i, f := range fields {
		f.ID = schema.FirstUserID + int64(i)
	}
	config := standin.Config{Release: release, Root: fixture.Sample(t, sample+"/files")}
	m := startMilvus(t, config, collection, map[string]int64{"_default": partition}, fields)
	m.standIn.Unimplement(standin.DescribeSegments) // a sample has no record of its log IDs
	return m
}

func text(name string) *schema.Field { return &schema.Field{Name: name, Type: schema.VarChar} }

func TestSampleOf24(t *testing.T) {
	t.Parallel()
	m := onSample(
		t,
		"v1-2.4-books",
		"v2.4.14",
		453744031089233628,
		453744031089233629,
		&schema.Field{
			Name:       "id",
			Type:       schema.Int64,
			PrimaryKey: true,
		},
		&schema.Field{Name: "words", Type: schema.Int64},
		text("title"),
		&schema.Field{Name: "vec", Type: schema.FloatVector, Dim: 2},
	)
	m.Segment(453744031089233629, 453744031089433637).NumRows = 5
	var want []harness.Row
	for n := range int64(5) {
		want = append(want, harness.Row{"id": n, "words": 10000 + n, "title": fmt.Sprint("Book Name ", n)})
	}
	harness.SameRows(t, harness.Only(m.server.Rows(name, strong), "id", "words", "title"), want, "id")
}

func TestSampleOf25EqualsItsOwnCompaction(t *testing.T) {
	t.Parallel()
	const partition = 463723248173190266
	read := func(rows map[int64]int64) []harness.Row {
		m := onSample(
			t,
			"v1-2.5-compaction",
			"v2.5.10",
			463723248173190265,
			partition,
			&schema.Field{
				Name:       "id",
				Type:       schema.VarChar,
				PrimaryKey: true,
			},
			&schema.Field{Name: "vec", Type: schema.FloatVector, Dim: 1024},
			text("content"),
			&schema.Field{Name: "about", Type: schema.JSON},
		)
		for id, n := range rows {
			m.Segment(partition, id).NumRows = n
		}
		columns := []string{"id", "vec", "content", "about", "_timestamp"}
		return m.server.Rows(name, client.ReadOptions{Method: "storage", Columns: columns})
	}
	before := read(
		map[int64]int64{464949595898842677: 65, 464949595898842679: 69, 464949595900378786: 61, 464949595900379393: 60},
	)
	if len(before) != 141 {
		t.Fatalf("the four segments give %d rows, not 141", len(before))
	}
	harness.SameRows(t, before, read(map[int64]int64{464949595900388981: 73, 464949595900388984: 68}), "id")
}

func TestSampleOf26AtEachMoment(t *testing.T) {
	t.Parallel()
	const partition = 465790283016050321
	m := onSample(
		t,
		"v2-2.6-upsert",
		"2.6.15",
		465790283016050320,
		partition,
		&schema.Field{
			Name:       "id",
			Type:       schema.VarChar,
			PrimaryKey: true,
		},
		&schema.Field{Name: "vector", Type: schema.FloatVector, Dim: 1024},
		text(
			"content",
		),
		text("date"),
		text("mood"),
		&schema.Field{Name: "tags", Type: schema.Array, ElementType: schema.VarChar},
	)
	data := m.Segment(partition, 465790283016250356)
	data.NumRows, data.StorageVersion = 6, 2
	m.Segment(partition, 465790283016250362).Level = commonpb.SegmentLevel_L0
	m.Segment(all, 465790283016250368).Level = commonpb.SegmentLevel_L0
	for moment, mood := range map[uint64]string{465790527720390675: "happy", 465794434212823057: "sad"} {
		m.standIn.StopClock(moment)
		rows := m.server.Rows(name, strong)
		first := rows[slices.IndexFunc(rows, func(row harness.Row) bool { return row["id"] == "diary_001" })]
		whole := len(first["vector"].([]float32)) == 1024 && len(first["tags"].([]any)) > 0
		if len(rows) != 5 || first["mood"] != mood || !whole {
			t.Fatalf(
				"at %d there should be 5 rows, the first of them %s: %v",
				moment,
				mood,
				harness.Only(rows, "id", "mood", "tags"),
			)
		}
	}
	if rows := m.server.Rows(name, flushed); len(rows) != 0 {
		t.Fatalf("all keys were deleted under partition -1, but %d rows came", len(rows))
	}
}
