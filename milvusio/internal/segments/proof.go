package segments

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/binlog"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// Each check here refuses a segment list that would lose rows, or double them.

// checkNoImport refuses while an import runs: its segments are listed like any other, though Query skips them.
func (a *attempt) checkNoImport(ctx context.Context) error {
	coll := a.Collection
	request := &pb.ListImportTasksRequest{DbName: coll.Database, CollectionName: coll.Name}
	reply, err := a.Milvus.ListImportTasks(ctx, request, milvusrpc.Patiently)
	if fault.Is(err, fault.Denied, fault.Unsupported) {
		return nil
	}
	for _, job := range reply.GetTasks() {
		ours := job.GetCollectionId() == 0 || job.GetCollectionId() == coll.ID
		if !ours || !a.isUnfinished(job) {
			continue
		}
		name := "a bulk import"
		if job.GetId() != 0 { // which only Milvus 2.3 gives
			name = fmt.Sprint("bulk import ", job.GetId())
		}
		return fault.Aborted.Errorf("%s into collection %q is running or awaits its commit, "+
			"and its segments cannot be told from the others: read when it has finished", name, coll.Name)
	}
	return err
}

func (a *attempt) isUnfinished(job *pb.GetImportStateResponse) bool {
	switch job.GetState() {
	case commonpb.ImportState_ImportStarted, commonpb.ImportState_ImportPersisted, commonpb.ImportState_ImportFlushed:
		return true
	case commonpb.ImportState_ImportFailed: // one that did fail says why
		return a.Release.Has(release.UncommittedImports) && schema.MapOf(job.GetInfos())["failed_reason"] == ""
	default:
		return false
	}
}

// checkSuccessors accounts for each segment that was there at the flush and is not listed. A compaction leaves its rows
// in a new segment of the same partition. If it left none, the next flush will not name the segment.
func (a *attempt) checkSuccessors(partitions map[int64]bool) error {
	// While a clustering compaction runs, a flush also names its results, which the list rightly hides.
	if a.isClustered() {
		return nil
	}
	atFlush, hasNew := map[int64]bool{}, map[int64]bool{}
	for _, id := range a.flushed.Segments {
		atFlush[id] = true
	}
	for _, info := range a.listed {
		if !atFlush[info.GetSegmentID()] && info.GetLevel() != commonpb.SegmentLevel_L0 && isWhole(info) {
			hasNew[info.GetPartitionID()] = true
		}
	}
	for _, id := range a.unreadSegments().gone {
		if partition := a.listing.Segment(id).Partition; partitions[partition] && !hasNew[partition] {
			return fault.Aborted.Errorf("Milvus flushed segment %d of collection %q, "+
				"and lists neither it nor a successor: %w", id, a.Collection.Name, errRace)
		}
	}
	return nil
}

// checkTrulyEmpty looks for a sign that an empty segment list is wrong.
func (a *attempt) checkTrulyEmpty(ctx context.Context) error {
	coll := a.Collection
	rows, err := a.countedRows(ctx)
	uncounted := fault.Is(err, fault.Denied, fault.Unsupported)
	switch {
	case uncounted && len(a.flushed.Segments) > 0:
		return fault.Aborted.Errorf("Milvus flushed %s of collection %q but lists none: %w",
			countOf(a.flushed.Segments), coll.Name, errRace)
	case uncounted:
		return nil
	case err != nil || rows == 0:
		return err
	case a.Read.Consistency == protocol.Strong:
		return fault.Aborted.Errorf("Milvus counts %d rows in collection %q but lists no segment: %w",
			rows, coll.Name, errRace)
	}
	// With no flush the rows may all be growing. Then any segment that has files must be one that is not flushed yet.
	listing, err := a.Files.List(ctx, coll.ID)
	if err != nil {
		return err
	}
	var ids []int64
	for _, found := range listing.Segments() {
		ids = append(ids, found.ID)
	}
	if len(ids) == 0 {
		return nil
	}
	if flushed, err := a.Catalog.AreFlushed(ctx, coll, ids...); err != nil || !flushed {
		return err
	}
	return fault.Aborted.Errorf("Milvus counts %d rows in collection %q, and storage holds flushed segments, "+
		"but Milvus lists none: %w", rows, coll.Name, errRace)
}

func (a *attempt) countedRows(ctx context.Context) (rows int64, err error) {
	request := &pb.GetCollectionStatisticsRequest{DbName: a.Collection.Database, CollectionName: a.Collection.Name}
	reply, err := a.Milvus.GetCollectionStatistics(ctx, request, milvusrpc.Patiently)
	rows, _ = strconv.ParseInt(schema.MapOf(reply.GetStats())["row_count"], 10, 64)
	return rows, err
}

func (a *attempt) isClustered() bool {
	isKey := func(f *schema.Field) bool { return f.ClusteringKey }
	isResult := func(info *pb.PersistentSegmentInfo) bool { return info.GetLevel() == commonpb.SegmentLevel_L2 }
	return slices.ContainsFunc(a.Collection.Fields, isKey) || slices.ContainsFunc(a.listed, isResult)
}

// checkClustering refuses while Milvus lists both the inputs and the results of a clustering compaction.
func (a *attempt) checkClustering(ctx context.Context, segments []binlog.Segment) error {
	coll := a.Collection
	if !a.isClustered() || !a.Release.Has(release.ListsClusteringTwice) {
		return nil
	}
	one, other, found, err := a.Files.SharedRows(ctx, a.listing, segments, coll.Key())
	if found {
		return fault.Aborted.Errorf("segments %d and %d of collection %q hold the same rows, "+
			"as they do during a clustering compaction: read when it has finished", one, other, coll.Name)
	}
	return err
}
