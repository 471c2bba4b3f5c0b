package write

import (
	"context"
	"fmt"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/blueprint"
	"milvusflight/internal/fault"
	"milvusflight/internal/job"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

type unmakerCalls interface {
	granterCalls
	Release(context.Context) (release.Release, error)
	Flush(context.Context, *pb.FlushRequest, ...option) (*pb.FlushResponse, error)
	GetCollectionStatistics(
		context.Context, *pb.GetCollectionStatisticsRequest, ...option,
	) (*pb.GetCollectionStatisticsResponse, error)
	GetPartitionStatistics(
		context.Context, *pb.GetPartitionStatisticsRequest, ...option,
	) (*pb.GetPartitionStatisticsResponse, error)
	GetPersistentSegmentInfo(
		context.Context, *pb.GetPersistentSegmentInfoRequest, ...option,
	) (*pb.GetPersistentSegmentInfoResponse, error)
	ListImportTasks(context.Context, *pb.ListImportTasksRequest, ...option) (*pb.ListImportTasksResponse, error)
	ReleasePartitions(context.Context, *pb.ReleasePartitionsRequest, ...option) (*commonpb.Status, error)
	DropPartition(context.Context, *pb.DropPartitionRequest, ...option) (*commonpb.Status, error)
}

// unmaker removes what a failed write made, where Milvus shows that no writer has put a row in it.
type unmaker struct {
	milvus  unmakerCalls
	catalog Catalog
	maker   Maker
	loader  loader
}

// unmake fails if something that may be empty is left.
func (u unmaker) unmake(ctx context.Context, cmd protocol.Write, made job.Made) error {
	if made.Design != 0 || made.Partition {
		if err := u.unmakeInDatabase(ctx, cmd, made); err != nil {
			return err
		}
	}
	if !made.Database {
		return nil
	}
	// Milvus drops no database that has a collection, which is then another writer's or has rows.
	if err := u.maker.DropDatabase(ctx, cmd.Database); err != nil && !fault.Is(err, fault.NotFound) {
		if names, _ := u.catalog.Collections(ctx, cmd.Database); len(names) == 0 {
			return leftOver("database", cmd.Database, err)
		}
	}
	return nil
}

func (u unmaker) unmakeInDatabase(ctx context.Context, cmd protocol.Write, made job.Made) error {
	coll, err := u.catalog.LookUp(ctx, cmd.Target)
	if coll == nil || made.Design != 0 && !isMade(coll, cmd.Target, made) {
		return err
	}
	// Only a write that imports itself must know: not every service lists imports.
	if running, err := u.isImporting(ctx, coll); running {
		return nil
	} else if err != nil && cmd.Mode == protocol.ModeImport {
		return fmt.Errorf("what this write created is left, since an import may be running: %w", err)
	}
	if made.Design != 0 {
		empty, err := u.isEmpty(ctx, coll, "")
		if empty {
			err = u.dropUngranted(ctx, cmd.Target)
		}
		if empty || err != nil {
			return leftOver("collection", coll.Name, err)
		}
	}
	if !made.Partition {
		return nil
	}
	return leftOver("partition", cmd.Partition, u.dropEmptyPartition(ctx, coll, cmd.Partition))
}

// isImporting reports whether rows are on their way into a collection, though it may have no segment for them yet.
func (u unmaker) isImporting(ctx context.Context, coll *schema.Collection) (bool, error) {
	request := &pb.ListImportTasksRequest{DbName: coll.Database, CollectionName: coll.Name}
	reply, err := u.milvus.ListImportTasks(ctx, request, milvusrpc.Patiently)
	ended := []commonpb.ImportState{
		commonpb.ImportState_ImportCompleted,
		commonpb.ImportState_ImportFailed, commonpb.ImportState_ImportFailedAndCleaned,
	}
	isRunning := func(task *pb.GetImportStateResponse) bool { return !slices.Contains(ended, task.GetState()) }
	return slices.ContainsFunc(reply.GetTasks(), isRunning), err
}

// isMade tells a job's collection from one that has taken its name.
func isMade(coll *schema.Collection, t protocol.Target, made job.Made) bool {
	sameID := made.Collection == 0 || made.Collection == coll.ID
	return sameID && coll.Name == t.Collection && made.Design == blueprint.Fingerprint(coll)
}

func leftOver(kind, name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s %q, which this write created, is left: %w", kind, name, err)
}

// dropUngranted spares the grants that were given on a collection's name before there was one.
func (u unmaker) dropUngranted(ctx context.Context, t protocol.Target) error {
	milvus, err := u.milvus.Release(ctx)
	if err != nil {
		return err
	}
	if milvus.Has(release.GrantsFollowRename) {
		switch grants, err := (granter{u.milvus}).list(ctx, t); {
		case err != nil:
			return fmt.Errorf("a drop would take any grants on its name along, and they cannot be listed: %w", err)
		case len(grants) > 0:
			return fault.Precondition.Errorf("a drop would take the grants on its name along: %.1000s",
				fmt.Sprint(grants))
		}
	}
	return u.maker.drop(ctx, t)
}

func (u unmaker) dropEmptyPartition(ctx context.Context, coll *schema.Collection, name string) error {
	if all, err := u.catalog.Partitions(ctx, coll); !all.Has(name) {
		return err
	}
	if empty, err := u.isEmpty(ctx, coll, name); !empty {
		return err
	}
	drop := &pb.DropPartitionRequest{DbName: coll.Database, CollectionName: coll.Name, PartitionName: name}
	_, err := u.milvus.DropPartition(ctx, drop, milvusrpc.Patiently)
	if !milvusrpc.Says(err, "release it first") { // a new partition of a loaded collection is loaded
		return err
	}
	unload := &pb.ReleasePartitionsRequest{
		DbName: coll.Database, CollectionName: coll.Name, PartitionNames: []string{name},
	}
	if _, err := u.milvus.ReleasePartitions(ctx, unload, milvusrpc.Patiently); err != nil {
		return err
	}
	if _, err = u.milvus.DropPartition(ctx, drop, milvusrpc.Patiently); err != nil {
		_ = u.loader.addPartition(ctx, coll, name) // or no search would see its later rows
	}
	return err
}

// isEmpty asks about a partition, or for "" the whole collection. Statistics leave out the newest rows, but Milvus
// has a segment for every row that it has acknowledged, and a flush names them at once.
func (u unmaker) isEmpty(ctx context.Context, coll *schema.Collection, partition string) (bool, error) {
	// A count spares a collection in use its flush. One of the whole would miss the partitions that are not loaded.
	if partition != "" {
		if state, _ := u.loader.state(ctx, coll, partition); state == loaded {
			rows, err := u.loader.count(ctx, coll, partition)
			return err == nil && rows == 0, err
		}
	}
	if rows, err := u.storedRows(ctx, coll, partition); rows != "0" {
		return false, err
	}
	request := &pb.FlushRequest{DbName: coll.Database, CollectionNames: []string{coll.Name}}
	reply, err := u.milvus.Flush(ctx, request, milvusrpc.Patiently)
	if err != nil {
		return false, err
	}
	segments := slices.Concat(
		reply.GetCollSegIDs()[coll.Name].GetData(), reply.GetFlushCollSegIDs()[coll.Name].GetData())
	if len(segments) == 0 || partition == "" {
		return len(segments) == 0, nil
	}
	return u.areElsewhere(ctx, coll, segments, partition)
}

func (u unmaker) storedRows(ctx context.Context, coll *schema.Collection, partition string) (string, error) {
	const key = "row_count"
	if partition == "" {
		request := &pb.GetCollectionStatisticsRequest{DbName: coll.Database, CollectionName: coll.Name}
		reply, err := u.milvus.GetCollectionStatistics(ctx, request, milvusrpc.Patiently)
		return mapOf(reply.GetStats())[key], err
	}
	request := &pb.GetPartitionStatisticsRequest{
		DbName: coll.Database, CollectionName: coll.Name, PartitionName: partition,
	}
	reply, err := u.milvus.GetPartitionStatistics(ctx, request, milvusrpc.Patiently)
	return mapOf(reply.GetStats())[key], err
}

// areElsewhere reports whether Milvus lists each of the segments, and none at all in the partition.
func (u unmaker) areElsewhere(
	ctx context.Context, coll *schema.Collection, segments []int64, partition string,
) (bool, error) {
	partitions, err := u.catalog.Partitions(ctx, coll)
	if err != nil {
		return false, err
	}
	request := &pb.GetPersistentSegmentInfoRequest{DbName: coll.Database, CollectionName: coll.Name}
	reply, err := u.milvus.GetPersistentSegmentInfo(ctx, request, milvusrpc.Patiently)
	if err != nil {
		return false, err
	}
	listed := map[int64]bool{}
	for _, segment := range reply.GetInfos() {
		if segment.GetPartitionID() == partitions[partition] {
			return false, nil
		}
		listed[segment.GetSegmentID()] = true
	}
	return !slices.ContainsFunc(segments, func(id int64) bool { return !listed[id] }), nil
}
