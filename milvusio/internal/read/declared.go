package read

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/declared"
)

// shown is the schema that the reader of a task sees, given that of its path.
func (t *Task) shown(stored *arrow.Schema) *arrow.Schema {
	if t.Read.AsStored {
		return stored
	}
	return declared.Schema(t.Collection, stored)
}

// showDeclared has a Source give its columns their declared types, if any have one.
func (s *Source) showDeclared(task Task, alloc memory.Allocator) *Source {
	if shown := task.shown(s.Schema); shown != s.Schema {
		s.Schema, s.rows = shown, declaredRows{s.rows, shown, alloc}
	}
	return s
}

type declaredRows struct {
	rows
	schema *arrow.Schema
	alloc  memory.Allocator
}

func (d declaredRows) Next(ctx context.Context) (arrow.Record, error) {
	stored, err := d.rows.Next(ctx)
	if err != nil {
		return nil, err
	}
	defer stored.Release()
	return declared.Record(d.alloc, d.schema, stored)
}
