package planning

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"google.golang.org/grpc/codes"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
)

func TestOrphansAreLeftOut(t *testing.T) {
	for _, recorded := range []bool{true, false} {
		for _, writer := range []fixture.Writer{fixture.Flush, fixture.Packed} {
			m := newStandIn(t, "2.6.15", plainFields())
			m.noREST = !recorded
			rows := fixture.Rows(seeded(), m.Fields, 0, 30)
			batch := func(from, to int) fixture.Batch {
				return fixture.Batch{Writer: writer, Partition: red, Segment: 20, Rows: rows[from:to], FirstRowID: int64(1000 + from), Timestamp: now - 100 + uint64(to)}
			}
			m.insert(batch(0, 10))
			m.orphan(batch(10, 20))
			cutShort := m.orphan(batch(20, 25))
			check.OK(t, os.Remove(filepath.Join(m.Root, m.InsertKey(red, 20, 102, cutShort[102]))))
			m.insert(batch(10, 17)) // the replay cuts its batches elsewhere
			m.insert(batch(17, 30))
			m.orphan(fixture.Batch{Partition: red, Segment: 19, Rows: rows}) // compacted away
			harness.SameRows(t, m.serve(t).Rows(name, strong), rows, "id")
		}
	}
}

func TestASurplusThatIsNoReplayIsRefused(t *testing.T) {
	m := newStandIn(t, "2.4.23", plainFields())
	rows := fixture.Rows(seeded(), m.Fields, 0, 20)
	m.insert(fixture.Batch{Partition: red, Segment: 20, Rows: rows[:10]})
	m.orphan(fixture.Batch{Partition: red, Segment: 20, Rows: rows[10:]})
	_, err := harness.TryRows(m.serve(t).Client, name, strong)
	harness.Refused(t, err, codes.DataLoss, "counts 10 rows in segment 20", "hold 20")
}

func TestARecordedFileThatIsMissingIsNamed(t *testing.T) {
	m := newStandIn(t, "2.5.8", plainFields())
	s := m.insert(fixture.Batch{Partition: red, Segment: 20, Rows: fixture.Rows(seeded(), m.Fields, 0, 5)})
	key := m.InsertKey(red, 20, 102, s.inserts[102][0])
	check.OK(t, os.Remove(filepath.Join(m.Root, key)))
	_, err := harness.TryRows(m.serve(t).Client, name, strong)
	harness.Refused(t, err, codes.DataLoss, key)
}

func TestPassingFaultsOfTheSegmentListAreWaitedOut(t *testing.T) {
	m := newStandIn(t, "2.5.27", plainFields())
	rows := fixture.Rows(seeded(), m.Fields, 0, 5)
	m.insert(fixture.Batch{Partition: red, Segment: 20, Rows: rows})
	m.emptyLists, m.droppedLists, m.refusedFlushes = 2, 2, 2
	server := m.serve(t)
	harness.SameRows(t, server.Rows(name, strong), rows, "id")
	if m.flushes != 1 {
		t.Fatalf("the read flushed %d times", m.flushes)
	}

	m.emptyLists = 1000
	_, err := harness.TryRows(server.Client, name, flushed)
	harness.Refused(t, err, codes.Aborted, "counts 5 rows", "lists none")
	_, err = harness.TryRows(server.Client, name, strong)
	harness.Refused(t, err, codes.Aborted, "counts 5 rows", "lists no segment")
}

func TestListsThatWouldDoubleOrLoseRowsAreRefused(t *testing.T) {
	for mention, spoil := range map[string]func(*standIn, fixture.Batch){
		"bulk import 55": func(m *standIn, _ fixture.Batch) { m.importing = true },
		"clustering compaction": func(m *standIn, b fixture.Batch) {
			b.Segment = 21
			m.insert(b).Level = commonpb.SegmentLevel_L2
		},
		"deleted and compacted away": func(m *standIn, b fixture.Batch) {
			m.remove(red, 20, fixture.Deltalog(fixture.JSON, now+1, int64(0))).State = commonpb.SegmentState_Dropped
			b.Segment, b.Rows = 21, b.Rows[1:]
			m.insert(b)
		},
	} {
		m := newStandIn(t, "v2.4.23", plainFields())
		batch := fixture.Batch{Partition: red, Segment: 20, Rows: fixture.Rows(seeded(), m.Fields, 0, 5), FirstRowID: 1}
		m.insert(batch)
		spoil(m, batch)
		_, err := harness.TryRows(m.serve(t).Client, name, strong)
		harness.Refused(t, err, codes.Aborted, mention)
	}
}

func TestTinySegmentsShareEndpointsAndListings(t *testing.T) {
	m := newStandIn(t, "2.6.15", plainFields())
	rows := fixture.Rows(seeded(), m.Fields, 0, 1)
	first := m.insert(fixture.Batch{Partition: red, Segment: 1000, Rows: rows})
	for id := int64(1001); id < 1300; id++ { // copies, since writing Parquet is slow
		folder := filepath.Join(m.Root, "insert_log/7/11")
		check.OK(t, os.CopyFS(filepath.Join(folder, fmt.Sprint(id)), os.DirFS(filepath.Join(folder, "1000"))))
		s := m.list(red, id)
		s.NumRows, s.inserts = 1, first.inserts
	}
	server := m.serve(t)
	plan := server.Plan(`{"collection": "docs", "consistency": "flushed"}`)
	listed := server.Listed()
	slices.Sort(listed)
	if n := len(plan.GetEndpoint()); n > 10 || plan.GetTotalRecords() != 300 || !slices.Equal(listed, []string{"delta_log/7", "insert_log/7"}) {
		t.Fatalf("300 segments of a row gave %d endpoints and %d rows, from listings %v", n, plan.GetTotalRecords(), listed)
	}
	harness.SameRows(t, server.Rows(name, flushed), slices.Repeat(rows, 300), "id")
}
