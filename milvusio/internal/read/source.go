package read

import (
	"cmp"
	"context"
	"io"
	"math"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/budget"
	"milvusflight/internal/column"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/query"
)

// rows is what both paths offer. Its methods mean what those of Source do.
type rows interface {
	Next(context.Context) (arrow.Record, error)
	Pause()
}

// Source gives the rows of one task. Its methods are for one goroutine.
type Source struct {
	Schema *arrow.Schema
	Memory int64          // about the most that it holds between a Next and a Pause
	Spare  *budget.Budget // lends it more, to work ahead with; nil for as much as it wants

	rows     rows
	catalog  Catalog
	guarded  *schema.Collection // whose privilege the caller must keep; nil for a backup
	byName   bool               // its rows come from whichever collection has that name
	unheard  bool               // Milvus could not be asked for it, and is not asked again before a Pause
	left     int64              // of the limit
	lastRows int64              // in the last record
}

// Open prepares a task, if Milvus would let the caller query its collection. The Source holds nothing yet.
func (r *Reader) Open(ctx context.Context, task Task) (*Source, error) {
	s := &Source{Spare: r.Spare, catalog: r.Catalog, left: math.MaxInt64}
	if task.Read.Limit != nil {
		s.left = *task.Read.Limit
	}
	if task.Read.Backup == "" {
		s.guarded = task.Collection
		if err := r.Catalog.RecheckMayQuery(ctx, s.guarded); err != nil {
			return nil, err
		}
	}
	if task.Part == nil {
		pager, err := r.queryOf(task).Open(r.Allocator, *cmp.Or(task.Keys, &query.Range{}))
		if err != nil {
			return nil, err
		}
		s.Schema, s.Memory, s.rows, s.byName = pager.Schema(), query.PagerMemory, pager, true
		return s.showDeclared(task, r.Allocator), nil
	}
	root, err := r.rootOf(task.Read)
	if err != nil {
		return nil, err
	}
	scan, err := task.scan(ctx)
	if err != nil {
		return nil, err
	}
	stored := r.filesOf(task.Read, root).Open(scan, task.Part)
	stored.LimitAhead(s.borrow, s.left)
	s.Schema, s.Memory, s.rows = scan.Schema, scanMemory(scan.Columns), stored
	return s.showDeclared(task, r.Allocator), nil
}

func (s *Source) borrow(bytes int64) (repay func(), ok bool) {
	if s.Spare == nil {
		return func() {}, true
	}
	return s.Spare.TryAcquire(bytes)
}

// scanMemory allows for files opened ahead and, per column, a page as stored, decoded, and on its way out.
func scanMemory(fields []*schema.Field) int64 {
	const ahead, page, vectorsPerPage = 4 << 20, 1 << 20, 1024
	bytes := int64(ahead)
	for _, f := range fields {
		for _, leaf := range column.Leaves(f) {
			bytes += 3 * int64(max(page, vectorsPerPage*leaf.Width()))
		}
	}
	return bytes
}

// Next returns the next record, which the caller releases, or io.EOF. Whatever comes, the caller ends with Pause.
func (s *Source) Next(ctx context.Context) (arrow.Record, error) {
	if s.left, s.lastRows = s.left-s.lastRows, 0; s.left == 0 {
		return nil, s.end(ctx)
	}
	record, err := s.rows.Next(ctx)
	if err == io.EOF { //nolint:errorlint // only the bare value is a clean end
		return nil, s.end(ctx)
	}
	if err != nil {
		return nil, err
	}
	if err := s.checkStillAllowed(ctx); err != nil {
		record.Release()
		return nil, err
	}
	if s.lastRows = min(s.left, record.NumRows()); s.lastRows == record.NumRows() {
		return record, nil
	}
	defer record.Release()
	return record.NewSlice(0, s.lastRows), nil
}

// end returns io.EOF, unless an overwrite took the collection's name meanwhile, so that the pages are of two tables.
func (s *Source) end(ctx context.Context) error {
	if s.byName {
		return cmp.Or(s.catalog.CheckNotReplaced(ctx, s.guarded), io.EOF)
	}
	return io.EOF
}

// Pause gives back all memory. If the last Next gave a record, a later one gives its rows again.
func (s *Source) Pause() {
	s.rows.Pause()
	s.lastRows, s.unheard = 0, false
}

// checkStillAllowed stops a stream whose grant is revoked. An outage of Milvus does not, as the files are still there.
func (s *Source) checkStillAllowed(ctx context.Context) error {
	if s.guarded == nil || s.unheard {
		return nil
	}
	err := s.catalog.RecheckMayQuery(ctx, s.guarded)
	if fault.Is(err, fault.Denied, fault.Unauthenticated) {
		return err
	}
	s.unheard = err != nil
	return nil
}

// Run gives emit the task's rows. A record lasts for the call, unless emit retains it.
// If emit fails, Run gives back its memory and returns that error. A later Run starts with the rows that were refused.
func (s *Source) Run(ctx context.Context, emit func(arrow.Record) error) error {
	defer s.Pause()
	for {
		record, err := s.Next(ctx)
		if err == io.EOF { //nolint:errorlint // only the bare value is a clean end
			return nil
		}
		if err != nil {
			return err
		}
		err = emit(record)
		if record.Release(); err != nil {
			return err
		}
	}
}

// Run gives visit the rows of a plan, one task after another. A record lasts for the call, unless retained.
func (r *Reader) Run(ctx context.Context, plan *Plan, visit func(arrow.Record) error) error {
	for _, task := range plan.Tasks {
		source, err := r.Open(ctx, task)
		if err == nil {
			err = source.Run(ctx, visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
