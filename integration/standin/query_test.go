package standin_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

func TestAPageThatAGrowingSegmentEndsEarlyIsCarriedOn(t *testing.T) {
	for _, release := range []string{"2.5.27", "2.6.20"} {
		s := newSession(t, standin.Config{Release: release})
		rows := s.rows(0, 2000)
		growing := []harness.Row{rows[5], rows[1000], rows[1980]}
		s.write(createAndLoad, slices.Concat(rows[:5], rows[6:1000], rows[1001:1980], rows[1981:]))
		s.docs.Flush()
		s.write(client.WriteOptions{}, growing)
		s.holds(rows)
	}
}

// aroundPages changes each query that fetches rows, as against keys or counts.
func (s *session) aroundPages(change func(*milvuspb.QueryRequest)) {
	s.milvus.Hook("Query", func(call standin.Call, answer func() (any, error)) (any, error) {
		if request := call.Request.(*milvuspb.QueryRequest); len(request.GetOutputFields()) > 1 {
			change(request)
		}
		return answer()
	})
}

func TestAListedKeyThatNoPageGivesFailsTheRead(t *testing.T) {
	for _, lost := range []int{0, 30, 63, 199} {
		s := newSession(t, standin.Config{Release: "2.6.20"})
		s.write(createAndLoad, s.rows(0, 200))
		s.aroundPages(func(request *milvuspb.QueryRequest) { request.Expr += fmt.Sprint(" and id != ", lost) })
		_, err := s.read("query")
		harness.Refused(t, err, codes.Aborted, fmt.Sprintf("id in [%d]", lost))
	}
}

func TestAListOfKeysThatEndsTooSoonFailsTheRead(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	s.write(createAndLoad, s.rows(0, 200))
	s.milvus.Hook("Query", func(call standin.Call, answer func() (any, error)) (any, error) {
		if request := call.Request.(*milvuspb.QueryRequest); request.GetOutputFields()[0] != "count(*)" {
			request.Expr += " and id < 150"
		}
		return answer()
	})
	_, err := s.read("query")
	harness.Refused(t, err, codes.Aborted, "id > 149")
}

func TestAKeyThatIsDeletedAfterItWasListedIsNoFault(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.4.23"}) // which cannot query at a fixed time
	rows := s.write(createAndLoad, s.rows(0, 200))
	deleteSome := sync.OnceFunc(func() { s.docs.Delete("", slices.Concat(rows[:70], rows[190:])) })
	s.aroundPages(func(*milvuspb.QueryRequest) { deleteSome() })
	s.holds(rows[70:190])
}

func TestAQueryReadDoesNotFollowAnOverwrite(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.4.23"})
	s.write(createAndLoad, s.rows(0, 200))
	replacing, pages := s.rows(0, 200), 0
	s.aroundPages(func(*milvuspb.QueryRequest) {
		if pages++; pages == 2 {
			if err := s.tryWrite(client.WriteOptions{Overwrite: true}, replacing); err != nil {
				t.Error(err)
			}
		}
	})
	_, err := s.read("query")
	harness.Refused(t, err, codes.FailedPrecondition, "was replaced")
}

func TestAHanCharacterAbove16BitsNamesItsOwnRow(t *testing.T) {
	for _, config := range []standin.Config{
		{Release: "2.3.5"}, {Release: "2.4.23"}, {Release: "3.0.0", Version: "master-20260807-954c4e7"},
	} {
		s := newSession(t, config)
		s.fields[0] = &schema.Field{Name: "id", Type: schema.VarChar, MaxLength: 20, PrimaryKey: true}
		rows := s.rows(0, 200)
		for i, row := range rows {
			row["id"] = fmt.Sprintf("𠮷田 %03d", i)
		}
		rows[1]["id"] = strings.Replace(rows[0]["id"].(string), "𠮷", "\u0bb7", 1) // what is left of the first
		s.write(createAndLoad, rows)
		s.write(client.WriteOptions{Mode: "delete"}, rows[:1])
		s.holds(rows[1:])
		only := client.ReadOptions{Database: s.docs.Database, Method: "query", Filter: `id in ["𠮷田 002"]`}
		harness.SameRows(t, s.Rows(s.docs.Name, only), rows[2:3], "id")
	}
}

func TestAReleasedPartitionStopsAQueryRead(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	s.write(createAndLoad, s.rows(0, 100))
	s.write(client.WriteOptions{Create: &client.Create{}, Partition: "cold"}, s.rows(100, 200))
	release := &milvuspb.ReleasePartitionsRequest{
		DbName: s.docs.Database, CollectionName: s.docs.Name, PartitionNames: []string{"cold"},
	}
	s.aroundPages(func(*milvuspb.QueryRequest) {
		check.Must(s.env.RPC.ReleasePartitions(s.env.Context(), proto.CloneOf(release)))
	})
	_, err := s.read("query")
	harness.Refused(t, err, codes.FailedPrecondition, "not loaded")
}
