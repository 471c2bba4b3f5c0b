package catalog

import (
	"context"
	"maps"
	"slices"
	"strings"

	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

// Partitions has the IDs of a collection's partitions, by name.
type Partitions map[string]int64

// Partitions lists a collection's partitions.
func (c *Catalog) Partitions(ctx context.Context, coll *schema.Collection) (Partitions, error) {
	request := &pb.ShowPartitionsRequest{DbName: coll.Database, CollectionName: coll.Name}
	reply, err := c.milvus.ShowPartitions(ctx, request, milvusrpc.Patiently)
	if err != nil {
		return nil, err
	}
	all := Partitions{}
	for i, name := range reply.GetPartitionNames() {
		all[name] = 0 // Milvus Lite has names only
		if i < len(reply.GetPartitionIDs()) {
			all[name] = reply.GetPartitionIDs()[i]
		}
	}
	return all, nil
}

// Names lists the partitions in order.
func (p Partitions) Names() []string { return slices.Sorted(maps.Keys(p)) }

// Has reports whether there is a partition of this name.
func (p Partitions) Has(name string) bool {
	_, ok := p[name]
	return ok
}

// Pick returns the IDs of the named partitions of a collection, or for nil those of all.
func (p Partitions) Pick(coll *schema.Collection, names []string) (map[int64]bool, error) {
	if names == nil {
		names = p.Names()
	}
	ids := map[int64]bool{}
	for _, name := range names {
		if !p.Has(name) {
			return nil, fault.NotFound.Errorf("collection %q has no partition %q; it has %.500s",
				coll.Name, name, strings.Join(p.Names(), ", "))
		}
		ids[p[name]] = true
	}
	return ids, nil
}
