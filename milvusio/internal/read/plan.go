package read

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/fault"
	"milvusflight/internal/filter"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/query"
	"milvusflight/milvusio/internal/segments"
)

// Plan is a read, cut into tasks that can run anywhere, in any order, and again.
type Plan struct {
	Schema   *arrow.Schema
	Report   protocol.Report
	Rows     int64 // exact, or -1
	Tasks    []Task
	Segments func() []PlannedSegment // lists the files; empty on the query path
	Warnings []string
	Pin      *Pin // if the read asked for one
}

// Plan plans a normalized read command.
func (r *Reader) Plan(ctx context.Context, read protocol.Read) (plan *Plan, err error) {
	task := Task{ID: rand.Text(), Read: read}
	if read.Backup != "" {
		return r.planBackup(ctx, task)
	}
	if task.Collection, err = r.Catalog.Describe(ctx, read.Target); err != nil {
		return nil, err
	}
	if err := r.check(ctx, &task); err != nil {
		return nil, err
	}
	milvus, err := r.Milvus.Release(ctx)
	if err != nil {
		return nil, err
	}
	task.Milvus = milvus.String()
	if read.Method == protocol.MethodQuery {
		return r.planQuery(ctx, task, nil, "it was asked for")
	}
	return r.planEither(ctx, task, r.Segments.Plan)
}

// planEither takes storage if it can, and else the query path if the read allows that.
func (r *Reader) planEither(ctx context.Context, task Task, find findSegments) (*Plan, error) {
	plan, err := r.planStorage(ctx, task, find)
	if err == nil || task.Read.Method == protocol.MethodStorage || !queryMayHelp(ctx, err) {
		return plan, err
	}
	return r.fallBack(ctx, task, err)
}

// check refuses the mistakes that no path can get round, before any flush. It sets the task's PartitionNames.
func (r *Reader) check(ctx context.Context, task *Task) error {
	coll, read := task.Collection, task.Read
	if err := r.Catalog.CheckMayQuery(ctx, coll); err != nil {
		return err
	}
	used, err := coll.Columns(read.Columns)
	if err != nil {
		return err
	}
	if err := filter.Check(read.Filter); err != nil {
		return err
	}
	where, err := filter.CompileWhere(coll, read.Where)
	if err != nil {
		return err
	}
	if where != nil {
		used = append(used, where.Columns()...)
	}
	needsNames := slices.Contains(used, schema.PartitionNameColumn)
	if read.Partitions == nil && !needsNames {
		return nil
	}
	all, err := r.Catalog.Partitions(ctx, coll)
	switch denied := fault.Is(err, fault.Denied); {
	case denied && needsNames:
		return fmt.Errorf("column %q takes the ShowPartitions privilege: %w", schema.PartitionNameColumn.Name, err)
	case denied: // then Query refuses a partition that is missing
		return nil
	case err != nil:
		return err
	case needsNames:
		task.PartitionNames = all.Names()
	}
	_, err = all.Pick(coll, read.Partitions)
	return err
}

func queryMayHelp(ctx context.Context, storageErr error) bool {
	if segments.IsStorageOnly(storageErr) {
		return true
	}
	callersFault := fault.Is(storageErr,
		fault.Invalid, fault.NotFound, fault.Denied, fault.Unauthenticated, fault.Exhausted)
	return ctx.Err() == nil && !callersFault
}

// fallBack takes the query path after storage has refused. If that fails too, the error has both reasons.
func (r *Reader) fallBack(ctx context.Context, task Task, storageErr error) (*Plan, error) {
	hasStorage := !errors.Is(storageErr, errNoStorage)
	plan, queryErr := r.planQuery(ctx, task, nil, storageErr.Error())
	if queryErr == nil {
		plan.Report.Fallback = hasStorage
		if plan.Pin != nil {
			plan.Pin.Fallback = hasStorage
		}
		return plan, nil
	}
	kind := fault.KindOf(storageErr)
	if fault.Is(queryErr, fault.Invalid) || !hasStorage {
		kind = fault.KindOf(queryErr)
	}
	return nil, kind.Errorf("collection %q can be read neither from storage nor by query. Storage: %w. Query: %w",
		task.Collection.Name, storageErr, queryErr)
}

func (r *Reader) planQuery(ctx context.Context, task Task, within *query.Cut, reason string) (*Plan, error) {
	planned, err := r.queryOf(task).PlanWithin(ctx, within)
	if err != nil {
		return nil, err
	}
	plan := &Plan{
		Schema:   task.shown(planned.Schema),
		Rows:     -1,
		Segments: func() []PlannedSegment { return []PlannedSegment{} },
	}
	if task.Read.Pin {
		plan.Pin = task.newPin()
		plan.Pin.Query, plan.Pin.Reason = &planned.Shared, reason
	}
	if !planned.Pinned {
		reason += "; this Milvus cannot query at a fixed time, so writes made during the read may show in it"
	}
	plan.Report = protocol.Report{
		Method: protocol.MethodQuery, Reason: reason, EstimatedRows: planned.Rows, EstimatedBytes: planned.Bytes,
	}
	plan.Warnings = planned.Warnings
	task.Read, task.Snapshot = planned.Read, planned.Snapshot
	for i := range planned.Ranges {
		task.Keys = &planned.Ranges[i]
		plan.Tasks = append(plan.Tasks, task)
	}
	return plan, nil
}
