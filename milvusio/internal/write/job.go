package write

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
	"milvusflight/internal/job"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// tidyPatience bounds the steps that must run even though the caller has gone.
const tidyPatience = 3 * time.Minute

// Progress is told how far a long step has come. It may be nil.
type Progress = func(percent int)

// step is one call's part in a job.
type step struct {
	*Service
	cmd      protocol.Write
	job      job.ID
	columns  *arrow.Schema // of the data; a commit may have none
	begins   bool          // it is the job's first
	stored   bool          // rows are in the collection, or may be
	warnings []string
	refusals []string // the settings of "create" that the collection contradicts, and so may refuse rows

	owesPartition bool     // it is to be made before the first request
	keepsSchema   bool     // it overwrites a collection, whose schema stays
	rowless       bool     // no row will come
	written       []string // the partitions that the job's streams named in their results
}

func (s *Service) newJob(ctx context.Context, cmd protocol.Write) (*step, error) {
	var start uint64
	if cmd.Mode == protocol.ModeInsert { // only checkOnce needs it, and that warns if it is missing
		reply, _ := s.config.Milvus.AllocTimestamp(ctx, &pb.AllocTimestampRequest{})
		start = reply.GetTimestamp()
	}
	return &step{Service: s, cmd: cmd, job: job.New(start), begins: true}, ctx.Err()
}

func (s *Service) joinJob(cmd protocol.Write) (*step, error) {
	id, err := job.Parse(cmd.Job)
	return &step{Service: s, cmd: cmd, job: id}, err
}

// Begin starts a job: it checks the columns, and creates what it can without a row.
func (s *Service) Begin(ctx context.Context, cmd protocol.Write, columns *arrow.Schema) (protocol.Result, error) {
	st, err := s.newJob(ctx, cmd)
	if err != nil {
		return protocol.Result{}, err
	}
	st.columns = columns
	to, err := st.prepare(ctx, nil)
	switch {
	case err != nil:
	case to.unsized != "":
		err = st.awaitFirstRow(ctx, to)
	default:
		err = st.prepareHomes(ctx, to)
	}
	if err != nil {
		return protocol.Result{}, st.abortAfter(ctx, err)
	}
	return protocol.Result{Job: st.job.String(), Warnings: st.warnings}, nil
}

// Commit ends a job whose streams gave these results: it imports, checks, indexes, loads and swaps as the command asks.
// columns may be nil.
func (s *Service) Commit(
	ctx context.Context, cmd protocol.Commit, columns *arrow.Schema, progress Progress,
) (protocol.Result, error) {
	st, err := s.joinJob(cmd.Write)
	if err != nil {
		return protocol.Result{}, err
	}
	st.columns = columns
	return st.commit(ctx, cmd.Results, progress)
}

// Abort removes what a job has staged, and what it made if that has no rows. Rows in the collection stay.
func (s *Service) Abort(ctx context.Context, cmd protocol.Write) error {
	st, err := s.joinJob(cmd)
	if err != nil {
		return err
	}
	return st.abort(ctx)
}

func (st *step) creates() bool { return st.cmd.Create != nil && st.cmd.Mode != protocol.ModeDelete }

func (st *step) stages() bool { return st.cmd.Mode == protocol.ModeImport }

// destination is the collection that the job's rows go into.
func (st *step) destination() protocol.Target {
	if st.cmd.Overwrite {
		return st.sibling(st.job.NewCollection())
	}
	return st.cmd.Target
}

func (st *step) sibling(name string) protocol.Target {
	return protocol.Target{Database: st.cmd.Database, Collection: name}
}

func (st *step) warn(warnings ...string) {
	st.warnings = protocol.AddWarnings(st.warnings, warnings...)
}

func (st *step) commit(ctx context.Context, results []protocol.Result, progress Progress) (protocol.Result, error) {
	var all protocol.Result
	for _, r := range results {
		all.Rows += r.Rows
		all.Files = append(all.Files, r.Files...)
		all.Retried = all.Retried || r.Retried
		st.written = append(st.written, r.Partitions...)
		st.warn(r.Warnings...)
	}
	st.written = slices.Compact(slices.Sorted(slices.Values(st.written)))
	st.stored = all.Rows > 0 && !st.stages() && !st.cmd.Overwrite
	if err := st.complete(ctx, all, progress); err != nil {
		return protocol.Result{}, st.abortAfter(ctx, err)
	}
	return protocol.Result{Rows: all.Rows, Warnings: st.warnings}, nil
}

