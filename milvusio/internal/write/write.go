// Package write creates collections, and inserts, upserts, deletes, imports and overwrites their rows.
//
// It guarantees that columns are checked before anything is made, that a row which is sent again is stored once or the
// write fails, and that an overwrite drops the old collection only when the new one is whole and has taken its place.
// A write that fails removes the collection and database that it made, unless they have any writer's rows.
//
// A write is a job: Begin, any number of streams, and Commit or Abort. A stream outside a job is all of that by itself.
// Calls run one way: a Writer or Service calls a step of the job, which calls the parts of Service.
package write

import (
	"context"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"

	"milvusflight/internal/fault"
	"milvusflight/internal/job"
	"milvusflight/internal/mutation"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/catalog"
	"milvusflight/milvusio/internal/read"
)

type option = grpc.CallOption

// Milvus is the calls that a Service makes. Each of its parts takes only its own.
type Milvus interface {
	makerCalls
	indexerCalls
	loaderCalls
	namerCalls
	granterCalls
	unmakerCalls
	importCalls
	mutation.Milvus
	Delete(context.Context, *pb.DeleteRequest, ...option) (*pb.MutationResult, error)
	GetPartitionStatistics(
		context.Context, *pb.GetPartitionStatisticsRequest, ...option,
	) (*pb.GetPartitionStatisticsResponse, error)
	DescribeCollection(
		context.Context, *pb.DescribeCollectionRequest, ...option,
	) (*pb.DescribeCollectionResponse, error)
	AllocTimestamp(context.Context, *pb.AllocTimestampRequest, ...option) (*pb.AllocTimestampResponse, error)
}

// Catalog is what a Service needs of package catalog.
type Catalog interface {
	Describe(context.Context, protocol.Target) (*schema.Collection, error)
	LookUp(context.Context, protocol.Target) (*schema.Collection, error)
	Partitions(context.Context, *schema.Collection) (catalog.Partitions, error)
	Flush(context.Context, *schema.Collection) (catalog.FlushPoint, error)
	Databases(context.Context) ([]string, error)
	Collections(ctx context.Context, database string) ([]string, error)
}

// Reader is what a Service needs of package read, to find rows and to check what it wrote.
type Reader interface {
	Plan(context.Context, protocol.Read) (*read.Plan, error)
	Run(ctx context.Context, plan *read.Plan, visit func(arrow.Record) error) error
}

// Config is everything that a Service may reach.
type Config struct {
	Milvus    Milvus
	Catalog   Catalog
	Reader    Reader
	Storage   *Storage // nil if Milvus's files are out of reach
	Zilliz    Zilliz
	Allocator memory.Allocator
}

// Service writes to one Milvus. It keeps no state between calls, and is safe for concurrent use.
type Service struct {
	Maker   Maker
	indexer indexer
	loader  loader
	namer   namer
	granter granter
	unmaker unmaker
	imports imports
	config  Config
}

// New returns a Service, and makes no call.
func New(c Config) *Service {
	return &Service{
		Maker:   Maker{c.Milvus, c.Catalog},
		indexer: indexer{c.Milvus},
		loader:  loader{c.Milvus},
		namer:   namer{c.Milvus, c.Catalog},
		granter: granter{c.Milvus},
		unmaker: unmaker{c.Milvus, c.Catalog, Maker{c.Milvus, c.Catalog}, namer{c.Milvus, c.Catalog}},
		imports: imports{c.Milvus, c.Storage, c.Zilliz, loader{c.Milvus}},
		config:  c,
	}
}

// Create makes the database, collection, partition and indexes that are missing for these columns, and loads if asked.
// With "replace_schema" it is an overwrite with no rows.
func (s *Service) Create(ctx context.Context, cmd protocol.Write, columns *arrow.Schema) (protocol.Result, error) {
	if cmd.Create == nil {
		cmd.Create = &protocol.Create{}
	}
	cmd.Mode, cmd.Overwrite = protocol.ModeInsert, cmd.ReplaceSchema
	st := &step{Service: s, cmd: cmd, job: job.New(0), columns: columns, begins: true, rowless: cmd.ReplaceSchema}
	to, err := st.prepare(ctx, nil)
	if err == nil && cmd.ReplaceSchema {
		return st.commit(ctx, nil, nil)
	}
	if err == nil && to.unsized != "" {
		err = fault.Invalid.Errorf(`the dimension of column %q is not known: give it in "vectors" of "create"`,
			to.unsized)
	}
	if err == nil {
		err = st.ensurePartition(ctx, to.collection)
	}
	if err == nil {
		err = st.makeSearchable(ctx, to.collection)
	}
	if err != nil {
		return protocol.Result{}, st.abortAfter(ctx, err)
	}
	return protocol.Result{Warnings: st.warnings}, nil
}

// makeSearchable indexes and loads a collection as far as "create" asks.
func (st *step) makeSearchable(ctx context.Context, coll *schema.Collection) error {
	if err := st.ensureIndexes(ctx, coll); err != nil || !st.cmd.Create.Load {
		return err
	}
	written := st.written
	if len(written) == 0 {
		written = []string{st.cmd.Partition}
	}
	return st.loader.ensure(ctx, coll, written)
}

func (st *step) ensureIndexes(ctx context.Context, coll *schema.Collection) error {
	contradictions, err := st.indexer.ensure(ctx, coll, st.cmd.Create)
	if st.begins {
		for _, c := range contradictions {
			st.warn(fmt.Sprintf(`"index" of "create" has no effect on collection %q, where %s: drop that index first`,
				st.cmd.Collection, c))
		}
	}
	return err
}
