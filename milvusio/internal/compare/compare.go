// Package compare holds a storage read against Milvus's own answers.
//
// When it finds no difference, both paths gave the same keys with the same value in every column, and storage has as
// many rows as count(*). Where a key is stored more than once, count(*) counts every row and Query gives one, which may
// be any of them.
package compare

import (
	"context"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/read"
)

// Reader is what a comparison needs of package read.
type Reader interface {
	Plan(context.Context, protocol.Read) (*read.Plan, error)
	Run(ctx context.Context, plan *read.Plan, visit func(arrow.Record) error) error
}

// Comparison sets a storage read beside Milvus's own answers.
type Comparison struct {
	StorageRows int64    `json:"storage_rows"`
	StorageKeys int64    `json:"storage_keys"`
	Count       int64    `json:"count"`
	QueryRows   int64    `json:"query_rows"`
	Differences int64    `json:"differences"`
	Examples    []string `json:"examples"`
}

// Progress is told about how many rows there are to read, and returns what counts them.
type Progress = func(rows int64) (advance func(int64))

// Paths reads a collection with this key by both paths.
func Paths(ctx context.Context, r Reader, key *schema.Field, cmd protocol.Read, start Progress) (*Comparison, error) {
	if cmd.Columns != nil && !slices.Contains(cmd.Columns, key.Name) {
		cmd.Columns = append([]string{key.Name}, cmd.Columns...)
	}
	cmd.Method = protocol.MethodQuery
	queried, err := r.Plan(ctx, cmd)
	if err != nil {
		return nil, err
	}
	cmd.Method = protocol.MethodStorage
	stored, err := r.Plan(ctx, cmd)
	if err != nil {
		return nil, err
	}
	t := newTally(stored.Schema, key.Name, queried.Report.EstimatedRows)
	advance := start(2 * t.Count)
	run := func(plan *read.Plan, take func(rowKey, []uint64)) error {
		return r.Run(ctx, plan, func(record arrow.Record) error {
			t.eachRow(record, take)
			advance(record.NumRows())
			return nil
		})
	}
	if err := run(stored, t.takeStored); err != nil {
		return nil, err
	}
	if err := run(queried, t.takeQueried); err != nil {
		return nil, err
	}
	return t.finish(), nil
}
