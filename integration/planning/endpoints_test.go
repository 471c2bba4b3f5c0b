package planning

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
)

func TestL0DeletesAreFetchedOnceForAllEndpoints(t *testing.T) {
	t.Parallel()
	fields := plainFields()
	fields[2].Dim = 1024
	m := newMilvus(t, "2.6.15", fields)
	rows := fixture.Rows(seeded(), fields, 0, 4000)
	for i, batch := range slices.Collect(slices.Chunk(rows, 1000)) {
		m.Insert(fixture.Batch{Partition: red, Segment: int64(20 + i), Rows: batch})
	}
	m.Delete(all, 30, fixture.JSON, now, keysOf(rows[500:3500])...)
	got := m.server.Rows(name, client.ReadOptions{Parallelism: 1})
	harness.SameRows(t, got, slices.Concat(rows[:500], rows[3500:]), "id")
	isOther := func(key string) bool { return !strings.HasPrefix(key, "delta_log") }
	deltalogs := slices.DeleteFunc(m.server.Opened(), isOther)
	endpoints := len(m.server.Plan(`{"collection": "docs"}`).GetEndpoint())
	if len(deltalogs) != 1 || endpoints < 3 {
		t.Fatalf("%d endpoints fetched %v", endpoints, deltalogs)
	}
}

func TestTinySegmentsShareEndpointsAndListings(t *testing.T) {
	t.Parallel()
	m := newMilvus(t, "2.6.15", plainFields())
	rows := fixture.Rows(seeded(), plainFields(), 0, 1)
	first := m.Insert(fixture.Batch{Partition: red, Segment: 1000, Rows: rows})
	for id := int64(1001); id < 1300; id++ { // copies, since writing Parquet is slow
		folder := filepath.Join(m.Files.Root, "insert_log/7/11")
		check.OK(t, os.CopyFS(filepath.Join(folder, fmt.Sprint(id)), os.DirFS(filepath.Join(folder, "1000"))))
		s := m.Segment(red, id)
		s.NumRows, s.Inserts = 1, first.Inserts
	}
	plan := m.server.Plan(`{"collection": "docs", "consistency": "flushed"}`)
	listed := m.server.Listed()
	slices.Sort(listed)
	if endpoints, total := len(plan.GetEndpoint()), plan.GetTotalRecords(); endpoints > 10 || total != 300 {
		t.Fatalf("300 segments of a row gave %d endpoints and %d rows", endpoints, total)
	}
	if !slices.Equal(listed, []string{"delta_log/7", "insert_log/7"}) {
		t.Fatalf("the listings were %v", listed)
	}
	harness.SameRows(t, m.server.Rows(name, flushed), slices.Repeat(rows, 300), "id")
}
