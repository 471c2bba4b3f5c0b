package read

import (
	"context"
	"crypto/rand"
	"slices"

	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/query"
	"milvusflight/milvusio/internal/segments"
)

// Pin is the moment that a plan shows. Reads that are planned from it show the same rows, in the same tasks, and do not
// flush. As JSON it holds no secret.
type Pin struct {
	Read       protocol.Read      `json:"read"` // the keys that those reads must keep to
	Collection *schema.Collection `json:"collection"`
	Milvus     string             `json:"milvus"`
	Storage    *segments.Pin      `json:"storage,omitempty"`

	Query    *query.Cut `json:"query,omitempty"`
	Reason   string     `json:"reason,omitempty"`
	Fallback bool       `json:"fallback,omitempty"`
}

func (t *Task) newPin() *Pin {
	read := protocol.Read{
		Target: t.Read.Target, Partitions: t.Read.Partitions, Backup: t.Read.Backup,
		Method: t.Read.Method, Consistency: t.Read.Consistency,
	}
	return &Pin{Read: read, Collection: t.Collection, Milvus: t.Milvus}
}

// PlanPinned plans a normalized read command at the moment of an earlier plan.
func (r *Reader) PlanPinned(ctx context.Context, read protocol.Read, pin *Pin) (*Plan, error) {
	if err := pin.checkCovers(read); err != nil {
		return nil, err
	}
	if read.Pin = false; read.Backup != "" { // which never changes
		return r.Plan(ctx, read)
	}
	task := Task{ID: rand.Text(), Read: read, Collection: pin.Collection, Milvus: pin.Milvus}
	if err := r.check(ctx, &task); err != nil {
		return nil, err
	}
	if pin.Storage != nil {
		task.Snapshot = pin.Storage.Snapshot // for the query path, if only that can serve this filter
		return r.planEither(ctx, task, func(ctx context.Context, request segments.Request) (*segments.Plan, error) {
			return segments.PlanPinned(ctx, pin.Storage, request)
		})
	}
	within := pin.Query
	if task.Snapshot = within.Snapshot; !slices.Equal(read.Partitions, pin.Read.Partitions) {
		within = nil
	}
	plan, err := r.planQuery(ctx, task, within, pin.Reason)
	if err == nil {
		plan.Report.Fallback = pin.Fallback
	}
	return plan, err
}

func (p *Pin) checkCovers(read protocol.Read) error {
	was := p.Read
	isNew := func(name string) bool { return !slices.Contains(was.Partitions, name) }
	wider := was.Partitions != nil && (read.Partitions == nil || slices.ContainsFunc(read.Partitions, isNew))
	switch {
	case read.Target != was.Target || read.Backup != was.Backup:
		return fault.Invalid.Errorf(`"pinned" comes from a read of another collection, database or backup`)
	case read.Method != was.Method || read.Consistency != was.Consistency:
		return fault.Invalid.Errorf(`"pinned" comes from a read with "method" %q and "consistency" %q, `+
			"and this one must have the same", was.Method, was.Consistency)
	case wider:
		return fault.Invalid.Errorf(`"pinned" comes from a read of the "partitions" %q, and covers no others`,
			was.Partitions)
	}
	return nil
}
