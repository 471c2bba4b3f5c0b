package query

import (
	"context"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/array"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/catalog"
)

// keyList is a Milvus whose collection has only these keys, in order.
type keyList struct {
	Milvus
	keys      []int64
	sessionTs uint64
	mostRows  int        // in a reply that has vectors; 0 for no limit
	cut       *rand.Rand // ends replies early, if set
	readAt    map[uint64]bool
}

type onePartition struct{ Catalog }

func (onePartition) Partitions(context.Context, *schema.Collection) (catalog.Partitions, error) {
	return catalog.Partitions{"_default": 1}, nil
}

func (m *keyList) query() Query {
	m.readAt = map[uint64]bool{}
	return Query{
		Milvus:  m,
		Catalog: onePartition{},
		Collection: &schema.Collection{Name: "docs", Fields: []*schema.Field{
			{ID: 100, Name: "id", Type: schema.Int64, PrimaryKey: true},
			{ID: 101, Name: "vec", Type: schema.FloatVector, Dim: 2},
		}},
	}
}

func (m *keyList) matching(expression string) []int64 {
	keys := m.keys
	for condition := range strings.SplitSeq(expression, " and ") {
		words := strings.Fields(condition)
		op, bound := words[1], check.Must(strconv.ParseInt(words[2], 10, 64))
		cut, found := slices.BinarySearch(keys, bound)
		if found && (op == ">" || op == "<=") {
			cut++
		}
		if op[0] == '>' {
			keys = keys[cut:]
		} else {
			keys = keys[:cut]
		}
	}
	return keys
}

func longs(name string, values ...int64) *schemapb.FieldData {
	scalars := &schemapb.ScalarField{Data: &schemapb.ScalarField_LongData{LongData: &schemapb.LongArray{Data: values}}}
	return &schemapb.FieldData{FieldName: name, Field: &schemapb.FieldData_Scalars{Scalars: scalars}}
}

func (m *keyList) Query(_ context.Context, request *pb.QueryRequest, _ ...grpc.CallOption) (*pb.QueryResults, error) {
	m.readAt[request.GetGuaranteeTimestamp()] = true
	keys := m.matching(request.GetExpr())
	if request.GetOutputFields()[0] == "count(*)" {
		return &pb.QueryResults{FieldsData: []*schemapb.FieldData{longs("count(*)", int64(len(keys)))}}, nil
	}
	for _, param := range request.GetQueryParams() {
		if param.GetKey() == "limit" {
			keys = keys[:min(len(keys), check.Must(strconv.Atoi(param.GetValue())))]
		}
	}
	if m.cut != nil && len(keys) > 0 {
		keys = keys[:1+m.cut.IntN(len(keys))]
	}
	keys = slices.DeleteFunc(slices.Clone(keys), func(key int64) bool { return key == math.MaxInt64 })
	if len(request.GetOutputFields()) > 1 && m.mostRows > 0 && len(keys) > m.mostRows {
		return nil, &milvusrpc.Error{Answered: true, Reason: "query results exceed the maxOutputSize Limit"}
	}
	floats := &schemapb.VectorField_FloatVector{FloatVector: &schemapb.FloatArray{Data: make([]float32, 2*len(keys))}}
	vectors := &schemapb.FieldData{
		FieldName: "vec", Field: &schemapb.FieldData_Vectors{Vectors: &schemapb.VectorField{Dim: 2, Data: floats}},
	}
	return &pb.QueryResults{
		SessionTs:  m.sessionTs,
		FieldsData: []*schemapb.FieldData{longs("id", keys...), vectors},
	}, nil
}

func (*keyList) AllocTimestamp(
	context.Context, *pb.AllocTimestampRequest, ...grpc.CallOption,
) (*pb.AllocTimestampResponse, error) {
	return &pb.AllocTimestampResponse{Timestamp: 55}, nil
}

// readKeys reads a range, and now and then refuses a record as a stalled stream does.
func readKeys(t *testing.T, q Query, keys Range, random *rand.Rand) (got []int64) {
	pager := check.Must(q.Open(check.Allocator(t), keys))
	for {
		record, err := pager.Next(t.Context())
		if errors.Is(err, io.EOF) {
			return got
		}
		if check.OK(t, err); random.IntN(4) == 0 {
			pager.Pause()
		} else {
			got = append(got, record.Column(0).(*array.Int64).Int64Values()...)
		}
		record.Release()
	}
}

func TestRangesAndPagesGiveEveryKeyOnce(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		milvus := &keyList{keys: []int64{math.MinInt64}, mostRows: random.IntN(100)}
		for range random.IntN(500) {
			milvus.keys = append(milvus.keys, int64(random.Uint64())>>random.IntN(64))
		}
		slices.Sort(milvus.keys)
		milvus.keys = slices.Compact(milvus.keys)[seed%2:]
		if seed%3 == 0 {
			milvus.cut = random
		}
		q := milvus.query()
		var got []int64
		for _, keys := range check.Must(q.split(t.Context(), int64(len(milvus.keys)), 4)) {
			got = append(got, readKeys(t, q, keys, random)...)
		}
		if !slices.Equal(got, milvus.keys) {
			t.Fatalf("seed %d gives %d of %d keys", seed, len(got), len(milvus.keys))
		}
	}
}

func TestLaterQueriesReadAtThePlansTimestamp(t *testing.T) {
	for sessionTs, want := range map[uint64]uint64{44: 44, 0: 55} {
		milvus := &keyList{keys: []int64{1, 2, 3}, sessionTs: sessionTs}
		q := milvus.query()
		plan := check.Must(q.Plan(t.Context()))
		if plan.Snapshot != want || plan.Pinned != (sessionTs != 0) || plan.Rows != 3 {
			t.Fatalf("a session timestamp of %d gives %+v", sessionTs, plan)
		}
		q.Snapshot, milvus.readAt = plan.Snapshot, map[uint64]bool{}
		readKeys(t, q, plan.Ranges[0], rand.New(rand.NewPCG(1, 2)))
		if len(milvus.readAt) != 1 || !milvus.readAt[want] {
			t.Fatalf("the pages were read at %v", milvus.readAt)
		}
	}
}

func TestAKeyThatQueryCannotReturnIsRefused(t *testing.T) {
	_, err := (&keyList{keys: []int64{1, math.MaxInt64}}).query().Plan(t.Context())
	if !fault.Is(err, fault.Unsupported) || !strings.Contains(err.Error(), "9223372036854775807") {
		t.Fatalf("the plan gives %v", err)
	}
}
