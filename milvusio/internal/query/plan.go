package query

import (
	"cmp"
	"context"
	"math"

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

// Plan is a query, cut into ranges of keys.
type Plan struct {
	Schema      *arrow.Schema
	Read        protocol.Read // with its filter as Milvus wants it, and its partitions named
	Ranges      []Range
	Snapshot    uint64
	Pinned      bool  // Milvus reads at Snapshot. If not, later writes may show
	Rows, Bytes int64 // estimates
	Warnings    []string
}

// Plan checks the query against Milvus, and cuts it into ranges of about equal rows.
func (q Query) Plan(ctx context.Context) (*Plan, error) {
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
	plan := &Plan{Schema: output.schema, Ranges: []Range{{}}}
	if plan.Snapshot, plan.Pinned, err = q.pin(ctx); err != nil {
		return nil, err
	}
	q.Snapshot = plan.Snapshot
	if q.Read.Partitions, err = q.partitionsToName(ctx, plan); err != nil {
		return nil, err
	}
	plan.Read = q.Read
	if err := q.checkLargestKey(ctx); err != nil {
		return nil, err
	}
	if plan.Rows, err = q.count(ctx, Range{}); err != nil {
		return nil, err
	}
	plan.Bytes = plan.Rows * output.guessRowBytes()
	if ranges := min(plan.Bytes/rangeBytes, maxRanges); ranges > 1 && q.Read.Limit == nil {
		if plan.Ranges, err = q.split(ctx, plan.Rows, ranges); err != nil {
			return nil, err
		}
	}
	if err := q.countRanges(ctx, plan); err != nil {
		return nil, err
	}
	return plan, nil
}

// pin makes the first query, whose answer may name a timestamp for the later ones to read at.
func (q Query) pin(ctx context.Context) (snapshot uint64, pinned bool, err error) {
	// The filter is tried alone, so that one which only makes sense inside our parentheses is refused.
	expression := cmp.Or(q.Read.Filter, q.expression(Range{}))
	q.Read.Partitions = nil // so that it fails only if nothing is loaded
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
