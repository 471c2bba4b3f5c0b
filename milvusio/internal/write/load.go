package write

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/backoff"
	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

// loadPatience also covers building the indexes, which a load waits for.
const loadPatience = 2 * time.Hour

const defaultPartition = convert.DefaultPartition

const (
	notLoaded = commonpb.LoadState_LoadStateNotLoad
	loading   = commonpb.LoadState_LoadStateLoading
	loaded    = commonpb.LoadState_LoadStateLoaded
)

type loaderCalls interface {
	indexerCalls
	GetLoadState(context.Context, *pb.GetLoadStateRequest, ...option) (*pb.GetLoadStateResponse, error)
	GetLoadingProgress(
		context.Context,
		*pb.GetLoadingProgressRequest,
		...option,
	) (*pb.GetLoadingProgressResponse, error)
	GetReplicas(context.Context, *pb.GetReplicasRequest, ...option) (*pb.GetReplicasResponse, error)
	LoadCollection(context.Context, *pb.LoadCollectionRequest, ...option) (*commonpb.Status, error)
	LoadPartitions(context.Context, *pb.LoadPartitionsRequest, ...option) (*commonpb.Status, error)
	ReleaseCollection(context.Context, *pb.ReleaseCollectionRequest, ...option) (*commonpb.Status, error)
	Query(context.Context, *pb.QueryRequest, ...option) (*pb.QueryResults, error)
}

// loader tells how a collection is loaded, and loads one.
type loader struct{ milvus loaderCalls }

// placement is how a collection is loaded. The zero value is all of it, in Milvus's default way.
type placement struct {
	partitions []string
	replicas   int32
	groups     []string // the resource group of each replica
	fields     fieldChoice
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
	var err error
	if p.fields, err = l.fieldsOf(ctx, coll); err != nil {
		return nil, err
	}
	p.replicas, p.groups, err = l.replicasOf(ctx, coll)
	return p, err
}

// replicasOf returns none where the service keeps them to itself. Zilliz Cloud refuses the call, and sets them.
func (l loader) replicasOf(ctx context.Context, coll *schema.Collection) (count int32, groups []string, err error) {
	request := &pb.GetReplicasRequest{DbName: coll.Database, CollectionName: coll.Name, CollectionID: coll.ID}
	reply, err := l.milvus.GetReplicas(ctx, request, milvusrpc.Patiently)
	if err != nil && !isPassing(ctx, err) {
		return 0, nil, nil
	}
	for _, replica := range reply.GetReplicas() {
		if group := replica.GetResourceGroupName(); group != "" {
			groups = append(groups, group)
		}
	}
	return int32(len(reply.GetReplicas())), groups, err
}

// ensure loads a collection unless that has begun, since loading again would be refused if it has several replicas.
// If only other partitions are loaded, it adds those that are written to.
func (l loader) ensure(ctx context.Context, coll *schema.Collection, written []string) error {
	if state, _ := l.state(ctx, coll); state != loaded && state != loading {
		return l.load(ctx, coll, placement{})
	}
	var unloaded []string
	for _, partition := range written {
		if partition = cmp.Or(partition, defaultPartition); coll.HasPartitionKey() {
			break
		}
		if state, _ := l.state(ctx, coll, partition); state == notLoaded {
			unloaded = append(unloaded, partition)
		}
	}
	if unloaded != nil {
		return l.addPartitions(ctx, coll, unloaded)
	}
	return l.finish(ctx, coll, nil)
}

// try has Milvus check a load, and takes it back. For a caller who may not release, the load just comes early.
func (l loader) try(ctx context.Context, coll *schema.Collection, p placement) error {
	if err := l.start(ctx, coll, p); err != nil {
		return cannotLoad(coll, err)
	}
	request := &pb.ReleaseCollectionRequest{DbName: coll.Database, CollectionName: coll.Name}
	_, _ = l.milvus.ReleaseCollection(ctx, request, milvusrpc.Patiently)
	return nil
}

// addPartitions loads more partitions, in the way that the others are loaded.
func (l loader) addPartitions(ctx context.Context, coll *schema.Collection, partitions []string) error {
	p, err := l.placementOf(ctx, coll, nil)
	if err != nil {
		return err
	}
	p = cmp.Or(p, &placement{})
	p.partitions = partitions
	return l.load(ctx, coll, *p)
}

// load returns once the collection can be searched.
func (l loader) load(ctx context.Context, coll *schema.Collection, p placement) error {
	if err := l.start(ctx, coll, p); err != nil {
		return cannotLoad(coll, err)
	}
	return l.finish(ctx, coll, p.partitions)
}

func (l loader) finish(ctx context.Context, coll *schema.Collection, partitions []string) error {
	err := await(ctx, func() (bool, error) {
		state, err := l.state(ctx, coll, partitions...)
		if err == nil && state != loaded && state != loading {
			err = fault.Precondition.Errorf("Milvus gave up, or the collection was released")
		}
		return state == loaded, err
	})
	if err != nil {
		return cannotLoad(coll, err)
	}
	// This waits until a search sees every row so far, whatever its consistency level.
	// A caller who may not query loses only that.
	l.servedRows(ctx, coll)
	return nil
}

func cannotLoad(coll *schema.Collection, err error) error {
	return fmt.Errorf("cannot load collection %q: %w", coll.Name, err)
}

func (l loader) start(ctx context.Context, coll *schema.Collection, p placement) error {
	if p.partitions == nil {
		whole := &pb.LoadCollectionRequest{
			DbName: coll.Database, CollectionName: coll.Name,
			ReplicaNumber: p.replicas, ResourceGroups: p.groups,
			LoadFields: p.fields.names, SkipLoadDynamicField: p.fields.skipDynamic,
		}
		_, err := l.milvus.LoadCollection(ctx, whole, milvusrpc.Patiently)
		return err
	}
	part := &pb.LoadPartitionsRequest{
		DbName: coll.Database, CollectionName: coll.Name, PartitionNames: p.partitions,
		ReplicaNumber: p.replicas, ResourceGroups: p.groups,
		LoadFields: p.fields.names, SkipLoadDynamicField: p.fields.skipDynamic,
	}
	_, err := l.milvus.LoadPartitions(ctx, part, milvusrpc.Patiently)
	return err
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
