// Package milvusio is the front door to Milvus: read plans, query scans, writes and imports. It only wires up the rooms
// under internal/, which do the work, and passes each call to one of them.
//
// It serves flightserver and the command line, and is no supported API: programs use package client.
// Every call acts as the caller whose token is in its context (milvusrpc.WithToken).
package milvusio

import (
	"context"
	_ "time/tzdata" // for collections' time zones, on a machine that has none

	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/binlog"
	"milvusflight/internal/budget"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/store"
	"milvusflight/milvusio/internal/catalog"
	"milvusflight/milvusio/internal/read"
	"milvusflight/milvusio/internal/segments"
	"milvusflight/milvusio/internal/write"
)

// Config is everything that a Cluster may reach.
type Config struct {
	Milvus    *milvusrpc.Client
	Storage   *Storage     // nil if Milvus's files are out of reach
	Backups   store.Reader // the folder of milvus-backup folders, or nil
	Zilliz    Zilliz
	Allocator memory.Allocator // of every record and pooled buffer; its memory is not zeroed

	DeleteCacheBytes int64 // of parsed deltalogs, kept between the endpoints of a read
	AheadBytes       int64 // for work ahead, shared by all reads that bring no budget; 0 for no bound
}

// Cluster is one Milvus and its storage. It is safe for concurrent use.
type Cluster struct {
	milvus  *milvusrpc.Client
	catalog *catalog.Catalog
	reads   *read.Reader
	writes  *write.Service
}

// New returns a Cluster. It makes no call, and the caller still owns c.Milvus.
func New(c Config) *Cluster {
	collections := catalog.New(c.Milvus)
	reads := &read.Reader{
		Milvus:    c.Milvus,
		Catalog:   collections,
		Segments:  segments.Planner{Milvus: c.Milvus, Catalog: collections},
		Backups:   c.Backups,
		Allocator: c.Allocator,
		Deletes:   binlog.NewDeleteCache(c.DeleteCacheBytes),
	}
	if c.AheadBytes > 0 {
		reads.Spare = budget.New(c.AheadBytes)
	}
	if c.Storage != nil {
		reads.Storage = store.Sub(c.Storage.Store, c.Storage.Root)
		if c.Storage.Bucket == "" {
			reads.Folder = store.Folder(reads.Storage.URL(""))
		}
	}
	writes := write.New(write.Config{
		Milvus:    c.Milvus,
		Catalog:   collections,
		Reader:    reads,
		Storage:   c.Storage,
		Zilliz:    c.Zilliz,
		Allocator: c.Allocator,
	})
	return &Cluster{milvus: c.Milvus, catalog: collections, reads: reads, writes: writes}
}

// Ping fails unless Milvus answers. A refusal is an answer, so it needs no credentials.
func (c *Cluster) Ping(ctx context.Context) error { return c.milvus.Ping(ctx) }

// Databases lists the databases that the caller may see, in order.
func (c *Cluster) Databases(ctx context.Context) ([]string, error) { return c.catalog.Databases(ctx) }

// Collections lists the collections of a database that the caller may see, in order.
func (c *Cluster) Collections(ctx context.Context, database string) ([]string, error) {
	return c.catalog.Collections(ctx, database)
}

// Flush puts every acknowledged write on storage, waiting out Milvus's limit on flushes.
func (c *Cluster) Flush(ctx context.Context, t protocol.Target) error {
	coll, err := c.catalog.Describe(ctx, t)
	if err == nil {
		_, err = c.catalog.Flush(ctx, coll)
	}
	return err
}
