package standin

import (
	"context"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
)

const defaultResourceGroup = "__default_resource_group"

// load is how a collection is loaded. Loading takes no time.
type load struct {
	released []int64  // partitions. One that is created later is loaded (querycoordv2/job/job_sync.go).
	groups   []string // the resource group of each replica
	omitted  []string // fields
}

func (c *Collection) isLoaded(partition int64) bool {
	return c.load != nil && !slices.Contains(c.load.released, partition)
}

func (c *Collection) errNotLoaded() error {
	return CollectionNotLoaded.Errorf("collection not loaded[collection=%d]", c.ID)
}

type loadRequest interface {
	named
	GetReplicaNumber() int32
	GetResourceGroups() []string
	GetRefresh() bool
	GetLoadFields() []string
	GetSkipLoadDynamicField() bool
}

// loadPartitions follows proxy/task.go and querycoordv2/job/job_load.go. With no names it loads all.
func (m *Milvus) loadPartitions(ctx context.Context, r loadRequest, names []string) (*commonpb.Status, error) {
	c, err := m.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	ids, err := c.partitionIDs(names)
	if err != nil {
		return nil, err
	}
	omitted := c.omittedBy(r)
	unindexed := c.unindexedVector(omitted)
	replicas := int(max(r.GetReplicaNumber(), 1))
	switch {
	case len(c.Indexes) == 0:
		return nil, IndexNotFound.Errorf("index not found[collection=%s]", r.GetCollectionName())
	case unindexed != nil:
		return nil, Unexpected.Errorf(
			"there is no vector index on field: [%s], please create index firstly",
			unindexed.GetName(),
		)
	case r.GetRefresh() && c.load == nil:
		return nil, c.errNotLoaded()
	case r.GetRefresh():
		return success()
	case c.load == nil:
		all, _ := c.partitionIDs(nil)
		c.load = &load{released: all, groups: groupsOf(replicas, r.GetResourceGroups()), omitted: omitted}
	case len(c.load.groups) != replicas:
		return nil, InvalidParameter.Errorf("can't change the replica number for loaded collection")
	}
	c.load.released = slices.DeleteFunc(c.load.released, func(id int64) bool { return slices.Contains(ids, id) })
	return success()
}

func groupsOf(replicas int, named []string) (groups []string) {
	if len(named) == 0 {
		named = []string{defaultResourceGroup}
	}
	for i := range replicas {
		groups = append(groups, named[i%len(named)])
	}
	return groups
}

func (s service) LoadCollection(ctx context.Context, r *milvuspb.LoadCollectionRequest) (*commonpb.Status, error) {
	return s.loadPartitions(ctx, r, nil)
}

func (s service) LoadPartitions(ctx context.Context, r *milvuspb.LoadPartitionsRequest) (*commonpb.Status, error) {
	return s.loadPartitions(ctx, r, r.GetPartitionNames())
}

func (s service) ReleaseCollection(
	ctx context.Context,
	r *milvuspb.ReleaseCollectionRequest,
) (*commonpb.Status, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	c.load = nil
	return success()
}

func (s service) ReleasePartitions(
	ctx context.Context,
	r *milvuspb.ReleasePartitionsRequest,
) (*commonpb.Status, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	ids, err := c.partitionIDs(r.GetPartitionNames())
	if err != nil || c.load == nil {
		return &commonpb.Status{}, err
	}
	c.load.released = append(c.load.released, ids...)
	if all, _ := c.partitionIDs(nil); !slices.ContainsFunc(all, c.isLoaded) {
		c.load = nil
	}
	return success()
}

// loadedPartitions returns the named partitions, which must be loaded, or else all that are.
func (c *Collection) loadedPartitions(names []string) ([]int64, error) {
	ids, err := c.partitionIDs(names)
	if err != nil {
		return nil, err
	}
	if c.load == nil {
		return nil, c.errNotLoaded()
	}
	loaded := slices.DeleteFunc(slices.Clone(ids), func(id int64) bool { return !c.isLoaded(id) })
	if len(names) > 0 && len(loaded) < len(ids) {
		return nil, PartitionNotLoaded.Errorf("partition not loaded[partition=%v]", ids)
	}
	return loaded, nil
}

func (s service) GetLoadState(
	ctx context.Context,
	r *milvuspb.GetLoadStateRequest,
) (*milvuspb.GetLoadStateResponse, error) {
	state := commonpb.LoadState_LoadStateLoaded
	if c, _ := s.collection(ctx, r); c == nil {
		state = commonpb.LoadState_LoadStateNotExist
	} else if _, err := c.loadedPartitions(r.GetPartitionNames()); err != nil {
		state = commonpb.LoadState_LoadStateNotLoad
	}
	return &milvuspb.GetLoadStateResponse{State: state}, nil
}

func (s service) GetLoadingProgress(
	ctx context.Context,
	r *milvuspb.GetLoadingProgressRequest,
) (*milvuspb.GetLoadingProgressResponse, error) {
	c, err := s.collection(ctx, r)
	if err == nil {
		_, err = c.loadedPartitions(r.GetPartitionNames())
	}
	return &milvuspb.GetLoadingProgressResponse{Progress: 100, RefreshProgress: 100}, err
}

func (s service) GetReplicas(
	ctx context.Context,
	r *milvuspb.GetReplicasRequest,
) (*milvuspb.GetReplicasResponse, error) {
	c, err := s.collectionByID(r.GetCollectionID())
	if r.GetCollectionName() != "" {
		c, err = s.collection(ctx, r)
	}
	reply := &milvuspb.GetReplicasResponse{}
	if err != nil || c.load == nil {
		return reply, err
	}
	for i, group := range c.load.groups {
		replica := &milvuspb.ReplicaInfo{ReplicaID: int64(i + 1), CollectionID: c.ID, ResourceGroupName: group}
		reply.Replicas = append(reply.Replicas, replica)
	}
	return reply, nil
}
