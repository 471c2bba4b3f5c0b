package query

import (
	"cmp"
	"context"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
)

const (
	pageBytes     = 4 << 20
	maxLimit      = 16384 // Milvus's own
	firstPageRows = 64    // before anything is known of values whose length varies
	keysPerCheck  = 1024
	maxDoubts     = 3

	// PagerMemory is about the most that a Pager holds.
	PagerMemory = 4 * pageBytes
)

var errCrowded = errors.New("a page has more rows than one query returns")

// Pager reads a range of keys. It first lists keys, and then fetches the rows between two of them.
//
// Where keys repeat, a query that reaches its limit can skip rows, and Milvus 2.3 gives a query with no limit a low one
// of its own. So a page is a range that count(*) shows to be within the highest limit. Even then a reply may end
// early, so the next page starts after the last key that came.
type Pager struct {
	query  Query
	output *output
	alloc  memory.Allocator

	whole    Range
	at       place
	previous place // where it was before the last record
	pageRows int

	listed  []Key // the lowest keys that are still to come
	fresh   bool  // no page has been fetched since they were listed
	crowded bool  // they stand for more rows than one query returns
}

// place is how far a Pager has come.
type place struct {
	rest Range // the keys that are still to come
	rows int64 // that Milvus has given
}

// Open returns the pager of one range of the query's plan. It makes no call.
func (q Query) Open(alloc memory.Allocator, keys Range) (*Pager, error) {
	output, err := q.newOutput()
	if err != nil {
		return nil, err
	}
	start := place{rest: keys}
	return &Pager{
		query: q, output: output, alloc: alloc, whole: keys, at: start, previous: start, pageRows: firstPageRows,
	}, nil
}

// Schema is that of the records.
func (p *Pager) Schema() *arrow.Schema { return p.output.schema }

// Next returns the next record, which the caller releases, or io.EOF.
func (p *Pager) Next(ctx context.Context) (arrow.Record, error) {
	for {
		p.previous = p.at
		rows, err := p.nextPage(ctx)
		if err != nil {
			return nil, err
		}
		record, err := p.output.record(ctx, p.alloc, rows)
		if record != nil || err != nil {
			return record, err
		}
	}
}

// Pause gives back the pager's memory. The next record starts where the last one did.
func (p *Pager) Pause() { p.at, p.listed = p.previous, nil }

func (p *Pager) nextPage(ctx context.Context) (page, error) {
	for doubts := 0; ; {
		rows, err := p.tryPage(ctx)
		var short shortReply
		switch {
		case !errors.As(err, &short):
			return rows, err
		case doubts == maxDoubts:
			return page{}, fault.Aborted.Errorf("Milvus counts rows of collection %q that its Query does not give, "+
				"where %.300s: read again, or from storage", p.query.Collection.Name, short.where)
		}
		doubts++ // a write may have come between the two answers
		p.listed = nil
	}
}

func (p *Pager) tryPage(ctx context.Context) (page, error) {
	for {
		if len(p.listed) == 0 {
			if err := p.listKeys(ctx); err != nil {
				return page{}, err
			}
		}
		n := min(p.pageRows, len(p.listed))
		asked := Range{After: p.at.rest.After, Through: &p.listed[n-1]}
		reply, err := p.fetchUnlessCrowded(ctx, asked)
		switch {
		case isTooLarge(err) && n > 1:
			p.pageRows = max(n/4, 1)
			continue
		case errors.Is(err, errCrowded) && !p.fresh:
			p.listed = nil // the first key of a new list is surely the lowest
			continue
		case errors.Is(err, errCrowded): // then this is one key, stored very often
			reply, err = p.fetch(ctx, asked)
		}
		if err != nil {
			return page{}, err
		}
		rows, err := p.pageOf(ctx, reply, asked)
		if err == nil {
			err = p.moveOn(ctx, p.listed[:n], rows.keys)
		}
		if err != nil {
			return page{}, err
		}
		fitting := max(len(rows.keys), 1) * pageBytes / max(proto.Size(reply), 1)
		p.pageRows = max(min(fitting, 8*p.pageRows, maxLimit), 1)
		return rows, nil
	}
}

func (p *Pager) pageOf(ctx context.Context, reply *pb.QueryResults, asked Range) (rows page, err error) {
	rows.data = reply.GetFieldsData()
	if rows.keys, err = p.query.keysOf(reply, asked); err == nil && p.output.placed && len(rows.keys) > 0 {
		rows.partitions, err = p.query.partitionsOf(ctx, rows, asked)
	}
	return rows, err
}

// moveOn goes past the last key that came, once every listed key up to there is accounted for.
func (p *Pager) moveOn(ctx context.Context, asked, came []Key) error {
	came = slices.SortedFunc(slices.Values(came), Key.compare)
	last := asked[len(asked)-1]
	if len(came) > 0 {
		last = came[len(came)-1]
	}
	var missing []Key
	passed := 0
	for ; passed < len(asked) && asked[passed].compare(last) <= 0; passed++ {
		if _, found := slices.BinarySearchFunc(came, asked[passed], Key.compare); !found {
			missing = append(missing, asked[passed])
		}
	}
	for some := range slices.Chunk(missing, keysPerCheck) { // they may have been deleted, or have expired
		if err := p.checkNoRows(ctx, p.query.among(some)); err != nil {
			return err
		}
	}
	p.at.rest.After, p.at.rows = &last, p.at.rows+int64(len(came))
	p.listed, p.fresh = p.listed[passed:], false
	return nil
}

// listKeys returns io.EOF if no key is left.
func (p *Pager) listKeys(ctx context.Context) error {
	keys, err := p.query.firstKeys(ctx, p.at.rest, maxLimit)
	if err != nil {
		return err
	}
	if len(keys) == 0 {
		if err := p.checkNoRows(ctx, p.query.conditions(p.at.rest)...); err != nil {
			return err
		}
		return cmp.Or(p.checkNoneLost(ctx), io.EOF)
	}
	rows, err := p.query.count(ctx, Range{After: p.at.rest.After, Through: &keys[len(keys)-1]})
	if err == nil {
		p.listed, p.fresh, p.crowded = keys, true, rows > maxLimit
	}
	return err
}

// shortReply is a reply that lacks rows which count(*) finds.
type shortReply struct{ where string }

func (s shortReply) Error() string { return "rows are missing where " + s.where }

// samplePattern finds a filter that chooses other rows each time, so that no two answers can be held to each other.
var samplePattern = regexp.MustCompile(`(?i)\brandom_sample\s*\(\s*[\d.]`)

// checkNoRows holds the lack of rows with some keys to count(*), which Milvus works out by another route.
func (p *Pager) checkNoRows(ctx context.Context, conditions ...string) error {
	if samplePattern.MatchString(p.query.Read.Filter) {
		return nil
	}
	rows, err := p.query.countWhere(ctx, p.query.filtered(conditions...))
	if rows > 0 {
		return shortReply{strings.Join(conditions, " and ")}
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
	return p.query.ask(ctx, p.query.expression(page), p.output.askedNames(), maxLimit)
}

func isTooLarge(err error) bool {
	return errors.Is(err, errCrowded) ||
		milvusrpc.Says(err, "larger than max", "exceed the maxOutputSize", "exceed the limit size")
}
