package write

import (
	"context"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

// servedRows counts all rows so far of a collection's loaded part. It is not known if the caller may not query.
func (l loader) servedRows(ctx context.Context, coll *schema.Collection) (rows int64, known bool) {
	reply, _ := l.milvus.Query(ctx, &pb.QueryRequest{
		DbName: coll.Database, CollectionName: coll.Name,
		OutputFields: []string{"count(*)"}, ConsistencyLevel: commonpb.ConsistencyLevel_Strong,
	})
	return milvusrpc.CountIn(reply)
}

// beforeImport notes what a collection serves. What it returns has a loaded one serve that many rows more.
func (l loader) beforeImport(ctx context.Context, coll *schema.Collection) (serve func(imported int64) error) {
	var before int64
	if state, _ := l.state(ctx, coll); state == loaded {
		before, _ = l.servedRows(ctx, coll)
	}
	return func(imported int64) error {
		if state, err := l.state(ctx, coll); err != nil || state != loaded {
			return err
		}
		if err := l.refresh(ctx, coll); err != nil {
			return err
		}
		// A refresh that meets Milvus's own round of checks is called done by that round. The next one cannot be.
		if now, known := l.servedRows(ctx, coll); known && now < before+imported {
			return l.refresh(ctx, coll)
		}
		return nil
	}
}

// refresh has a loaded collection take up its new segments, and waits.
func (l loader) refresh(ctx context.Context, coll *schema.Collection) error {
	refresh := &pb.LoadCollectionRequest{DbName: coll.Database, CollectionName: coll.Name, Refresh: true}
	// Milvus checks a refresh as any load, so it must leave out the vectors with no index.
	if fields, err := l.fieldsOf(ctx, coll); err == nil {
		refresh.LoadFields, refresh.SkipLoadDynamicField = fields.names, fields.skipDynamic
	}
	if _, err := l.milvus.LoadCollection(ctx, refresh, milvusrpc.Patiently); err != nil {
		return err
	}
	progress := &pb.GetLoadingProgressRequest{DbName: coll.Database, CollectionName: coll.Name}
	return await(ctx, func() (bool, error) {
		reply, err := l.milvus.GetLoadingProgress(ctx, progress, milvusrpc.Patiently)
		return reply.GetRefreshProgress() == 100, err
	})
}
