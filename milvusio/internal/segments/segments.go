// Package segments plans a storage read: which segments, files and deletes make up a collection.
//
// It proves that they are the collection. The segments are those that Milvus lists, never those that lie in the bucket;
// their files hold exactly the rows that Milvus counts; and after a flush they show the collection as it was at that
// moment. What it cannot prove, it refuses.
package segments

import (
	"context"
	"errors"
	"fmt"

	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"

	"milvusflight/binlog"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/catalog"
)

// maxAttempts bounds how often a plan that lost a race with other writers starts again.
const maxAttempts = 4

// errRace marks a plan that may succeed if it starts again.
var errRace = errors.New("try again")

type option = grpc.CallOption

// Milvus is the calls that a Planner makes.
type Milvus interface {
	GetPersistentSegmentInfo(
		context.Context, *pb.GetPersistentSegmentInfoRequest, ...option,
	) (*pb.GetPersistentSegmentInfoResponse, error)
	GetCollectionStatistics(
		context.Context, *pb.GetCollectionStatisticsRequest, ...option,
	) (*pb.GetCollectionStatisticsResponse, error)
	ListImportTasks(context.Context, *pb.ListImportTasksRequest, ...option) (*pb.ListImportTasksResponse, error)
	AllocTimestamp(context.Context, *pb.AllocTimestampRequest, ...option) (*pb.AllocTimestampResponse, error)
	REST(ctx context.Context, database, path string, request, data any) error
	CountRetry()
}

// Catalog is what a Planner needs of package catalog.
type Catalog interface {
	Partitions(context.Context, *schema.Collection) (catalog.Partitions, error)
	Flush(context.Context, *schema.Collection) (catalog.FlushPoint, error)
	AreFlushed(ctx context.Context, coll *schema.Collection, segments ...int64) (bool, error)
}

// Request is a read to plan.
type Request struct {
	Collection *schema.Collection // planning may correct the ID of its $meta
	Read       protocol.Read      // for its partitions and consistency
	Release    release.Release
	Files      *binlog.Reader
	Scan       *binlog.Scan // planning sets its Snapshot and Expired
}

// Plan is the segments of a read, and their files.
type Plan struct {
	Segments   []binlog.Segment
	Partitions catalog.Partitions // nil if the caller may not list them
	Layout     *binlog.Layout
	Reason     string // for the plan's report

	listing *binlog.Listing
}

// Planner plans reads of live collections.
type Planner struct {
	Milvus  Milvus
	Catalog Catalog
}

// Plan plans a read, and starts again if other writers spoil the attempt.
func (p Planner) Plan(ctx context.Context, request Request) (*Plan, error) {
	for attempts := 1; ; attempts++ {
		plan, err := (&attempt{Planner: p, Request: request}).plan(ctx)
		if deniedByMilvus := fault.Is(err, fault.Denied) && milvusrpc.AsError(err) != nil; deniedByMilvus {
			return nil, storageOnlyError{err}
		}
		if !errors.Is(err, errRace) || attempts == maxAttempts {
			return plan, err
		}
		p.Milvus.CountRetry()
	}
}

// attempt holds what one try at a plan learns.
type attempt struct {
	Planner
	Request

	flushed    catalog.FlushPoint // zero without a flush
	listed     []*pb.PersistentSegmentInfo
	listing    *binlog.Listing
	partitions catalog.Partitions
}

// plan follows the one safe order: flush, list the segments, and only then list their files.
func (a *attempt) plan(ctx context.Context) (plan *Plan, err error) {
	if err := a.flush(ctx); err != nil {
		return nil, err
	}
	a.Scan.Snapshot = a.flushed.Timestamp
	if a.Scan.Expired, err = a.expiry(ctx); err != nil {
		return nil, err
	}
	segments, err := a.liveSegments(ctx)
	if err != nil {
		return nil, err
	}
	if err := a.checkSnapshot(ctx); err != nil {
		return nil, err
	}
	if err := a.checkClustering(ctx, segments); err != nil {
		return nil, err
	}
	reason := "storage holds the " + countOf(segments) + " that Milvus lists"
	return a.findFiles(ctx, &Plan{Segments: segments, Partitions: a.partitions, Reason: reason, listing: a.listing})
}

func (a *attempt) flush(ctx context.Context) (err error) {
	if a.Read.Consistency != protocol.Strong {
		return nil
	}
	a.flushed, err = a.Catalog.Flush(ctx, a.Collection)
	if fault.Is(err, fault.Invalid, fault.Exhausted) { // an external collection, or a quota that forbids flushes
		return storageOnlyError{fmt.Errorf("a strong read of its files flushes collection %q first: %w",
			a.Collection.Name, err)}
	}
	if fault.Is(err, fault.Denied) {
		return storageOnlyError{fmt.Errorf(`a strong read of its files flushes collection %q first: `+
			`use "consistency": "flushed" (in Spark, milvus.read.consistency=flushed) `+
			`to read what is on storage without the Flush privilege: %w`, a.Collection.Name, err)}
	}
	return err
}

// storageOnlyError is Milvus's refusal of something that only the storage path needs.
type storageOnlyError struct{ error }

func (e storageOnlyError) Unwrap() error { return e.error }

// IsStorageOnly reports whether Milvus refused a plan something that the query path does without.
func IsStorageOnly(err error) bool { return errors.As(err, &storageOnlyError{}) }

// findFiles gives a plan its layout.
func (r Request) findFiles(ctx context.Context, plan *Plan) (_ *Plan, err error) {
	if err := r.findMeta(ctx, plan.listing); err != nil {
		return nil, err
	}
	plan.Layout, err = r.Files.Resolve(ctx, plan.listing, r.Scan, plan.Segments, r.Release.Has(release.AddedFields))
	if err != nil {
		return nil, err
	}
	return plan, nil
}

func countOf[Segment any](segments []Segment) string {
	if len(segments) == 1 {
		return "1 segment"
	}
	return fmt.Sprintf("%d segments", len(segments))
}
