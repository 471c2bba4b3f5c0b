package read

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/fault"
	"milvusflight/internal/filter"
	"milvusflight/internal/protocol"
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
	if err := r.check(ctx, task); err != nil {
		return nil, err
	}
	milvus, err := r.Milvus.Release(ctx)
	if err != nil {
		return nil, err
	}
	task.Milvus = milvus.String()
	if read.Method == protocol.MethodQuery {
		return r.planQuery(ctx, task, "it was asked for")
	}
	plan, err = r.planStorage(ctx, task)
	if err == nil || read.Method == protocol.MethodStorage || !queryMayHelp(ctx, err) {
		return plan, err
	}
	return r.fallBack(ctx, task, err)
}

// check refuses the mistakes that no path can get round, before any flush.
func (r *Reader) check(ctx context.Context, task Task) error {
	coll, read := task.Collection, task.Read
	if err := r.Catalog.CheckMayQuery(ctx, coll); err != nil {
		return err
	}
	if _, err := coll.Columns(read.Columns); err != nil {
		return err
	}
	if err := filter.Check(read.Filter); err != nil {
		return err
	}
	if _, err := filter.CompileWhere(coll, read.Where); err != nil {
		return err
	}
	if read.Partitions == nil {
		return nil
	}
	all, err := r.Catalog.Partitions(ctx, coll)
	if fault.Is(err, fault.Denied) { // then Query refuses a partition that is missing
		return nil
	}
	if err == nil {
		_, err = all.Pick(coll, read.Partitions)
	}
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
	plan, queryErr := r.planQuery(ctx, task, storageErr.Error())
	if queryErr == nil {
		plan.Report.Fallback = hasStorage
		return plan, nil
	}
	kind := fault.KindOf(storageErr)
	if fault.Is(queryErr, fault.Invalid) || !hasStorage {
		kind = fault.KindOf(queryErr)
	}
	return nil, kind.Errorf("collection %q can be read neither from storage nor by query. Storage: %w. Query: %w",
		task.Collection.Name, storageErr, queryErr)
}

func (r *Reader) planQuery(ctx context.Context, task Task, reason string) (*Plan, error) {
	planned, err := r.queryOf(task).Plan(ctx)
	if err != nil {
		return nil, err
	}
	if !planned.Pinned {
		reason += "; this Milvus cannot query at a fixed time, so writes made during the read may show in it"
	}
	plan := &Plan{Schema: planned.Schema, Rows: -1, Segments: func() []PlannedSegment { return []PlannedSegment{} }}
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
