package milvusio

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/milvusio/internal/compare"
	"milvusflight/milvusio/internal/read"
)

type (
	// Plan is a read, cut into tasks that can run anywhere, in any order, and again.
	Plan = read.Plan
	// PlannedSegment is a segment and the files that a read fetches from it.
	PlannedSegment = read.PlannedSegment
	// PlannedFile is a file in storage.
	PlannedFile = read.PlannedFile
	// Task is one endpoint's share of a read. As JSON it is a ticket's content.
	Task = read.Task
	// Pin is the moment that a plan shows.
	Pin = read.Pin
	// Source gives the rows of one task.
	Source = read.Source
	// Comparison sets a storage read beside Milvus's own answers.
	Comparison = compare.Comparison
)

// Schema returns what a read would give. It neither flushes nor touches a segment.
func (c *Cluster) Schema(ctx context.Context, cmd protocol.Read) (*arrow.Schema, error) {
	return c.reads.Schema(ctx, cmd)
}

// Plan plans a normalized read command.
func (c *Cluster) Plan(ctx context.Context, cmd protocol.Read) (*Plan, error) {
	return c.reads.Plan(ctx, cmd)
}

// PlanPinned plans a normalized read command at the moment of an earlier plan.
func (c *Cluster) PlanPinned(ctx context.Context, cmd protocol.Read, pin *Pin) (*Plan, error) {
	return c.reads.PlanPinned(ctx, cmd, pin)
}

// Open prepares a task, if Milvus would let the caller query its collection.
func (c *Cluster) Open(ctx context.Context, task Task) (*Source, error) {
	return c.reads.Open(ctx, task)
}

// Run gives visit the rows of a plan, one task after another. A record lasts for the call, unless retained.
func (c *Cluster) Run(ctx context.Context, plan *Plan, visit func(arrow.Record) error) error {
	return c.reads.Run(ctx, plan, visit)
}

// ReadAll is Run for a read that is not planned yet.
func (c *Cluster) ReadAll(ctx context.Context, cmd protocol.Read, visit func(arrow.Record) error) error {
	if err := cmd.Normalize(); err != nil {
		return err
	}
	plan, err := c.reads.Plan(ctx, cmd)
	if err != nil {
		return err
	}
	return c.reads.Run(ctx, plan, visit)
}

// Compare reads a collection by both paths. start is told about how many rows that is, and returns what counts them.
func (c *Cluster) Compare(ctx context.Context, cmd protocol.Read, start compare.Progress) (*Comparison, error) {
	coll, err := c.catalog.Describe(ctx, cmd.Target)
	if err != nil {
		return nil, err
	}
	cmd.AsStored = true
	return compare.Paths(ctx, c.reads, coll.Key(), cmd, start)
}

// EachCollection visits the collections that the caller may see, in one database or, for "", in all.
// The schema is empty for a collection that the caller may not describe, or that has a type which cannot be read.
func (c *Cluster) EachCollection(
	ctx context.Context, only string, visit func(protocol.Target, *arrow.Schema) error,
) error {
	targets, err := c.catalog.Visible(ctx, only)
	if err != nil {
		return err
	}
	for _, target := range targets {
		columns, err := c.reads.Schema(ctx, protocol.Read{Target: target})
		switch {
		case fault.Is(err, fault.NotFound): // dropped since it was listed
			continue
		case fault.Is(err, fault.Denied, fault.Unsupported):
			columns = arrow.NewSchema(nil, nil)
		case err != nil:
			return err
		}
		if err := visit(target, columns); err != nil {
			return err
		}
	}
	return nil
}
