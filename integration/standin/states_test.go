package standin_test

import (
	"strings"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

// Reads of a collection in a state that changes what Milvus answers.

// compactedDuringRead reads by query. Just before the page of this number, change is made and compacted.
func (s *session) compactedDuringRead(page int, change func()) ([]harness.Row, error) {
	s.aroundPages(func(*milvuspb.QueryRequest) {
		if page--; page == 0 {
			change()
			s.docs.Flush()
			s.docs.Compact()
		}
	})
	return s.read("query")
}

func TestARowThatIsUpsertedAndCompactedDuringAReadFailsIt(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	rows := s.write(createAndLoad, s.rows(0, 200))
	got, err := s.compactedDuringRead(1, func() { s.write(client.WriteOptions{Mode: "upsert"}, rows[150:153]) })
	if err == nil {
		t.Fatalf("the read gives %d rows and no error", len(got))
	}
	harness.Refused(t, err, codes.Aborted, "3 rows", "plan it again")
	s.holds(rows)
}

func TestRowsThatAreCompactedAwayOnceReadAreNoFault(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	rows := s.write(createAndLoad, s.rows(0, 200))
	got, err := s.compactedDuringRead(2, func() { s.docs.Delete("", rows[:3]) })
	check.OK(t, err)
	harness.SameRows(t, got, rows, "id")
}

func TestAKeyThatIsStoredTwiceIsNotTakenForALostRow(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	rows := s.write(createAndLoad, s.rows(0, 200))
	s.write(client.WriteOptions{}, rows[:3])
	got, err := s.read("query")
	check.OK(t, err)
	harness.SameRows(t, got, rows, "id")
}

func TestRowsThatExpireDuringAReadAreNoFault(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	rows := s.write(createAndLoad, s.rows(0, 200))
	s.docs.Alter(map[string]string{"collection.ttl.seconds": "3600"})
	got, err := s.compactedDuringRead(1, func() { s.docs.Delete("", rows[190:]) }) // as Query hides them by its clock
	check.OK(t, err)
	harness.SameRows(t, got, rows[:190], "id")
}

func TestAutoQueriesWhereMilvusRefusesWhatStorageNeeds(t *testing.T) {
	for reason, forbid := range map[string]func(*session){
		"external collection":      func(s *session) { s.held().External = true },
		"GetPersistentSegmentInfo": func(s *session) { s.milvus.Deny("GetPersistentSegmentInfo") },
		"quota exceeded": func(s *session) { // by database.force.deny.flush
			s.milvus.Fail("Flush", standin.Always, standin.QuotaExceeded.Errorf("quota exceeded"))
		},
	} {
		t.Run(reason, func(t *testing.T) {
			s := newSession(t, standin.Config{Release: "3.0.0"})
			rows := s.write(createAndLoad, s.rows(0, 20))
			forbid(s)
			got, path := s.readBy(t, client.ReadOptions{})
			harness.SameRows(t, got, rows, "id")
			if warned := strings.Join(s.Warnings(), "\n"); path != "query" || !strings.Contains(warned, reason) {
				t.Errorf("it was read by %s, with the warnings %q", path, warned)
			}
		})
	}
}

func TestStorageIsReadWhileQueryNodesRecover(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	rows := s.write(createAndLoad, s.rows(0, 20))
	s.milvus.Fail("Query", standin.Always, standin.Recovering.Errorf("collection on recovering"))
	got, _ := s.readBy(t, client.ReadOptions{Method: "storage"})
	harness.SameRows(t, got, rows, "id")
}

func TestNamespacesAreRefusedByName(t *testing.T) {
	s := newSession(t, standin.Config{Release: "3.0.0"})
	s.write(createAndLoad, s.rows(0, 20))
	s.held().Namespaces = true
	for _, method := range []string{"auto", "storage", "query"} {
		_, err := s.read(method)
		harness.Refused(t, err, codes.Unimplemented, "has namespaces")
	}
}

func TestAFieldThatIsNotLoadedIsNamed(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.5.27"})
	s.fields = append(plainFields(), &schema.Field{Name: "rank", Type: schema.Int64})
	rows := s.write(createAndLoad, s.rows(0, 20))
	release := &milvuspb.ReleaseCollectionRequest{DbName: s.docs.Database, CollectionName: s.docs.Name}
	check.Must(s.env.RPC.ReleaseCollection(s.env.Context(), release))
	s.load(&milvuspb.LoadCollectionRequest{LoadFields: []string{"id", "vec", "text"}})
	_, err := s.read("query")
	harness.Refused(t, err, codes.FailedPrecondition, "field rank is not loaded", `out of "columns"`)
	got, _ := s.readBy(t, client.ReadOptions{Method: "query", Columns: []string{"id", "text"}})
	harness.SameRows(t, got, harness.Only(rows, "id", "text"), "id")
}
