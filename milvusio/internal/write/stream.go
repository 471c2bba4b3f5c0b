package write

import (
	"context"
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/mutation"
	"milvusflight/internal/protocol"
)

// Writer takes the records of one stream. Its methods are for one goroutine, which ends it with Close or Abort.
type Writer struct {
	step *step // if it begins the job, the stream is the whole job
	ctx  context.Context

	// These are not set while the collection waits for a first row to give a dimension.
	plan  *convert.Plan
	batch *convert.Batch
	sink  *dispatcher
	limit batchLimit

	taken   int64 // rows of the records before this one
	ended   bool
	failure error
}

// OpenWriter checks a stream's columns against the collection, which it creates if the command says so.
func (s *Service) OpenWriter(ctx context.Context, cmd protocol.Write, columns *arrow.Schema) (w *Writer, err error) {
	w = &Writer{ctx: ctx}
	if cmd.Job == "" {
		w.step, err = s.newJob(ctx, cmd)
	} else {
		w.step, err = s.joinJob(cmd)
	}
	if err != nil {
		return nil, err
	}
	w.step.columns = columns
	if err := w.open(nil); err != nil {
		return nil, w.undo(err)
	}
	return w, nil
}

func (w *Writer) open(first arrow.Record) error {
	to, err := w.step.prepare(w.ctx, first)
	if err != nil || to.unsized != "" {
		return err
	}
	w.plan, w.batch = to.plan, to.plan.NewBatch(w.step.config.Allocator)
	w.sink, w.limit = w.step.openDispatcher(w.ctx, to)
	return nil
}

// Write converts and sends the rows of rec, or gathers them if they are few. It keeps no reference to rec.
func (w *Writer) Write(rec arrow.Record) error {
	if w.ended {
		return w.failure
	}
	if err := w.take(rec); err != nil {
		return w.Abort(err)
	}
	return nil
}

func (w *Writer) take(rec arrow.Record) (err error) {
	defer fault.Invalid.Recover(&err, "reading a record batch")
	rows := int(rec.NumRows())
	if rows == 0 {
		return nil
	}
	if w.plan == nil {
		if err := w.open(rec); err != nil {
			return err
		}
	}
	for from := 0; from < rows; {
		roomRows, roomBytes := w.limit.rows-w.batch.Rows(), max(0, w.limit.bytes-w.batch.Size())
		to := from + w.plan.Fit(rec, from, from+min(rows-from, roomRows), roomBytes)
		if err := w.batch.Append(rec, from, to, w.taken); err != nil {
			return err
		}
		full := to < rows || w.batch.Rows() == w.limit.rows
		// What waits for the next record is outside the server's budget, so it is kept small.
		tooLargeToKeep := w.batch.Size() >= w.limit.bytes/4
		// If Milvus refuses long JSON, the caller hears of it while it still has the row.
		if from = to; full || tooLargeToKeep || w.batch.LongestJSON().Bytes > mutation.UsualJSONLimit {
			if err := w.send(); err != nil {
				return err
			}
		}
	}
	w.batch.Detach()
	w.taken += int64(rows)
	return nil
}

func (w *Writer) send() error {
	defer w.batch.Reset()
	return w.sink.send(w.batch)
}

// Close waits until Milvus has every row. A stream that belongs to no job is also committed.
func (w *Writer) Close() (protocol.Result, error) {
	if w.ended {
		return protocol.Result{}, w.failure
	}
	var err error
	if w.batch != nil && w.batch.Rows() > 0 {
		err = w.send()
	}
	result, err := w.end(err)
	if err != nil {
		return protocol.Result{}, err
	}
	st := w.step
	if st.begins {
		return st.commit(w.ctx, []protocol.Result{result}, nil)
	}
	result.Retried = result.Retried || st.retriesInsert()
	result.Warnings = st.warnings
	return result, nil
}

// Abort gives up after cause, and returns it with how many rows were stored.
// After a failed Write it returns that error.
func (w *Writer) Abort(cause error) error {
	if !w.ended {
		_, _ = w.end(cause)
	}
	return w.failure
}

func (w *Writer) end(cause error) (result protocol.Result, err error) {
	w.ended, w.failure = true, errors.New("the stream has ended")
	var inDoubt int64
	if w.sink != nil {
		w.batch.Reset()
		result, inDoubt, err = w.sink.finish(cause)
	}
	if cause != nil {
		err = cause
	}
	if err == nil {
		return result, nil
	}
	st := w.step
	st.stored = result.Rows+inDoubt > 0 && !st.stages() && !st.cmd.Overwrite
	harm := harmDone(st.cmd, result.Rows, inDoubt)
	if w.sink != nil && w.sink.onlyChecks && !st.cmd.Overwrite {
		harm = "this attempt stored no rows, and an earlier one may have"
	}
	w.failure = w.undo(fmt.Errorf("%w; %s", st.explain(err), harm))
	return protocol.Result{}, w.failure
}

// harmDone says what a stream that failed has changed.
func harmDone(cmd protocol.Write, rows, inDoubt int64) string {
	if cmd.Overwrite {
		return fmt.Sprintf("0 rows were stored before this failure, and collection %q is as it was", cmd.Collection)
	}
	harm := fmt.Sprintf("%d rows were stored before this failure", rows)
	if cmd.Mode == protocol.ModeDelete {
		harm = fmt.Sprintf("%d keys were deleted before this failure", rows)
	}
	if inDoubt > 0 {
		harm += fmt.Sprintf(", and %d more may have been", inDoubt)
	}
	return harm
}

// undo tidies up after a stream that is the whole job. A larger job waits for Abort: the stream may be tried again.
func (w *Writer) undo(cause error) error {
	if !w.step.begins {
		return cause
	}
	return w.step.abortAfter(w.ctx, cause)
}
