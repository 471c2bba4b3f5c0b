package mutation

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

// milvus is the stand-in, with the answers that a test gives to writes. With a nil answer it stores the rows.
type milvus struct {
	answer func(number int, keys []int64) (*milvuspb.MutationResult, error)

	mu    sync.Mutex
	calls []Call
}

func (m *milvus) hook(call Call) standin.Hook {
	return func(got standin.Call, store func() (any, error)) (any, error) {
		columns := got.Request.(interface{ GetFieldsData() []*schemapb.FieldData }).GetFieldsData()
		m.mu.Lock()
		number, keys := len(m.calls), columns[0].GetScalars().GetLongData().GetData()
		m.calls = append(m.calls, call)
		m.mu.Unlock()
		if reply, err := m.answer(number, keys); reply != nil || err != nil {
			return reply, err
		}
		return store()
	}
}

func (m *milvus) dial(t *testing.T) *milvusrpc.Client {
	server := standin.Start(t, standin.Config{Release: "2.6.20"})
	key := &schemapb.FieldSchema{Name: "id", DataType: schemapb.DataType_Int64, IsPrimaryKey: true}
	docs := server.Define(7, &schemapb.CollectionSchema{Name: "docs", Fields: []*schemapb.FieldSchema{key}})
	docs.Partitions["_default"] = 8
	server.Hook("Insert", m.hook(Insert))
	server.Hook("Upsert", m.hook(Upsert))
	rpc, err := milvusrpc.Dial(milvusrpc.Config{URI: server.URI})
	check.OK(t, err)
	t.Cleanup(func() { _ = rpc.Close() })
	return rpc
}

// send sends a request for each list of keys.
func (m *milvus) send(t *testing.T, c Config, requests ...[]int64) (Outcome, error) {
	c.Milvus = m.dial(t)

	alloc := memory.NewCheckedAllocator(memory.DefaultAllocator)
	defer alloc.AssertSize(t, 0)
	key := &schema.Field{Name: "id", Type: schema.Int64, PrimaryKey: true}
	columns := arrow.NewSchema([]arrow.Field{key.ArrowField(false)}, nil)
	plan, err := convert.NewPlan(&schema.Collection{Fields: []*schema.Field{key}}, columns, convert.Options{})
	check.OK(t, err)
	c.Allocator, c.Collection = alloc, "docs"
	sender, batch := NewSender(t.Context(), c), plan.NewBatch(alloc)
	for _, keys := range requests {
		builder := array.NewInt64Builder(memory.DefaultAllocator)
		builder.AppendValues(keys, nil)
		check.OK(t, batch.Append(array.NewRecord(columns, []arrow.Array{builder.NewArray()}, -1), 0, len(keys), 0))
		err = sender.Send(batch, "")
		if batch.Reset(); err != nil {
			break
		}
	}
	return sender.Finish(err)
}

