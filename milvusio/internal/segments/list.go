package segments

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/binlog"
	"milvusflight/internal/backoff"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

const (
	emptyListAsks = 3
	mostListAsks  = 20
)

// liveSegments returns the segments to read. They come from Milvus and never from the bucket.
func (a *attempt) liveSegments(ctx context.Context) ([]binlog.Segment, error) {
	if err := a.checkNoImport(ctx); err != nil {
		return nil, err
	}
	if err := a.listSegments(ctx); err != nil {
		return nil, err
	}
	partitions, err := a.livePartitions(ctx)
	if err != nil {
		return nil, err
	}
	partitions[binlog.AllPartitions] = true
	var segments []binlog.Segment
	for _, info := range a.listed {
		if partitions[info.GetPartitionID()] && isWhole(info) {
			segments = append(segments, segmentOf(info))
		}
	}
	if err := a.addRecordedLogs(ctx, segments); err != nil {
		return nil, err
	}
	if a.listing, err = a.Files.ListAround(ctx, a.Collection.ID, segments); err != nil {
		return nil, err
	}
	if err := a.checkSuccessors(partitions); err != nil {
		return nil, err
	}
	segments = a.withUnlistedDeletes(segments, partitions)
	slices.SortFunc(segments, func(a, b binlog.Segment) int { return cmp.Compare(a.ID, b.ID) })
	return segments, nil
}

func segmentOf(info *pb.PersistentSegmentInfo) binlog.Segment {
	return binlog.Segment{
		ID:             info.GetSegmentID(),
		Partition:      info.GetPartitionID(),
		Rows:           info.GetNumRows(),
		StorageVersion: info.GetStorageVersion(),
		DeletesOnly:    info.GetLevel() == commonpb.SegmentLevel_L0 || info.GetPartitionID() == binlog.AllPartitions,
	}
}

// isWhole reports whether all of a segment is on storage. A sealed one may be written only in part.
func isWhole(info *pb.PersistentSegmentInfo) bool {
	return info.GetState() == commonpb.SegmentState_Flushed || info.GetState() == commonpb.SegmentState_Flushing
}

// listSegments asks until two lists in a row agree. A segment that is compacted during the call can be missing from
// it, with no successor, and a lookup that fails comes back as an empty list.
func (a *attempt) listSegments(ctx context.Context) error {
	coll := a.Collection
	request := &pb.GetPersistentSegmentInfoRequest{DbName: coll.Database, CollectionName: coll.Name}
	pause, emptyLists := backoff.Between(25*time.Millisecond, time.Second), 0
	for range mostListAsks {
		reply, err := a.Milvus.GetPersistentSegmentInfo(ctx, request, milvusrpc.Patiently)
		if err != nil {
			return err
		}
		before := idsOf(a.listed)
		a.listed = reply.GetInfos()
		ofAnother := func(info *pb.PersistentSegmentInfo) bool { return info.GetCollectionID() != coll.ID }
		switch {
		case slices.ContainsFunc(a.listed, ofAnother):
			return fault.Aborted.Errorf("collection %q was replaced while this read was being planned", coll.Name)
		case len(a.listed) > 0:
			if slices.Equal(before, idsOf(a.listed)) {
				return nil
			}
		case emptyLists+1 == emptyListAsks:
			return a.checkTrulyEmpty(ctx)
		default:
			if emptyLists++; pause.Wait(ctx) != nil {
				return ctx.Err()
			}
		}
	}
	return fault.Aborted.Errorf("the segments of collection %q changed between every two of %d lists: %w",
		coll.Name, mostListAsks, errRace)
}

func idsOf(infos []*pb.PersistentSegmentInfo) []int64 {
	ids := make([]int64, len(infos))
	for i, info := range infos {
		ids[i] = info.GetSegmentID()
	}
	slices.Sort(ids)
	return ids
}

// livePartitions returns the IDs of the partitions to read. A dropped partition's segments stay listed for a while.
func (a *attempt) livePartitions(ctx context.Context) (map[int64]bool, error) {
	coll := a.Collection
	all, err := a.Catalog.Partitions(ctx, coll)
	if err == nil {
		a.partitions = all
		return all.Pick(coll, a.Read.Partitions)
	}
	if !fault.Is(err, fault.Denied) || a.Scan.Uses(schema.PartitionNameColumn) {
		return nil, err
	}
	// The partitions that are made with a collection cannot be dropped: those of a partition key, and the default
	// one, which takes the next ID after the collection's.
	ids, proved := map[int64]bool{}, a.Read.Partitions == nil
	for _, info := range a.listed {
		id := info.GetPartitionID()
		permanent := coll.HasPartitionKey() || id == coll.ID+1 || id == binlog.AllPartitions
		ids[id], proved = true, proved && permanent
	}
	if !proved {
		return nil, storageOnlyError{fmt.Errorf("collection %q has partitions, "+
			"so reading its files takes the ShowPartitions privilege: %w", coll.Name, err)}
	}
	return ids, nil
}

// withUnlistedDeletes adds the deletes that some releases keep where their segment list does not point: under a
// compacted segment, or in an L0 segment that shows only by having no rows. Applying a delete twice changes nothing.
func (a *attempt) withUnlistedDeletes(segments []binlog.Segment, partitions map[int64]bool) []binlog.Segment {
	leftBehind, unmarked := a.Release.Has(release.DeletesLeftBehind), a.Release.Has(release.UnmarkedL0)
	places := map[int64]int{}
	for i, s := range segments {
		places[s.ID] = i
	}
	for _, found := range a.listing.Segments() {
		if !found.Deletes || !partitions[found.Partition] {
			continue
		}
		isL0 := unmarked && !found.Rows
		place, listed := places[found.ID]
		switch {
		case !listed && (isL0 || leftBehind):
			segments = append(segments, binlog.Segment{ID: found.ID, Partition: found.Partition, DeletesOnly: true})
		case listed && isL0 && segments[place].Rows == 0: // with rows, it is a data segment whose binlogs are lost
			segments[place].DeletesOnly = true
		}
	}
	return segments
}
