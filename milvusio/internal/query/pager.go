package query

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/milvusrpc"
)

const (
	pageBytes     = 4 << 20
	maxLimit      = 16384 // Milvus's own
	firstPageRows = 64    // before anything is known of values whose length varies

	// PagerMemory is about the most that a Pager holds.
	PagerMemory = 4 * pageBytes
)

var errCrowded = errors.New("a page has more rows than one query returns")

// Pager reads a range of keys. It first lists keys, and then fetches the rows between two of them.
//
// Where keys repeat, a query that reaches its limit can skip rows, and Milvus 2.3 gives a query with no limit a low one
// of its own. So a page is a range that count(*) shows to be within the highest limit.
type Pager struct {
	query  Query
	output *output
	alloc  memory.Allocator

	rest     Range // the keys that are still to come
	previous Range // what rest was before the last record
	pageRows int

	boundaries []Key // the lowest keys of rest
	fresh      bool  // no page has been fetched since they were listed
	crowded    bool  // they stand for more rows than one query returns
}

// Open returns the pager of one range of the query's plan. It makes no call.
func (q Query) Open(alloc memory.Allocator, keys Range) (*Pager, error) {
	output, err := q.newOutput()
	if err != nil {
		return nil, err
	}
	return &Pager{query: q, output: output, alloc: alloc, rest: keys, previous: keys, pageRows: firstPageRows}, nil
}

// Schema is that of the records.
func (p *Pager) Schema() *arrow.Schema { return p.output.schema }

// Next returns the next record, which the caller releases, or io.EOF.
func (p *Pager) Next(ctx context.Context) (arrow.Record, error) {
	for {
		p.previous = p.rest
		reply, keys, err := p.nextPage(ctx)
		if err != nil {
			return nil, err
		}
		record, err := p.output.record(ctx, p.alloc, reply.GetFieldsData(), len(keys))
		if record != nil || err != nil {
			return record, err
		}
	}
}

// Pause gives back the pager's memory. The next record starts where the last one did.
func (p *Pager) Pause() { p.rest, p.boundaries = p.previous, nil }

func (p *Pager) nextPage(ctx context.Context) (*pb.QueryResults, []Key, error) {
	for {
		if len(p.boundaries) == 0 {
			if err := p.listBoundaries(ctx); err != nil {
				return nil, nil, err
			}
		}
		n := min(p.pageRows, len(p.boundaries))
		page := Range{After: p.rest.After, Through: &p.boundaries[n-1]}
		reply, err := p.fetchUnlessCrowded(ctx, page)
		switch {
		case isTooLarge(err) && n > 1:
			p.pageRows = max(n/4, 1)
			continue
		case errors.Is(err, errCrowded) && !p.fresh:
			p.boundaries = nil // the first key of a new list is surely the lowest
			continue
		case errors.Is(err, errCrowded): // then this is one key, stored very often
			reply, err = p.fetch(ctx, page)
		}
		if err != nil {
			return nil, nil, err
		}
		keys, err := p.query.keysOf(reply, page)
		if err != nil {
			return nil, nil, err
		}
		p.rest.After, p.boundaries, p.fresh = page.Through, p.boundaries[n:], false
		fitting := n * pageBytes / max(proto.Size(reply), 1)
		p.pageRows = max(min(fitting, 8*p.pageRows, maxLimit), 1)
		return reply, keys, nil
	}
}

// listBoundaries returns io.EOF if no key is left.
func (p *Pager) listBoundaries(ctx context.Context) error {
	keys, err := p.query.firstKeys(ctx, p.rest, maxLimit)
	if err != nil || len(keys) == 0 {
		return cmp.Or(err, io.EOF)
	}
	rows, err := p.query.count(ctx, Range{After: p.rest.After, Through: &keys[len(keys)-1]})
	if err == nil {
		p.boundaries, p.fresh, p.crowded = keys, true, rows > maxLimit
	}
	return err
}

func (p *Pager) fetchUnlessCrowded(ctx context.Context, page Range) (*pb.QueryResults, error) {
	if p.crowded {
		if rows, err := p.query.count(ctx, page); err != nil || rows > maxLimit {
			return nil, cmp.Or(err, errCrowded)
		}
	}
	return p.fetch(ctx, page)
}

func (p *Pager) fetch(ctx context.Context, page Range) (*pb.QueryResults, error) {
	return p.query.ask(ctx, p.query.expression(page), p.output.asked, maxLimit)
}

func isTooLarge(err error) bool {
	return errors.Is(err, errCrowded) ||
		milvusrpc.Says(err, "larger than max", "exceed the maxOutputSize", "exceed the limit size")
}
