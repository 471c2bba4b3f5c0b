package segments

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/binlog"
	"milvusflight/internal/check"
	"milvusflight/internal/fault"
	"milvusflight/internal/fixture"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
	"milvusflight/milvusio/internal/catalog"
)

const (
	collectionID     = 7
	defaultPartition = 8
	flushTime        = uint64(1_800_000_000_000) << logicalBits
)

// world is a collection's files, and what Milvus and the catalog say of them.
type world struct {
	Milvus
	fixture.Storage
	coll             *schema.Collection
	listed           []*pb.PersistentSegmentInfo
	atFlush          []int64
	partitionsHidden bool
	calls            []string
	afterFiles       func() // runs when the files have been listed; may be nil
}

func newWorld(t *testing.T) *world {
	key := &schema.Field{ID: 100, Name: "id", Type: schema.Int64, PrimaryKey: true}
	return &world{
		Storage: fixture.Storage{Root: t.TempDir(), Collection: collectionID},
		coll:    &schema.Collection{ID: collectionID, Name: "docs", Fields: []*schema.Field{key}},
	}
}

func (w *world) store(partition, segment int64) {
	rows := fixture.Rows(rand.New(rand.NewPCG(1, 2)), w.coll.Fields, 0, 3)
	w.Write(fixture.Batch{Partition: partition, Segment: segment, Fields: w.coll.Fields, Rows: rows, Timestamp: 5})
}

func (w *world) storeAndList(partition, segment int64) {
	w.store(partition, segment)
	w.listed = append(w.listed, &pb.PersistentSegmentInfo{
		CollectionID: collectionID, PartitionID: partition, SegmentID: segment,
		NumRows: 3, State: commonpb.SegmentState_Flushed,
	})
}

func (w *world) storeDelete(segment int64, at uint64) {
	w.WriteDeletes(defaultPartition, segment, fixture.Deltalog(fixture.JSON, at, int64(1)))
}

func (w *world) GetPersistentSegmentInfo(
	context.Context, *pb.GetPersistentSegmentInfoRequest, ...option,
) (*pb.GetPersistentSegmentInfoResponse, error) {
	w.calls = append(w.calls, "segments")
	return &pb.GetPersistentSegmentInfoResponse{Infos: w.listed}, nil
}

func (*world) ListImportTasks(
	context.Context, *pb.ListImportTasksRequest, ...option,
) (*pb.ListImportTasksResponse, error) {
	return nil, nil
}

func (*world) REST(context.Context, string, string, any, any) error { return errors.New("REST is off") }

func (*world) CountRetry() {}

func (w *world) Partitions(context.Context, *schema.Collection) (catalog.Partitions, error) {
	if w.partitionsHidden {
		return nil, fault.Denied.Errorf("permission deny")
	}
	return catalog.Partitions{"_default": defaultPartition}, nil
}

func (w *world) Flush(context.Context, *schema.Collection) (catalog.FlushPoint, error) {
	w.calls = append(w.calls, "flush")
	return catalog.FlushPoint{Timestamp: flushTime, Segments: w.atFlush}, nil
}

func (*world) AreFlushed(context.Context, *schema.Collection, ...int64) (bool, error) {
	return true, nil
}

// watched notes when the files of rows are listed.
type watched struct {
	store.Reader
	world *world
}

func (s watched) List(ctx context.Context, folder string) ([]store.Object, error) {
	if strings.HasPrefix(folder, "insert_log") {
		s.world.calls = append(s.world.calls, "files")
		if s.world.afterFiles != nil {
			defer s.world.afterFiles()
		}
	}
	return s.Reader.List(ctx, folder)
}

func (w *world) request(t *testing.T, version string) Request {
	return Request{
		Collection: w.coll,
		Read:       protocol.Read{Consistency: protocol.Strong},
		Release:    release.Parse(version),
		Files:      binlog.NewReader(watched{store.Folder(w.Root), w}, check.Allocator(t), binlog.NewDeleteCache(0)),
		Scan:       &binlog.Scan{Key: w.coll.Key(), Columns: w.coll.Fields},
	}
}

// plan prints the segments of a strong read, with a minus before those of deletes alone.
func (w *world) plan(t *testing.T, version string) (string, *binlog.Scan, error) {
	request := w.request(t, version)
	plan, err := Planner{Milvus: w, Catalog: w}.Plan(t.Context(), request)
	if err != nil {
		return "", nil, err
	}
	var ids []int64
	for _, s := range plan.Segments {
		ids = append(ids, map[bool]int64{false: s.ID, true: -s.ID}[s.DeletesOnly])
	}
	return fmt.Sprint(ids), request.Scan, nil
}

func TestSegmentsComeFromMilvusAndFilesAreListedLast(t *testing.T) {
	w := newWorld(t)
	w.store(defaultPartition, 19) // compacted away
	w.storeAndList(defaultPartition, 20)
	w.storeAndList(9, 21) // of a dropped partition
	w.atFlush = []int64{20, 21}
	got, scan, err := w.plan(t, "2.6.15")
	check.OK(t, err)
	if got != "[20]" || scan.Snapshot != flushTime || fmt.Sprint(w.calls) != "[flush segments segments files]" {
		t.Fatalf("planned %s at %d, by %v", got, scan.Snapshot, w.calls)
	}
}

