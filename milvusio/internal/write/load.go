package write

import (
	"context"
	"fmt"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/backoff"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

// loadPatience also covers building the indexes, which a load waits for.
const loadPatience = 2 * time.Hour

const (
	notLoaded = commonpb.LoadState_LoadStateNotLoad
	loading   = commonpb.LoadState_LoadStateLoading
	loaded    = commonpb.LoadState_LoadStateLoaded
)

type loaderCalls interface {
	GetLoadState(context.Context, *pb.GetLoadStateRequest, ...option) (*pb.GetLoadStateResponse, error)
	GetLoadingProgress(
		context.Context,
		*pb.GetLoadingProgressRequest,
		...option,
	) (*pb.GetLoadingProgressResponse, error)
	GetReplicas(context.Context, *pb.GetReplicasRequest, ...option) (*pb.GetReplicasResponse, error)
	LoadCollection(context.Context, *pb.LoadCollectionRequest, ...option) (*commonpb.Status, error)
	LoadPartitions(context.Context, *pb.LoadPartitionsRequest, ...option) (*commonpb.Status, error)
	Query(context.Context, *pb.QueryRequest, ...option) (*pb.QueryResults, error)
}

// loader tells how a collection is loaded, and loads one.
type loader struct{ milvus loaderCalls }

// placement is how a collection is loaded. The zero value is all of it, in Milvus's default way.
type placement struct {
	partitions []string
	replicas   int32
	groups     []string // the resource group of each replica
}

func (l loader) state(ctx context.Context, coll *schema.Collection, partitions ...string) (commonpb.LoadState, error) {
	request := &pb.GetLoadStateRequest{DbName: coll.Database, CollectionName: coll.Name, PartitionNames: partitions}
	reply, err := l.milvus.GetLoadState(ctx, request, milvusrpc.Patiently)
	return reply.GetState(), err
}

// placementOf returns how a collection with these partitions is loaded, or nil if it is not.
func (l loader) placementOf(ctx context.Context, coll *schema.Collection, partitions []string) (*placement, error) {
	isLoaded := func(partitions ...string) (bool, error) {
		state, err := l.state(ctx, coll, partitions...)
		return state == loaded || state == loading, err
	}
	if ok, err := isLoaded(); !ok || err != nil {
		return nil, err
	}
	p := &placement{}
	for _, name := range partitions {
		if ok, err := isLoaded(name); err != nil {
			return nil, err
		} else if ok {
			p.partitions = append(p.partitions, name)
		}
	}
	if len(p.partitions) == len(partitions) {
		p.partitions = nil
	}
	request := &pb.GetReplicasRequest{DbName: coll.Database, CollectionName: coll.Name, CollectionID: coll.ID}
	reply, err := l.milvus.GetReplicas(ctx, request, milvusrpc.Patiently)
	if fault.Is(err, fault.Unsupported) {
		return p, nil
	}
	p.replicas = int32(len(reply.GetReplicas()))
	for _, replica := range reply.GetReplicas() {
		if group := replica.GetResourceGroupName(); group != "" {
			p.groups = append(p.groups, group)
		}
	}
	return p, err
}

// ensure loads a collection unless it is loaded. Loading again would be refused if it has several replicas.
func (l loader) ensure(ctx context.Context, coll *schema.Collection) error {
	if state, err := l.state(ctx, coll); err == nil && state == loaded {
		l.catchUp(ctx, coll)
		return nil
	}
	return l.load(ctx, coll, placement{})
}

// load returns once the collection can be searched.
func (l loader) load(ctx context.Context, coll *schema.Collection, p placement) error {
	err := l.start(ctx, coll, p)
	if err == nil {
		err = await(ctx, func() (bool, error) {
			state, err := l.state(ctx, coll, p.partitions...)
			if err == nil && state != loaded && state != loading {
				err = fault.Precondition.Errorf("Milvus gave up, or the collection was released")
			}
			return state == loaded, err
		})
	}
	if err != nil {
		return fmt.Errorf("cannot load collection %q: %w", coll.Name, err)
	}
	l.catchUp(ctx, coll)
	return nil
}

func (l loader) start(ctx context.Context, coll *schema.Collection, p placement) error {
	if p.partitions == nil {
		whole := &pb.LoadCollectionRequest{
			DbName: coll.Database, CollectionName: coll.Name,
			ReplicaNumber: p.replicas, ResourceGroups: p.groups,
		}
		_, err := l.milvus.LoadCollection(ctx, whole, milvusrpc.Patiently)
		return err
	}
	part := &pb.LoadPartitionsRequest{
		DbName: coll.Database, CollectionName: coll.Name, PartitionNames: p.partitions,
		ReplicaNumber: p.replicas, ResourceGroups: p.groups,
	}
	_, err := l.milvus.LoadPartitions(ctx, part, milvusrpc.Patiently)
	return err
}

// refresh makes a loaded collection serve the segments that an import added.
func (l loader) refresh(ctx context.Context, coll *schema.Collection) error {
	if state, err := l.state(ctx, coll); err != nil || state != loaded {
		return err
	}
	refresh := &pb.LoadCollectionRequest{DbName: coll.Database, CollectionName: coll.Name, Refresh: true}
	if _, err := l.milvus.LoadCollection(ctx, refresh, milvusrpc.Patiently); err != nil {
		return err
	}
	progress := &pb.GetLoadingProgressRequest{DbName: coll.Database, CollectionName: coll.Name}
	return await(ctx, func() (bool, error) {
		reply, err := l.milvus.GetLoadingProgress(ctx, progress, milvusrpc.Patiently)
		return reply.GetRefreshProgress() == 100, err
	})
}

func await(ctx context.Context, isLoaded func() (bool, error)) error {
	start, pause := time.Now(), backoff.Between(20*time.Millisecond, 250*time.Millisecond)
	for {
		if done, err := isLoaded(); done || err != nil {
			return err
		}
		if time.Since(start) > loadPatience {
			return fault.Unavailable.Errorf("Milvus has not finished loading after %s", loadPatience)
		}
		if err := pause.Wait(ctx); err != nil {
			return err
		}
	}
}

// catchUp waits until a search sees every row so far, whatever its consistency level.
// A caller who may not query loses only that.
func (l loader) catchUp(ctx context.Context, coll *schema.Collection) {
	_, _ = l.milvus.Query(ctx, &pb.QueryRequest{
		DbName: coll.Database, CollectionName: coll.Name,
		OutputFields: []string{"count(*)"}, ConsistencyLevel: commonpb.ConsistencyLevel_Strong,
	})
}
