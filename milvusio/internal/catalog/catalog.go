// Package catalog describes, lists and flushes collections, and checks privileges.
//
// It guarantees that a collection is known by its own name and never an alias, that every write acknowledged before
// a flush is on storage when Flush returns, and that nobody passes CheckMayQuery whom Milvus would not let query.
package catalog

import (
	"context"
	"slices"
	"time"

	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"

	"milvusflight/internal/backoff"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

type option = grpc.CallOption

// Milvus is the calls that a Catalog makes.
type Milvus interface {
	ListDatabases(context.Context, *pb.ListDatabasesRequest, ...option) (*pb.ListDatabasesResponse, error)
	ShowCollections(context.Context, *pb.ShowCollectionsRequest, ...option) (*pb.ShowCollectionsResponse, error)
	DescribeCollection(
		context.Context,
		*pb.DescribeCollectionRequest,
		...option,
	) (*pb.DescribeCollectionResponse, error)
	ShowPartitions(context.Context, *pb.ShowPartitionsRequest, ...option) (*pb.ShowPartitionsResponse, error)
	Flush(context.Context, *pb.FlushRequest, ...option) (*pb.FlushResponse, error)
	GetFlushState(context.Context, *pb.GetFlushStateRequest, ...option) (*pb.GetFlushStateResponse, error)
	Query(context.Context, *pb.QueryRequest, ...option) (*pb.QueryResults, error)
}

// Catalog answers as Milvus answers the caller whose token is in the context. It is safe for concurrent use.
type Catalog struct {
	milvus Milvus
	grants grants
}

// New returns a Catalog, and makes no call.
func New(milvus Milvus) *Catalog { return &Catalog{milvus: milvus} }

// Describe resolves a name or an alias.
func (c *Catalog) Describe(ctx context.Context, t protocol.Target) (*schema.Collection, error) {
	request := &pb.DescribeCollectionRequest{DbName: t.Database, CollectionName: t.Collection}
	reply, err := c.description(ctx, request)
	if fault.Is(err, fault.NotFound) {
		return nil, fault.NotFound.Errorf("collection %q does not exist in database %q (%w)",
			t.Collection, t.Database, err)
	}
	if err != nil {
		return nil, err
	}
	return schema.FromDescription(t.Database, reply)
}

// description waits out the moment in which Milvus Lite 2.4 describes a collection that is being made as nothing.
func (c *Catalog) description(
	ctx context.Context, request *pb.DescribeCollectionRequest,
) (*pb.DescribeCollectionResponse, error) {
	const attempts = 8
	pause := backoff.Between(10*time.Millisecond, 200*time.Millisecond)
	for attempt := 1; ; attempt++ {
		reply, err := c.milvus.DescribeCollection(ctx, request, milvusrpc.Patiently)
		if err != nil || len(reply.GetSchema().GetFields()) > 0 || attempt == attempts {
			return reply, err
		}
		if err := pause.Wait(ctx); err != nil {
			return nil, err
		}
	}
}

// LookUp is Describe for a collection that may be missing, which gives nil.
func (c *Catalog) LookUp(ctx context.Context, t protocol.Target) (*schema.Collection, error) {
	coll, err := c.Describe(ctx, t)
	if fault.Is(err, fault.NotFound) {
		return nil, nil
	}
	return coll, err
}

// TargetOf names a collection by its own name.
func TargetOf(coll *schema.Collection) protocol.Target {
	return protocol.Target{Database: coll.Database, Collection: coll.Name}
}

// Databases lists the databases that the caller may see, in order.
func (c *Catalog) Databases(ctx context.Context) ([]string, error) {
	reply, err := c.milvus.ListDatabases(ctx, &pb.ListDatabasesRequest{}, milvusrpc.Patiently)
	if fault.Is(err, fault.Unsupported) {
		return []string{protocol.DefaultDatabase}, nil
	}
	return sorted(reply.GetDbNames()), err
}

// Collections lists the collections of a database that the caller may see, in order.
func (c *Catalog) Collections(ctx context.Context, database string) ([]string, error) {
	reply, err := c.milvus.ShowCollections(ctx, &pb.ShowCollectionsRequest{DbName: database}, milvusrpc.Patiently)
	return sorted(reply.GetCollectionNames()), err
}

// Visible lists the collections that the caller may see, in one database or, for "", in all.
func (c *Catalog) Visible(ctx context.Context, only string) (targets []protocol.Target, err error) {
	databases := []string{only}
	if only == "" {
		databases, err = c.Databases(ctx)
	}
	if fault.Is(err, fault.Denied) {
		databases = []string{protocol.DefaultDatabase}
	} else if err != nil {
		return nil, err
	}
	for _, database := range databases {
		names, err := c.Collections(ctx, database)
		passedOver := len(databases) > 1 && fault.Is(err, fault.Denied, fault.NotFound)
		if err != nil && !passedOver {
			return nil, err
		}
		for _, name := range names {
			targets = append(targets, protocol.Target{Database: database, Collection: name})
		}
	}
	return targets, nil
}

// sorted never returns nil, which JSON would show as null.
func sorted(names []string) []string {
	names = append([]string{}, names...)
	slices.Sort(names)
	return names
}
