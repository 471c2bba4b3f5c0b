package planning

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/flight"
	"google.golang.org/grpc/codes"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
)

func pinOf(t *testing.T, plan *flight.FlightInfo) string {
	var report struct{ Pinned string }
	check.OK(t, json.Unmarshal(plan.GetAppMetadata(), &report))
	return report.Pinned
}

func (m *milvus) keysByEndpoint(t *testing.T, plan *flight.FlightInfo) (keys [][]any) {
	for _, endpoint := range plan.GetEndpoint() {
		rows, err := m.server.Stock().Fetch(endpoint)
		check.OK(t, err)
		keys = append(keys, keysOf(rows))
	}
	return keys
}

func TestAPinnedPlanShowsTheSameRowsWithNoFlush(t *testing.T) {
	t.Parallel()
	for _, consistency := range []string{"strong", "flushed"} {
		m := newMilvus(t, "2.4.23", plainFields())
		rows := fixture.Rows(seeded(), plainFields(), 0, 30)
		m.Insert(fixture.Batch{Partition: red, Segment: 20, Rows: rows[:10]})
		m.Insert(fixture.Batch{Partition: blue, Segment: 21, Rows: rows[10:20]})
		m.Delete(red, 20, fixture.JSON, now-1, keysOf(rows[:1])...)
		command := func(more string) string {
			return fmt.Sprintf(`{"collection": "docs", "consistency": %q, %s}`, consistency, more)
		}
		pin := pinOf(t, m.server.Plan(command(`"columns": [], "pin": true`)))
		flushes := len(m.standIn.Calls("Flush"))

		m.Insert(fixture.Batch{Partition: red, Segment: 22, Rows: rows[20:]})
		m.Delete(red, 20, fixture.JSON, now-1, keysOf(rows[1:2])...)
		pinned := func(more string) string { return command(fmt.Sprintf(`"pinned": %q, %s`, pin, more)) }
		for more, want := range map[string][]harness.Row{
			`"limit": 100`:           rows[1:20],
			`"filter": "id < 15"`:    rows[1:15],
			`"partitions": ["blue"]`: rows[10:20],
		} {
			got, err := m.server.Stock().Fetch(m.server.Plan(pinned(more)).GetEndpoint()...)
			check.OK(t, err)
			harness.SameRows(t, got, want, "id")
		}
		if later := len(m.standIn.Calls("Flush")); later != flushes {
			t.Errorf("pinned plans flushed %d times", later-flushes)
		}

		_, err := m.server.Stock().Plan(pinned(`"method": "query"`))
		harness.Refused(t, err, codes.InvalidArgument, `"method" "auto"`)
		_, err = m.server.Stock().Plan(pinned(`"database": "other"`))
		harness.Refused(t, err, codes.InvalidArgument, "another collection")
		_, err = m.server.Stock().Plan(command(`"pinned": "AAAA"`))
		harness.Refused(t, err, codes.InvalidArgument, `"pinned" is not valid`)
		pin = pinOf(t, m.server.Plan(command(`"partitions": ["red"], "pin": true`)))
		_, err = m.server.Stock().Plan(pinned(`"limit": 1`))
		harness.Refused(t, err, codes.InvalidArgument, "covers no others")
	}
}

func TestEndpointsDoNotDependOnColumnsOrFilters(t *testing.T) {
	t.Parallel()
	fields := plainFields()
	fields[2].Dim = 1024
	m := newMilvus(t, "2.6.15", fields)
	for i, batch := range slices.Collect(slices.Chunk(fixture.Rows(seeded(), fields, 0, 4000), 1000)) {
		m.Insert(fixture.Batch{Partition: red, Segment: int64(20 + i), Rows: batch})
	}
	first := m.server.Plan(`{"collection": "docs", "pin": true}`)
	want := m.keysByEndpoint(t, first)
	if len(want) < 3 {
		t.Fatalf("there are %d endpoints", len(want))
	}
	for _, more := range []string{`"filter": "id >= 0"`, fmt.Sprintf(`"pinned": %q`, pinOf(t, first))} {
		narrow := m.server.Plan(`{"collection": "docs", "columns": ["id"], ` + more + `}`)
		if got := m.keysByEndpoint(t, narrow); !reflect.DeepEqual(got, want) {
			t.Errorf("with %.30s, %d endpoints differ from the %d of all columns", more, len(got), len(want))
		}
	}
}