func TestDeletesThatTheListDoesNotPointTo(t *testing.T) {
	w := newWorld(t)
	w.store(defaultPartition, 19)
	w.storeDelete(19, 6) // under a compacted segment
	w.storeAndList(defaultPartition, 20)
	w.storeDelete(30, 6) // under no rows
	for version, want := range map[string]string{
		"v2.3.5":                  "[-19 20 -30]",
		"v2.4.6":                  "[20 -30]",
		"master-20260807-954c4e7": "[-19 20 -30]",
		"07ab9c6":                 "[-19 20 -30]",
		"v2.4.7":                  "[20]",
	} {
		if got, _, err := w.plan(t, version); got != want {
			t.Errorf("%s reads %s: %v", version, got, err)
		}
	}
}

func TestALostRaceFlushesAgainAndThenGivesUp(t *testing.T) {
	w := newWorld(t)
	w.store(defaultPartition, 19)
	w.storeDelete(19, flushTime+1)
	w.storeAndList(defaultPartition, 20)
	w.atFlush = []int64{19}
	_, _, err := w.plan(t, "2.6.15")
	if flushes := strings.Count(fmt.Sprint(w.calls), "flush"); !fault.Is(err, fault.Aborted) || flushes != maxAttempts {
		t.Fatalf("after %d flushes: %v", flushes, err)
	}
}

// A data node draws the IDs of a compaction's results from a batch of its own, so they can be lower than their inputs'.
func TestADeleteIsSeenUnderASuccessorThatWasCompactedInItsTurn(t *testing.T) {
	for deletedAt, spoiled := range map[uint64]bool{flushTime: false, flushTime + 1: true} {
		w := newWorld(t)
		w.store(defaultPartition, 20)
		w.store(defaultPartition, 11)
		w.storeDelete(11, deletedAt)
		w.storeAndList(defaultPartition, 12)
		w.atFlush = []int64{20}
		if got, _, err := w.plan(t, "v2.3.5"); errors.Is(err, errRace) != spoiled {
			t.Errorf("a delete %d after the flush gives %s: %v", deletedAt-flushTime, got, err)
		}
	}
}

// Segment 21 is later than the flush's, is not listed as whole, and has ended when Milvus is asked about it.
func TestAWriteInFlightIsSeenThoughItsSegmentHasEndedSince(t *testing.T) {
	const sealed, flushed = commonpb.SegmentState_Sealed, commonpb.SegmentState_Flushed
	for name, c := range map[string]struct {
		rowsAt      uint64
		first, then states
		spoiled     bool
	}{
		"it was sealed":                  {flushTime, states{21: sealed}, nil, true},
		"it was growing":                 {flushTime, nil, states{21: flushed}, true},
		"it was growing and is gone":     {flushTime, nil, states{22: flushed}, true},
		"its rows came after the flush":  {flushTime + 1, states{21: sealed}, states{21: flushed}, false},
		"it had just been compacted":     {flushTime - 1, nil, nil, false},
		"it had been compacted long ago": {5, nil, states{22: flushed}, false},
	} {
		w := newWorld(t)
		w.storeAndList(defaultPartition, 20)
		w.atFlush = []int64{20}
		rows := fixture.Rows(rand.New(rand.NewPCG(1, 2)), w.coll.Fields, 0, 1)
		w.Write(
			fixture.Batch{
				Partition: defaultPartition,
				Segment:   21,
				Fields:    w.coll.Fields,
				Rows:      rows,
				Timestamp: c.rowsAt,
			},
		)
		list := func(more states) {
			w.listed = w.listed[:1:1]
			for id, state := range more {
				info := &pb.PersistentSegmentInfo{
					CollectionID: collectionID,
					PartitionID:  defaultPartition,
					SegmentID:    id,
					State:        state,
				}
				w.listed = append(w.listed, info)
			}
		}
		list(c.first)
		w.afterFiles = func() { list(c.then) }
		_, err := (&attempt{Planner: Planner{Milvus: w, Catalog: w}, Request: w.request(t, "v2.3.5")}).plan(t.Context())
		if errors.Is(err, errRace) != c.spoiled || err != nil && !c.spoiled {
			t.Errorf("%s: %v", name, err)
		}
	}
}

type states = map[int64]commonpb.SegmentState

func TestWithoutShowPartitionsOnlyPermanentOnesAreRead(t *testing.T) {
	w := newWorld(t)
	w.partitionsHidden = true
	w.storeAndList(defaultPartition, 20)
	if got, _, err := w.plan(t, "2.6.15"); got != "[20]" {
		t.Fatalf("the default partition gives %s: %v", got, err)
	}
	w.storeAndList(9, 21)
	if _, _, err := w.plan(t, "2.6.15"); !IsStorageOnly(err) {
		t.Fatalf("another partition gives %v", err)
	}
}

func TestATTLNeedsAReleaseThatTells(t *testing.T) {
	w := newWorld(t)
	w.coll.Properties = map[string]string{"collection.ttl.seconds": "60"}
	w.storeAndList(defaultPartition, 20)
	for version, want := range map[string]uint64{
		"2.5.12":                     0,
		"2.5.13":                     flushTime - 60_000<<logicalBits,
		"Compatible with Milvus 2.6": flushTime - 60_000<<logicalBits,
	} {
		if _, scan, err := w.plan(t, version); err != nil || scan.Expired != want {
			t.Errorf("%s scans %+v: %v", version, scan, err)
		}
	}
	for _, version := range []string{"Compatible with Milvus 2.5", "unknown-20260608-7ea6e3526"} {
		if _, _, err := w.plan(t, version); !fault.Is(err, fault.Unsupported) {
			t.Errorf("%s gives %v", version, err)
		}
	}
}
