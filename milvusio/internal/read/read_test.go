package read

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc"

	"milvusflight/binlog"
	"milvusflight/internal/budget"
	"milvusflight/internal/check"
	"milvusflight/internal/fault"
	"milvusflight/internal/fixture"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
	"milvusflight/milvusio/internal/catalog"
	"milvusflight/milvusio/internal/segments"
)

var docs = &schema.Collection{
	ID: 7, Name: "docs", Fields: []*schema.Field{{ID: 100, Name: "id", Type: schema.Int64, PrimaryKey: true}},
}

const storedRows = 12

// rooms answers for all that a Reader needs. Storage holds one segment in three batches, and Query gives no rows.
type rooms struct {
	Milvus
	Catalog
	storageErr, queryErr, accessErr error
}

func (r *rooms) reader(t *testing.T) *Reader {
	files := fixture.Storage{Root: t.TempDir(), Collection: docs.ID}
	for rows := range slices.Chunk(fixture.Rows(rand.New(rand.NewPCG(1, 2)), docs.Fields, 0, storedRows), 4) {
		files.Write(fixture.Batch{Partition: 8, Segment: 20, Fields: docs.Fields, Rows: rows, Timestamp: 5})
	}
	return &Reader{
		Milvus: r, Catalog: r, Segments: r,
		Storage: store.Folder(files.Root), Allocator: check.Allocator(t), Deletes: binlog.NewDeleteCache(0),
	}
}

func (*rooms) Release(context.Context) (release.Release, error) { return release.Parse("2.6.15"), nil }

func (*rooms) Describe(context.Context, protocol.Target) (*schema.Collection, error) {
	return docs, nil
}

func (*rooms) Partitions(context.Context, *schema.Collection) (catalog.Partitions, error) {
	return catalog.Partitions{"_default": 8}, nil
}

func (r *rooms) CheckMayQuery(context.Context, *schema.Collection) error { return r.accessErr }

func (r *rooms) RecheckMayQuery(context.Context, *schema.Collection) error { return r.accessErr }

func (r *rooms) Plan(ctx context.Context, request segments.Request) (*segments.Plan, error) {
	if r.storageErr != nil {
		return nil, r.storageErr
	}
	backup := &binlog.Backup{
		Partitions: map[string]int64{"_default": 8},
		Segments:   []binlog.Segment{{ID: 20, Partition: 8, Rows: storedRows}},
	}
	return segments.PlanBackup(ctx, backup, request)
}

func (r *rooms) Query(_ context.Context, request *pb.QueryRequest, _ ...grpc.CallOption) (*pb.QueryResults, error) {
	reply := &pb.QueryResults{SessionTs: 1}
	if request.GetOutputFields()[0] == "count(*)" {
		none := &schemapb.ScalarField_LongData{LongData: &schemapb.LongArray{Data: []int64{0}}}
		reply.FieldsData = []*schemapb.FieldData{
			{Field: &schemapb.FieldData_Scalars{Scalars: &schemapb.ScalarField{Data: none}}},
		}
	}
	return reply, r.queryErr
}

type noFlush struct{ segments.Catalog }

func (noFlush) Flush(context.Context, *schema.Collection) (catalog.FlushPoint, error) {
	return catalog.FlushPoint{}, fault.Denied.Errorf("permission deny")
}

func TestChoosingThePath(t *testing.T) {
	encrypted, denied := fault.Unsupported.Errorf("encrypted"), fault.Denied.Errorf("denied")
	strong := segments.Request{Collection: docs, Read: protocol.Read{Consistency: protocol.Strong}}
	_, mayNotFlush := segments.Planner{Catalog: noFlush{}}.Plan(t.Context(), strong)
	for _, c := range []struct {
		method string
		rooms  rooms
		want   string
	}{
		{"auto", rooms{}, "storage, fallback false"},
		{"query", rooms{}, "query, fallback false: it was asked for"},
		{"auto", rooms{storageErr: encrypted}, "query, fallback true: encrypted"},
		{"auto", rooms{storageErr: mayNotFlush}, "query, fallback true: a strong read of its files flushes"},
		{"storage", rooms{storageErr: encrypted}, "error: encrypted"},
		{"auto", rooms{storageErr: fault.Invalid.Errorf("bad")}, "error: bad"},
		{"auto", rooms{accessErr: denied}, "error: denied"},
		{"auto", rooms{storageErr: encrypted, queryErr: denied}, "Storage: encrypted. Query: denied"},
	} {
		plan, err := c.rooms.reader(t).Plan(t.Context(), protocol.Read{Method: c.method})
		got := fmt.Sprint("error: ", err)
		if err == nil {
			got = fmt.Sprintf("%s, fallback %t: %s", plan.Report.Method, plan.Report.Fallback, plan.Report.Reason)
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s with %+v gives %s", c.method, c.rooms, got)
		}
	}
}

func TestHavingNoStorageIsNoFallback(t *testing.T) {
	reader := (&rooms{}).reader(t)
	reader.Storage = nil
	report := check.Must(reader.Plan(t.Context(), protocol.Read{})).Report
	if report.Method != protocol.MethodQuery || report.Fallback {
		t.Fatalf("the plan is %+v", report)
	}
}

func open(t *testing.T, reader *Reader, cmd protocol.Read) *Source {
	plan := check.Must(reader.Plan(t.Context(), cmd))
	return check.Must(reader.Open(t.Context(), plan.Tasks[0]))
}

func TestReadsThatBringNoBudgetShareTheReaders(t *testing.T) {
	reader := (&rooms{}).reader(t)
	reader.Spare = budget.New(100)
	_, first := open(t, reader, protocol.Read{}).borrow(60)
	_, second := open(t, reader, protocol.Read{}).borrow(60)
	if !first || second {
		t.Errorf("the first may borrow: %t, and the second: %t", first, second)
	}
}

func TestRefusedRecordsComeAgainAndTheLimitHolds(t *testing.T) {
	reader, random, stalled := (&rooms{}).reader(t), rand.New(rand.NewPCG(3, 4)), errors.New("stalled")
	for limit := range int64(storedRows + 2) {
		source := open(t, reader, protocol.Read{Limit: &limit})
		var got, want []int64
		for err := stalled; err != nil; {
			err = source.Run(t.Context(), func(record arrow.Record) error {
				if random.IntN(2) == 0 {
					return stalled
				}
				got = append(got, record.Column(0).(*array.Int64).Int64Values()...)
				return nil
			})
			if !errors.Is(err, stalled) {
				check.OK(t, err)
			}
		}
		for key := range min(limit, storedRows) {
			want = append(want, key)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("a limit of %d gives %v", limit, got)
		}
	}
}

func TestARevokedGrantStopsAStreamAndAnOutageDoesNot(t *testing.T) {
	for kind, want := range map[fault.Kind]int64{fault.Denied: 4, fault.Unavailable: storedRows} {
		milvus, rows := &rooms{}, int64(0)
		err := open(t, milvus.reader(t), protocol.Read{}).Run(t.Context(), func(record arrow.Record) error {
			rows, milvus.accessErr = rows+record.NumRows(), kind.Errorf("no")
			return nil
		})
		if rows != want || (err == nil) != (want == storedRows) {
			t.Errorf("%d of %d rows came: %v", rows, want, err)
		}
	}
}
