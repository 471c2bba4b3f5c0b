package query

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
	"milvusflight/internal/literal"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

const (
	maxRanges  = 8
	rangeBytes = 4 << 20
)

// Cut is what reads of one moment share, whatever their columns and filters. Spark's rand and sample number the rows of
// each range, so the ranges must not depend on those.
type Cut struct {
	Snapshot   uint64   `json:"snapshot"`
	Pinned     bool     `json:"pinned"`     // Milvus reads at Snapshot. If not, later writes may show
	Partitions []string `json:"partitions"` // that each query names
	Ranges     []Range  `json:"ranges"`
	Warnings   []string `json:"warnings"`
}

// Plan is a query, cut into ranges of keys.
type Plan struct {
	Cut
	Schema      *arrow.Schema
	Read        protocol.Read // with its filter as Milvus wants it, and its partitions named
	Rows, Bytes int64         // estimates

	Shared Cut // for PlanWithin
}

// Plan checks the query against Milvus, and cuts it into ranges of about equal rows.
// A Snapshot that is set is the moment to read at, where Milvus can.
func (q Query) Plan(ctx context.Context) (*Plan, error) { return q.PlanWithin(ctx, nil) }

// PlanWithin is Plan for the moment, partitions and ranges of an earlier plan, if there is one.
func (q Query) PlanWithin(ctx context.Context, cut *Cut) (*Plan, error) {
	output, err := q.newOutput()
	if err != nil {
		return nil, err
	}
	if q.Read.Filter, err = literal.For(q.Release).Expression(q.Read.Filter); err != nil {
		return nil, err
	}
	if q.Read.Filter, err = withOffsets(q.Read.Filter, q.Collection); err != nil {
		return nil, err
	}
	snapshot, pinned, err := q.pin(ctx)
	if err != nil {
		return nil, err
	}
	if q.Snapshot = cmp.Or(q.Snapshot, snapshot); cut == nil {
		if cut, err = q.cut(ctx, pinned); err != nil {
			return nil, err
		}
	}
	q.Read.Partitions = cut.Partitions
	if cut.Partitions == nil && output.placed && !q.Collection.HasPartitionKey() {
		q.Read.Partitions = q.PartitionNames // or the rows of one that is made later would pass for theirs
	}
	plan := &Plan{Cut: *cut, Schema: output.schema, Read: q.Read, Shared: *cut}
	if plan.Ranges = slices.Clone(cut.Ranges); q.Read.Limit != nil {
		plan.Ranges = []Range{{}}
	}
	if err := q.checkLargestKey(ctx); err != nil {
		return nil, err
	}
	if plan.Rows, err = q.count(ctx, Range{}); err != nil {
		return nil, err
	}
	plan.Bytes = plan.Rows * guessRowBytes(output.asked)
	return plan, q.countRanges(ctx, plan)
}

func (q Query) cut(ctx context.Context, pinned bool) (cut *Cut, err error) {
	cut = &Cut{Snapshot: q.Snapshot, Pinned: pinned, Ranges: []Range{{}}}
	if cut.Partitions, err = q.partitionsToName(ctx, cut); err != nil {
		return nil, err
	}
	if q.Read.Limit != nil && !q.Read.Pin {
		return cut, nil
	}
	q.Read = protocol.Read{Partitions: cut.Partitions}
	rows, err := q.count(ctx, Range{})
	if ranges := min(rows*guessRowBytes(q.Collection.Fields)/rangeBytes, maxRanges); ranges > 1 {
		cut.Ranges, err = q.split(ctx, rows, ranges)
	}
	return cut, err
}

// pin makes the first query, whose answer may name a timestamp for the later ones to read at.
func (q Query) pin(ctx context.Context) (snapshot uint64, pinned bool, err error) {
	// The filter is tried alone, so that one which only makes sense inside our parentheses is refused.
	expression := cmp.Or(q.Read.Filter, q.expression(Range{}))
	q.Read.Partitions = nil // so that it fails only if nothing is loaded
	q.Snapshot = 0          // or the answer would name none
	reply, err := q.ask(ctx, expression, []string{q.Collection.Key().Name}, 1)
	if err != nil || reply.GetSessionTs() != 0 {
		return reply.GetSessionTs(), true, err
	}
	// A timestamp still spares each page the wait of a strong query.
	now, err := q.Milvus.AllocTimestamp(ctx, &pb.AllocTimestampRequest{}, milvusrpc.Patiently)
	if err != nil {
		return 0, false, nil
	}
	return now.GetTimestamp(), false, nil
}

// checkLargestKey refuses a read that would come short: Milvus counts the largest Int64 key, but may not return it.
func (q Query) checkLargestKey(ctx context.Context) error {
	if q.Collection.Key().Type != schema.Int64 {
		return nil
	}
	largest := Range{After: &Key{Number: math.MaxInt64 - 1}}
	if rows, err := q.count(ctx, largest); rows == 0 {
		return err
	}
	if keys, err := q.firstKeys(ctx, largest, 1); err != nil || len(keys) > 0 {
		return err
	}
	return fault.Unsupported.Errorf(
		"collection %q has the key %d, which this Milvus's Query cannot return: read it from storage",
		q.Collection.Name, int64(math.MaxInt64))
}
