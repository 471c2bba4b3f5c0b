package query

import (
	"context"

	"milvusflight/internal/fault"
)

// A query at a timestamp sees no later write, but a compaction keeps no row for its sake. A row that is upserted and
// then compacted is in no answer at that timestamp, count(*) included. Only a count from before shows that it is gone.

// countRanges records in each range how many rows it has, unless their number changes of itself.
func (q Query) countRanges(ctx context.Context, plan *Plan) (err error) {
	if !plan.Pinned || q.Collection.Expires() || samplePattern.MatchString(q.Read.Filter) {
		return nil
	}
	rest, last := plan.Rows, len(plan.Ranges)-1
	for i := range plan.Ranges[:last] {
		if plan.Ranges[i].Rows, err = q.count(ctx, plan.Ranges[i]); err != nil {
			return err
		}
		rest -= plan.Ranges[i].Rows
	}
	plan.Ranges[last].Rows = rest
	return nil
}

// checkNoneLost is for the end of a range. Fewer rows than were counted are no loss if Milvus still counts as many: a
// key that is stored twice comes once.
func (p *Pager) checkNoneLost(ctx context.Context) error {
	counted := p.whole.Rows
	if p.at.rows >= counted {
		return nil
	}
	left, err := p.query.count(ctx, p.whole)
	if err != nil || left >= counted {
		return err
	}
	return fault.Aborted.Errorf("up to %d rows of collection %q were changed and compacted away after this read was "+
		"planned, so Query no longer gives them: plan it again, or read from storage",
		counted-max(left, p.at.rows), p.query.Collection.Name)
}
