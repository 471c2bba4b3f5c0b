package write

import (
	"context"
	"fmt"
	"math"

	"milvusflight/internal/bulk"
	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/literal"
	"milvusflight/internal/mutation"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
)

const (
	requestBytes  = 4 << 20 // Milvus spends less on a large request, and splits one above 5 MiB
	rowGroupBytes = 4 << 20
)

// sink is where batches go: to Milvus, or into import files. Send keeps nothing of its batch.
type sink interface {
	Send(b *convert.Batch, partition string) error
	// finish waits for all that was sent, or with a cause gives up. inDoubt counts rows that may have been stored.
	finish(cause error) (result protocol.Result, inDoubt int64, err error)
}

// batchLimit is the most that one Send takes.
type batchLimit struct{ bytes, rows int }

type requests struct{ *mutation.Sender }

func (r requests) finish(cause error) (protocol.Result, int64, error) {
	outcome, err := r.Finish(cause)
	return protocol.Result{Rows: outcome.Rows, Retried: outcome.Resent}, outcome.InDoubt, err
}

type stagedFiles struct{ *bulk.Stager }

func (s stagedFiles) finish(cause error) (protocol.Result, int64, error) {
	files, rows, err := s.Finish(cause)
	return protocol.Result{Rows: rows, Files: files}, 0, err
}

// checkedOnly takes the rows of a retry that cannot be stored. Converting them finds the bad row, if that is what
// ended the first attempt: Spark shows only the last attempt's error.
type checkedOnly struct {
	collection string
	longest    convert.LongJSON
}

func (c *checkedOnly) Send(b *convert.Batch, _ string) error {
	if long := b.LongestJSON(); long.Bytes > c.longest.Bytes {
		c.longest = long
	}
	return nil
}

func (c *checkedOnly) finish(error) (protocol.Result, int64, error) {
	refusal := cannotRetry(c.collection)
	if c.longest.Bytes > mutation.UsualJSONLimit {
		likely := c.longest.Refused(fmt.Errorf("unless it was raised from %d", mutation.UsualJSONLimit))
		return protocol.Result{}, 0, fault.Precondition.Errorf("%w; %w", likely, refusal)
	}
	return protocol.Result{}, 0, fmt.Errorf(
		"%w. Its rows pass every check, so see the first attempt's error for the cause",
		refusal,
	)
}

// openSink returns a sink, which the caller finishes.
func (st *step) openSink(ctx context.Context, to route) (sink, batchLimit) {
	if st.stages() {
		stager := bulk.NewStager(ctx, st.config.Storage.Store, st.stagingFolder(), bulk.FileBytes)
		return stagedFiles{stager}, batchLimit{rowGroupBytes, math.MaxInt}
	}
	call, limit := mutation.Insert, batchLimit{requestBytes, math.MaxInt}
	switch {
	case st.cmd.Mode == protocol.ModeDelete:
		call, limit.rows = mutation.Delete, mutation.DeleteKeys
	case st.retriesInsert() && to.collection.Key().AutoID:
		return &checkedOnly{collection: st.cmd.Collection}, limit
	case st.cmd.Mode == protocol.ModeUpsert, st.cmd.Retry:
		call = mutation.Upsert
	}
	if st.cmd.MaxRequestRows > 0 {
		limit.rows = min(limit.rows, st.cmd.MaxRequestRows)
	}
	return requests{st.openSender(ctx, to, call)}, limit
}

// openSender returns a Sender, which the caller finishes.
func (st *step) openSender(ctx context.Context, to route, call mutation.Call) *mutation.Sender {
	return mutation.NewSender(ctx, mutation.Config{
		Milvus:          st.config.Milvus,
		Allocator:       st.config.Allocator,
		Database:        to.collection.Database,
		Collection:      to.collection.Name,
		Call:            call,
		AutoID:          to.collection.Key().AutoID,
		InsertReplaces:  to.milvus.Has(release.UpsertMerges),
		MisreadsEscapes: to.milvus.Has(release.MisreadsEscapes),
		Embeds:          to.collection.Embeds(),
		Style:           literal.For(to.milvus),
		Patience:        mutation.DefaultPatience,
	})
}
