// Package read chooses between the storage path and the query path, cuts a read into tasks, and opens one of them.
//
// It guarantees that both paths give the same schema, that storage is taken only where package segments proves it
// right, and that no row of a live collection reaches a caller whom Milvus would not let query it.
package read

import (
	"context"
	"errors"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/binlog"
	"milvusflight/internal/budget"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
	"milvusflight/milvusio/internal/query"
	"milvusflight/milvusio/internal/segments"
)

// Milvus is the calls that a Reader makes, or has package query make.
type Milvus interface {
	query.Milvus
	Release(context.Context) (release.Release, error)
}

// Catalog is what a Reader needs of package catalog.
type Catalog interface {
	query.Catalog
	Describe(context.Context, protocol.Target) (*schema.Collection, error)
	CheckNotReplaced(context.Context, *schema.Collection) error
	CheckMayQuery(context.Context, *schema.Collection) error
	RecheckMayQuery(context.Context, *schema.Collection) error
}

// Segments is what a Reader needs of package segments.
type Segments interface {
	Plan(context.Context, segments.Request) (*segments.Plan, error)
}

// Reader plans and opens reads. It is safe for concurrent use.
type Reader struct {
	Milvus    Milvus
	Catalog   Catalog
	Segments  Segments
	Storage   store.Reader // Milvus's root path, or nil
	Folder    store.Folder // the same, if it is a local folder
	Backups   store.Reader // the folder of milvus-backup folders, or nil
	Allocator memory.Allocator
	Deletes   *binlog.DeleteCache
	Spare     *budget.Budget // that each Source starts with, or nil

	storageLatency, backupLatency binlog.Latency
}

// Schema returns what a read would give. It neither flushes nor touches a segment.
func (r *Reader) Schema(ctx context.Context, read protocol.Read) (*arrow.Schema, error) {
	coll, err := r.describe(ctx, read)
	if err != nil {
		return nil, err
	}
	fields, err := coll.Columns(read.Columns)
	if err != nil {
		return nil, err
	}
	task := Task{Read: read, Collection: coll}
	return task.shown(coll.ArrowSchema(fields, read.RawVectors)), nil
}

func (r *Reader) describe(ctx context.Context, read protocol.Read) (*schema.Collection, error) {
	if read.Backup == "" {
		return r.Catalog.Describe(ctx, read.Target)
	}
	backup, err := r.openBackup(ctx, read)
	if err != nil {
		return nil, err
	}
	return backup.Collection, nil
}

func (r *Reader) openBackup(ctx context.Context, read protocol.Read) (*binlog.Backup, error) {
	folder, err := r.backupFolder(read.Backup)
	if err != nil {
		return nil, err
	}
	return binlog.OpenBackup(ctx, folder, read.Database, read.Collection)
}

func (r *Reader) backupFolder(name string) (store.Reader, error) {
	if r.Backups == nil {
		return nil, fault.Precondition.Errorf("cannot read backup %q: the server was started without --backups", name)
	}
	if err := store.CheckKey(name); err != nil {
		return nil, fault.Invalid.Errorf(
			"%q is not the name of a backup: it must be a plain path below the folder of backups", name)
	}
	return store.Sub(r.Backups, name), nil
}

var errNoStorage = errors.New("the server was given no storage")

// rootOf returns the folder that holds a read's insert_log and delta_log: Milvus's own, or a backup's.
func (r *Reader) rootOf(read protocol.Read) (store.Reader, error) {
	if read.Backup != "" {
		backup, err := r.backupFolder(read.Backup)
		if err != nil {
			return nil, err
		}
		return store.Sub(backup, binlog.BackupFiles), nil
	}
	if r.Storage == nil {
		return nil, fault.Precondition.Errorf("%w", errNoStorage)
	}
	return r.Storage, nil
}

func (r *Reader) filesOf(read protocol.Read, root store.Reader) *binlog.Reader {
	latency := &r.storageLatency
	if read.Backup != "" {
		latency = &r.backupLatency
	}
	return binlog.NewReader(root, r.Allocator, r.Deletes).WithLatency(latency)
}
