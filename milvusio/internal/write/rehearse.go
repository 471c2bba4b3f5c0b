package write

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/protobuf/encoding/protowire"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/catalog"
)

// Before its first row, an overwrite tries all that it will have to do after its last.

// checkOverwrite is all that can be known before the replacement is made.
func (st *step) checkOverwrite(ctx context.Context, to route) error {
	if err := st.checkSwap(ctx, to.original, to.milvus); err != nil || to.original == nil {
		return err
	}
	if err := st.checkScope(ctx, to); err != nil {
		return err
	}
	st.warnOfMovedRows(ctx, to)
	return nil
}

// checkSwap tries the calls of the swap in ways that change nothing. old is nil if there is no original.
func (st *step) checkSwap(ctx context.Context, old *schema.Collection, milvus release.Release) error {
	unused := st.sibling(st.job.OldCollection())
	if err := st.namer.checkMayRename(ctx, unused); err != nil || old == nil {
		return err
	}
	if err := st.checkRebuildable(ctx, old); err != nil {
		return err
	}
	if err := st.checkNoSnapshots(ctx, old, milvus); err != nil {
		return err
	}
	if err := st.namer.checkMayMoveAliases(ctx, old); err != nil {
		return err
	}
	if err := st.Maker.drop(ctx, unused); fault.Is(err, fault.Denied) {
		st.warn(fmt.Sprintf("the old rows will be left as collection %q: %v", unused.Collection, err))
	}
	_, err := st.grantsToKeep(ctx, old, milvus)
	return err
}

// newerSettings are fields of CollectionSchema that our copy of the protocol lacks, so a replacement would too.
var newerSettings = map[protowire.Number]string{11: "is an external collection", 15: "has namespaces"}

func (s *Service) checkRebuildable(ctx context.Context, old *schema.Collection) error {
	request := &pb.DescribeCollectionRequest{DbName: old.Database, CollectionName: old.Name}
	reply, err := s.config.Milvus.DescribeCollection(ctx, request, milvusrpc.Patiently)
	if err != nil {
		return err
	}
	for wire := reply.GetSchema().ProtoReflect().GetUnknown(); len(wire) > 0; {
		number, _, size := protowire.ConsumeField(wire) // it was checked when the reply was decoded
		if what := newerSettings[number]; what != "" {
			return fault.Unsupported.Errorf("collection %q %s, which an overwrite cannot make: write to a new name",
				old.Name, what)
		}
		wire = wire[size:]
	}
	return nil
}

// rehearse gives the empty replacement its partitions and indexes, and has Milvus check the load.
func (st *step) rehearse(ctx context.Context, old, fresh *schema.Collection) error {
	p, err := st.imitate(ctx, old, fresh)
	if create := st.cmd.Create; err == nil && create != nil {
		err = st.ensureIndexes(ctx, fresh)
		if p == nil && create.Load {
			p = &placement{}
		}
	}
	if err != nil || p == nil {
		return err
	}
	asksForLoad := st.cmd.Create != nil && st.cmd.Create.Load
	home := cmp.Or(st.homeIn(fresh), defaultPartition)
	if p.partitions != nil && !slices.Contains(p.partitions, home) && !asksForLoad && st.fillsOnePartition(fresh) {
		st.warn(fmt.Sprintf("the new rows go to partition %s of collection %q, which is not loaded: "+
			"searches will not see them until it is", home, old.Name))
	}
	return st.loader.try(ctx, fresh, *p)
}

// grantsToKeep returns the grants that would be dropped with old. It warns of those that the caller cannot keep.
func (st *step) grantsToKeep(ctx context.Context, old *schema.Collection, milvus release.Release) ([]grant, error) {
	if !milvus.Has(release.GrantsFollowRename) {
		return nil, nil
	}
	grants, err := st.granter.toCopy(ctx, catalog.TargetOf(old), st.destination())
	if err == nil || isPassing(ctx, err) {
		return grants, err
	}
	verb := "drops"
	if !milvus.Tells(release.GrantsFollowRename) {
		verb = "may drop"
	}
	st.warn(fmt.Sprintf("on this Milvus an overwrite %s any grants on collection %q by name, and %v. "+
		"Grant them again afterwards, or overwrite as a user with SelectOwnership and ManageOwnership",
		verb, old.Name, err))
	return nil, nil
}

// isPassing reports whether a call failed with no verdict of Milvus on it.
func isPassing(ctx context.Context, err error) bool {
	return err != nil && (ctx.Err() != nil || fault.Is(err, fault.Unavailable, fault.Exhausted))
}

// checkNoSnapshots refuses to drop a collection's snapshots, which cannot be moved to another.
func (st *step) checkNoSnapshots(ctx context.Context, old *schema.Collection, milvus release.Release) error {
	if !milvus.Has(release.Snapshots) {
		return nil
	}
	switch names, err := st.snapshotsOf(ctx, old); {
	case len(names) > 0:
		return fault.Precondition.Errorf("an overwrite would drop the snapshots of collection %q (%.500s): "+
			"drop them first, having restored any that you need to another collection, or write to a new name",
			old.Name, strings.Join(names, ", "))
	case err == nil, fault.Is(err, fault.Unsupported):
	case milvus.Tells(release.Snapshots) || isPassing(ctx, err):
		return fmt.Errorf("an overwrite drops a collection's snapshots, so it must first list those of %q, "+
			"which takes the ListSnapshots privilege: %w", old.Name, err)
	default:
		st.warn(fmt.Sprintf("an overwrite drops any snapshots of collection %q, and they cannot be listed: %v",
			old.Name, err))
	}
	return nil
}

// snapshotsOf calls ListSnapshots, which our copy of the protocol lacks. ShowPartitions numbers its fields alike.
func (s *Service) snapshotsOf(ctx context.Context, coll *schema.Collection) ([]string, error) {
	const method = "/milvus.proto.milvus.MilvusService/ListSnapshots"
	request := &pb.ShowPartitionsRequest{DbName: coll.Database, CollectionName: coll.Name}
	reply := &pb.ShowPartitionsResponse{}
	err := s.config.Milvus.Conn().Invoke(ctx, method, request, reply, milvusrpc.Patiently)
	return reply.GetPartitionNames(), err
}