func (st *step) complete(ctx context.Context, all protocol.Result, progress Progress) error {
	cmd := st.cmd
	// If every stream upserted, none can have doubled a row.
	mayHaveDoubled := all.Retried && cmd.Mode == protocol.ModeInsert && !cmd.Retry
	if workLeft := st.creates() || st.stages() || cmd.Overwrite || mayHaveDoubled; !workLeft {
		return nil
	}
	coll, err := st.config.Catalog.Describe(ctx, st.destination())
	if lost := st.checkSame(coll, err); lost != nil && !cmd.Overwrite {
		return lost
	}
	if fault.Is(err, fault.NotFound) && cmd.ReplaceSchema && all.Rows == 0 {
		coll, err = st.emptySuccessor(ctx, err)
	}
	if fault.Is(err, fault.NotFound) {
		return st.nothingToCommit(ctx, all, err)
	}
	if err == nil && (st.stages() || all.Rows == 0) { // no stream has made it
		err = st.ensurePartition(ctx, coll)
	}
	if err == nil && st.stages() {
		if err := st.importStaged(ctx, coll, all, progress); err != nil {
			return st.unchanged(err)
		}
	}
	if err == nil && mayHaveDoubled {
		err = st.checkOnce(ctx, coll, all.Rows)
	}
	switch {
	case err != nil:
	case cmd.Overwrite:
		return st.replace(ctx, coll)
	case st.creates():
		err = st.makeSearchable(ctx, coll)
	}
	if err != nil && !cmd.Overwrite {
		return fmt.Errorf("%w; %d rows were stored before this failure", err, all.Rows)
	}
	return st.unchanged(err)
}

// checkSame holds a job to the collection that it began with, given what describing it gave.
// Otherwise a stream would make a dropped one anew, and the job would count rows that have gone.
func (st *step) checkSame(coll *schema.Collection, err error) error {
	gone := fault.Is(err, fault.NotFound) || err == nil && coll.ID != st.job.Collection
	if st.job.Collection == 0 || !gone {
		return nil
	}
	return fault.Precondition.Errorf("collection %q was dropped or replaced during this write, "+
		"with any rows that the write had stored in it: run the whole write again", st.cmd.Collection)
}

// nothingToCommit meets a missing destination. That is in order only if it was waiting for a row, and none came.
func (st *step) nothingToCommit(ctx context.Context, all protocol.Result, missing error) error {
	_, err := st.config.Catalog.Describe(ctx, st.cmd.Target)
	waitedForARow := st.cmd.Create != nil && fault.Is(err, fault.NotFound)
	switch {
	case waitedForARow && all.Rows == 0:
		st.warn(fmt.Sprintf("collection %q was not created: there was no row to take the vector's dimension from",
			st.cmd.Collection))
		if err := st.unmaker.unmake(ctx, st.cmd, st.job); err != nil {
			st.warn(err.Error())
		}
		return nil
	case st.cmd.Overwrite:
		return st.jobEnded()
	}
	return missing
}

func tidyContext(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), tidyPatience)
}

func (st *step) abort(ctx context.Context) (err error) {
	ctx, cancel := tidyContext(ctx)
	defer cancel()
	if st.stages() && st.config.Storage != nil {
		err = st.removeStaged(ctx)
	}
	if st.cmd.Overwrite {
		err = errors.Join(err, st.dropReplacement(ctx))
	}
	if err != nil || st.stored {
		return err
	}
	return st.unmaker.unmake(ctx, st.cmd, st.job)
}

// abortAfter returns cause, and mentions what could not be removed, unless nothing can have been staged.
func (st *step) abortAfter(ctx context.Context, cause error) error {
	if err := st.abort(ctx); err != nil && !fault.Is(cause, fault.Unauthenticated) {
		return fmt.Errorf("%w (and cleaning up failed: %s)", cause, err.Error())
	}
	return cause
}
