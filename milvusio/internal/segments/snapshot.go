package segments

import (
	"context"
	"slices"

	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
)

// longestFlight is far more than a write takes from its timestamp to its segment.
const longestFlight = 10 * 60 * 1000 << logicalBits

// checkSnapshot refuses a segment list that does not show the collection as it was at the flush.
// Other writers can spoil it in two ways, both of which would lose the rows that they upserted.
func (a *attempt) checkSnapshot(ctx context.Context) error {
	if a.flushed.Timestamp == 0 {
		return nil
	}
	unread := a.unreadSegments()
	ended, err := a.checkNoneInFlight(ctx, unread.later)
	if err != nil || len(unread.gone) == 0 {
		return err
	}
	// Any of the others may be a successor that was compacted in its turn: the ID of a compaction's result can be lower
	// than those of its inputs. One that was compacted before the flush has only earlier deletes.
	for _, id := range slices.Concat(unread.gone, ended, unread.others) {
		if err := a.checkNoLateDeletes(ctx, id); err != nil {
			return err
		}
	}
	return nil
}

// unread is the segments that have rows on storage, and that Milvus does not list as whole.
type unread struct {
	gone   []int64 // were there at the flush
	later  []int64 // have a higher ID than any of those, as a segment that is still growing must
	others []int64
}

func (a *attempt) unreadSegments() (u unread) {
	whole, atFlush, newest := map[int64]bool{}, map[int64]bool{}, int64(0)
	for _, info := range a.listed {
		whole[info.GetSegmentID()] = isWhole(info)
	}
	for _, id := range a.flushed.Segments {
		atFlush[id], newest = true, max(newest, id)
	}
	for _, found := range a.listing.Segments() {
		switch {
		case whole[found.ID] || !found.Rows:
		case atFlush[found.ID]:
			u.gone = append(u.gone, found.ID)
		case found.ID > newest:
			u.later = append(u.later, found.ID)
		default:
			u.others = append(u.others, found.ID)
		}
	}
	return u
}

// checkNoneInFlight: a write that was in flight at the flush can land in a later segment, which is not read.
// It returns those of the later segments that Milvus has finished writing.
func (a *attempt) checkNoneInFlight(ctx context.Context, later []int64) (ended []int64, err error) {
	listed := idsOf(a.listed)
	for _, id := range later {
		flushed, err := a.Catalog.AreFlushed(ctx, a.Collection, id)
		if flushed {
			ended = append(ended, id)
		}
		if _, wasSealed := slices.BinarySearch(listed, id); err == nil && (!flushed || wasSealed) {
			err = a.checkNoEarlyRows(ctx, id, 0)
		}
		if err != nil {
			return nil, err
		}
	}
	if len(ended) == 0 {
		return nil, nil
	}
	// One that has ended was compacted into what is listed, unless it ended since, which changes the list.
	again := *a
	if err := again.listSegments(ctx); err != nil || slices.Equal(wholeIDs(a.listed), wholeIDs(again.listed)) {
		return ended, err
	}
	since := a.flushed.Timestamp - min(longestFlight, a.flushed.Timestamp)
	for _, id := range ended {
		if err := a.checkNoEarlyRows(ctx, id, since); err != nil {
			return nil, err
		}
	}
	return ended, nil
}

func wholeIDs(infos []*pb.PersistentSegmentInfo) []int64 {
	isPartial := func(info *pb.PersistentSegmentInfo) bool { return !isWhole(info) }
	return idsOf(slices.DeleteFunc(slices.Clone(infos), isPartial))
}

// checkNoEarlyRows refuses a segment whose first row came between since and the flush.
func (a *attempt) checkNoEarlyRows(ctx context.Context, segment int64, since uint64) error {
	oldest, err := a.Files.OldestRow(ctx, a.listing, segment, a.Collection.Key())
	beingWritten := fault.Is(err, fault.DataLoss) // such a file looks cut off
	early := err == nil && since <= oldest && oldest <= a.flushed.Timestamp
	if beingWritten || early {
		return fault.Aborted.Errorf("a write to collection %q was in flight while it was flushed: %w",
			a.Collection.Name, errRace)
	}
	return err
}

// checkNoLateDeletes: a compaction applies every delete that it finds, those after the flush included.
func (a *attempt) checkNoLateDeletes(ctx context.Context, segment int64) error {
	newest, err := a.Files.NewestDelete(ctx, a.listing, segment)
	if fault.Is(err, fault.DataLoss) { // Milvus removes the files of compacted segments in time
		return fault.Aborted.Errorf("%w: %w", err, errRace)
	}
	if err == nil && newest > a.flushed.Timestamp {
		return fault.Aborted.Errorf("rows of collection %q were deleted and compacted away "+
			"while this read was being planned: %w", a.Collection.Name, errRace)
	}
	return err
}
