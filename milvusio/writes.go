package milvusio

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/protocol"
	"milvusflight/internal/wire"
	"milvusflight/milvusio/internal/write"
)

type (
	// Storage is where Milvus keeps its files.
	Storage = write.Storage
	// Zilliz says how to reach Zilliz Cloud's import API.
	Zilliz = write.Zilliz
	// Writer takes the records of one stream.
	Writer = write.Writer
)

// CreateDatabase makes a database, and fails if it is there.
func (c *Cluster) CreateDatabase(ctx context.Context, name string) error {
	return c.writes.Maker.CreateDatabase(ctx, name)
}

// DropDatabase removes an empty database.
func (c *Cluster) DropDatabase(ctx context.Context, name string) error {
	return c.writes.Maker.DropDatabase(ctx, name)
}

// DropCollection removes a collection, and fails if it is missing.
func (c *Cluster) DropCollection(ctx context.Context, t protocol.Target) error {
	return c.writes.Maker.DropCollection(ctx, t)
}

// RenameCollection gives a collection a name that is free.
func (c *Cluster) RenameCollection(ctx context.Context, cmd protocol.Rename) (protocol.Result, error) {
	return c.writes.Rename(ctx, cmd)
}

// Truncate is an overwrite with no rows.
func (c *Cluster) Truncate(ctx context.Context, t protocol.Target) (protocol.Result, error) {
	return c.writes.Truncate(ctx, t)
}

// DeleteWhere deletes the rows that a strong read with the same keys gives, and no other.
func (c *Cluster) DeleteWhere(ctx context.Context, cmd protocol.Delete) (protocol.Result, error) {
	return c.writes.DeleteWhere(ctx, cmd)
}

// Create makes the database, collection, partition and indexes that are missing for these columns, and loads if asked.
func (c *Cluster) Create(ctx context.Context, cmd protocol.Write, columns *arrow.Schema) (protocol.Result, error) {
	return c.writes.Create(ctx, cmd, columns)
}

// OpenWriter checks a stream's columns against the collection, which it creates if the command says so.
func (c *Cluster) OpenWriter(ctx context.Context, cmd protocol.Write, columns *arrow.Schema) (*Writer, error) {
	return c.writes.OpenWriter(ctx, cmd, columns)
}

// BeginWrite starts a job: it checks the columns, and creates what it can without a row.
func (c *Cluster) BeginWrite(ctx context.Context, cmd protocol.Write, columns *arrow.Schema) (protocol.Result, error) {
	return c.writes.Begin(ctx, cmd, columns)
}

// CommitWrite ends a job whose streams gave these results: it imports, checks, indexes, loads and swaps as asked.
func (c *Cluster) CommitWrite(ctx context.Context, cmd protocol.Commit, progress func(int)) (protocol.Result, error) {
	var columns *arrow.Schema
	if cmd.Schema != nil {
		var err error
		if columns, err = wire.ParseSchema(cmd.Schema); err != nil {
			return protocol.Result{}, err
		}
	}
	return c.writes.Commit(ctx, cmd, columns, progress)
}

// AbortWrite removes what a job has staged, and what it made if that has no rows. Rows in the collection stay.
func (c *Cluster) AbortWrite(ctx context.Context, cmd protocol.Write) error {
	return c.writes.Abort(ctx, cmd)
}

// Importable reports whether Import can reach a path.
func (c *Cluster) Importable(path string) bool { return c.writes.Importable(path) }

// Import imports the files that lie at a path in Milvus's storage, and waits. It leaves them there.
func (c *Cluster) Import(ctx context.Context, cmd protocol.Import, progress func(int)) (protocol.Result, error) {
	return c.writes.Import(ctx, cmd, progress)
}