func TestTrouble(t *testing.T) {
	type answer struct {
		reply *milvuspb.MutationResult
		err   error
	}
	refusal := func(code int32, reason string) answer {
		return answer{reply: &milvuspb.MutationResult{Status: &commonpb.Status{Code: code, Reason: reason}}}
	}
	lost := answer{err: status.Error(codes.Unavailable, "cut")}
	brief := Patience{time.Millisecond, time.Millisecond, time.Millisecond}
	limit, memoryQuota := refusal(8, "rate limit"), refusal(9, "memory quota exceeded")
	for name, c := range map[string]struct {
		config  Config
		answers []answer
		calls   []Call
		want    Outcome
		kind    fault.Kind
		says    string
	}{
		"a passing rate limit": {
			answers: []answer{limit}, calls: []Call{Insert, Insert},
			want: Outcome{Rows: 2},
		},
		"passing protection": {
			answers: []answer{memoryQuota, refusal(9, "time tick long delay")}, calls: []Call{Insert, Insert, Insert},
			want: Outcome{Rows: 2},
		},
		"not ready, on auto ID": {
			config:  Config{AutoID: true},
			answers: []answer{refusal(1, "starting")}, calls: []Call{Insert, Insert},
			want: Outcome{Rows: 2},
		},
		"a lost reply": {
			answers: []answer{lost, limit}, calls: []Call{Insert, Upsert, Upsert},
			want: Outcome{Rows: 2, Resent: true},
		},
		"a lost reply, on auto ID": {
			config:  Config{AutoID: true},
			answers: []answer{lost}, calls: []Call{Insert},
			want: Outcome{InDoubt: 2}, kind: fault.Precondition, says: "auto ID",
		},
		"a lasting rate limit": {
			config:  Config{Patience: brief},
			answers: []answer{limit, limit}, calls: []Call{Insert, Insert},
			kind: fault.Exhausted, says: "rate limit (quotaAndLimits.dml",
		},
		"lasting protection": {
			config:  Config{Patience: brief},
			answers: []answer{memoryQuota, memoryQuota}, calls: []Call{Insert, Insert},
			kind: fault.Exhausted, says: "memory quota held up",
		},
		"a lasting outage": {
			config:  Config{Patience: brief},
			answers: []answer{lost, lost}, calls: []Call{Insert, Upsert},
			want: Outcome{InDoubt: 2, Resent: true}, kind: fault.Unavailable, says: "outage",
		},
		"troubles that take turns": {
			config:  Config{Patience: brief},
			answers: []answer{limit, memoryQuota, limit}, calls: []Call{Insert, Insert, Insert},
			kind: fault.Exhausted, says: "rate limit",
		},
		"a full disk": {
			answers: []answer{refusal(9, "disk quota exceeded")}, calls: []Call{Insert},
			kind: fault.Exhausted, says: "disk quota",
		},
		"a denial": {
			answers: []answer{refusal(9, "disabled by the administrator")}, calls: []Call{Insert},
			kind: fault.Exhausted, says: "limitWriting",
		},
		"a bad request": {
			answers: []answer{refusal(1100, "no such field")}, calls: []Call{Insert},
			kind: fault.Invalid, says: "no such field",
		},
		"a short count": {
			answers: []answer{{reply: &milvuspb.MutationResult{InsertCnt: 1}}}, calls: []Call{Insert},
			want: Outcome{InDoubt: 2}, kind: fault.DataLoss, says: "counted 1 stored",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := &milvus{answer: func(number int, _ []int64) (*milvuspb.MutationResult, error) {
				if number >= len(c.answers) {
					return nil, nil
				}
				return c.answers[number].reply, c.answers[number].err
			}}
			if c.config.Call = Insert; c.config.Patience == (Patience{}) {
				c.config.Patience = DefaultPatience
			}
			got, err := m.send(t, c.config, []int64{1, 2})
			endsAsWanted := err == nil
			if c.says != "" {
				endsAsWanted = fault.Is(err, c.kind) && check.Mentions(err, c.says)
			}
			if got != c.want || !slices.Equal(m.calls, c.calls) || !endsAsWanted {
				t.Fatalf("got %+v after calls %v, and error %v", got, m.calls, err)
			}
		})
	}
}

func TestRequestsOverlap(t *testing.T) {
	var arrived sync.WaitGroup
	arrived.Add(maxInFlight)
	m := &milvus{answer: func(int, []int64) (*milvuspb.MutationResult, error) {
		arrived.Done()
		arrived.Wait() // so none is answered until all have come
		return nil, nil
	}}
	if got, err := m.send(t, Config{Call: Upsert}, []int64{1}, []int64{2}, []int64{3}); err != nil || got.Rows != 3 {
		t.Fatal(got, err)
	}
}

func TestUpsertsOfOneKeyStayInOrderThroughARetry(t *testing.T) {
	var mu sync.Mutex
	var stored [][]int64
	m := &milvus{answer: func(number int, keys []int64) (*milvuspb.MutationResult, error) {
		if number == 0 {
			return nil, status.Error(codes.Unavailable, "cut")
		}
		mu.Lock()
		defer mu.Unlock()
		stored = append(stored, keys)
		return nil, nil
	}}
	got, err := m.send(t, Config{Call: Upsert, Patience: DefaultPatience}, []int64{1, 2, 1}, []int64{3, 2})
	if err != nil || got.Rows != 5 || !slices.EqualFunc(stored, [][]int64{{2, 1}, {3, 2}}, slices.Equal) {
		t.Fatal(got, stored, err)
	}
}

func TestAFailureStopsTheStream(t *testing.T) {
	m := &milvus{answer: func(number int, _ []int64) (*milvuspb.MutationResult, error) {
		if number == 2 {
			return nil, status.Error(codes.PermissionDenied, "revoked")
		}
		return nil, nil
	}}
	got, err := m.send(t, Config{Call: Upsert}, slices.Repeat([][]int64{{1}}, 10)...)
	denied := fault.Is(err, fault.Denied) && !errors.Is(err, context.Canceled)
	if !denied || got != (Outcome{Rows: 2}) || len(m.calls) != 3 {
		t.Fatal(got, m.calls, err)
	}
}
