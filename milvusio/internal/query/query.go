// Package query reads a collection through Milvus's Query, a range of primary keys at a time.
//
// It guarantees that the ranges of a plan cover every key once, in every partition, and are read at one timestamp where
// Milvus offers that. It trusts no reply to be whole: pages are held to the keys that were listed, the end of a
// range to count(*), and its rows to the plan's count. It never loads or releases a collection.
package query

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc"

	"milvusflight/internal/fault"
	"milvusflight/internal/filter"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/catalog"
)

type option = grpc.CallOption

// Milvus is the calls that a Query makes.
type Milvus interface {
	Query(context.Context, *pb.QueryRequest, ...option) (*pb.QueryResults, error)
	AllocTimestamp(context.Context, *pb.AllocTimestampRequest, ...option) (*pb.AllocTimestampResponse, error)
	GetLoadState(context.Context, *pb.GetLoadStateRequest, ...option) (*pb.GetLoadStateResponse, error)
	GetPartitionStatistics(
		context.Context, *pb.GetPartitionStatisticsRequest, ...option,
	) (*pb.GetPartitionStatisticsResponse, error)
	GetPersistentSegmentInfo(
		context.Context, *pb.GetPersistentSegmentInfoRequest, ...option,
	) (*pb.GetPersistentSegmentInfoResponse, error)
	GetQuerySegmentInfo(
		context.Context, *pb.GetQuerySegmentInfoRequest, ...option,
	) (*pb.GetQuerySegmentInfoResponse, error)
}

// Catalog is what a Query needs of package catalog.
type Catalog interface {
	Partitions(context.Context, *schema.Collection) (catalog.Partitions, error)
	Flush(context.Context, *schema.Collection) (catalog.FlushPoint, error)
}

// Query is a read of a collection's rows. Once it is planned, Read and Snapshot are those of its Plan.
type Query struct {
	Milvus     Milvus
	Catalog    Catalog
	Release    release.Release
	Collection *schema.Collection
	Read       protocol.Read
	Snapshot   uint64

	PartitionNames []string // of all the collection's partitions, if the read uses that column
}

func (q Query) expression(r Range) string { return q.filtered(q.conditions(r)...) }

// filtered joins conditions on the key to the read's own.
func (q Query) filtered(parts ...string) string {
	if narrowing := filter.Narrow(q.Collection, q.Read.Where); narrowing != "" {
		parts = append(parts, narrowing)
	}
	if q.Read.Filter != "" { // last, where Milvus wants functions such as random_sample
		parts = append(parts, "("+q.Read.Filter+")")
	}
	return strings.Join(parts, " and ")
}

// request is a query at the snapshot's timestamp. A limit of 0 is none.
func (q Query) request(expression string, outputs []string, limit int) *pb.QueryRequest {
	params := map[string]string{"iterator": "true"} // makes the guarantee timestamp the one that is read at
	if limit > 0 {
		params["limit"] = strconv.Itoa(limit)
	}
	if q.Collection.ZoneName() != "" {
		params["timezone"] = "UTC"
	}
	return &pb.QueryRequest{
		DbName: q.Collection.Database, CollectionName: q.Collection.Name, PartitionNames: q.Read.Partitions,
		Expr: expression, OutputFields: outputs, QueryParams: schema.Pairs(params),
		ConsistencyLevel: commonpb.ConsistencyLevel_Strong, GuaranteeTimestamp: q.Snapshot,
	}
}

func (q Query) ask(ctx context.Context, expression string, outputs []string, limit int) (*pb.QueryResults, error) {
	reply, err := q.Milvus.Query(ctx, q.request(expression, outputs, limit), milvusrpc.Patiently)
	if milvusrpc.LacksLoadedField(err) {
		return nil, fault.Precondition.Errorf("collection %q was loaded without a field that this read needs: release "+
			`it and load all its fields, or leave that one out of "columns" and the filter (%w)`,
			q.Collection.Name, err)
	}
	if milvusrpc.IsNotLoaded(err) {
		return nil, fault.Precondition.Errorf("collection %q is not loaded, and a read never loads it (%w)",
			q.Collection.Name, err)
	}
	return reply, err
}

func (q Query) count(ctx context.Context, r Range) (int64, error) {
	return q.countWhere(ctx, q.expression(r))
}

func (q Query) countWhere(ctx context.Context, expression string) (int64, error) {
	reply, err := q.ask(ctx, expression, []string{"count(*)"}, 0)
	if rows, found := milvusrpc.CountIn(reply); found {
		return rows, nil
	}
	if err == nil {
		err = fmt.Errorf("Milvus returned no count for collection %q", q.Collection.Name)
	}
	return 0, err
}

// firstKeys returns up to limit keys of the range, in order. Milvus gives the lowest, but may stop early, and may
// leave some out where keys repeat.
func (q Query) firstKeys(ctx context.Context, r Range, limit int) ([]Key, error) {
	reply, err := q.ask(ctx, q.expression(r), []string{q.Collection.Key().Name}, limit)
	if err != nil {
		return nil, err
	}
	keys, err := q.keysOf(reply, r)
	slices.SortFunc(keys, Key.compare)
	return slices.Compact(keys), err
}

// keysOf returns the key of each row, and fails if the server misread the range.
func (q Query) keysOf(reply *pb.QueryResults, r Range) ([]Key, error) {
	key := q.Collection.Key()
	data := fieldDataOf(reply.GetFieldsData(), key.Name).GetScalars()
	var keys []Key
	for _, n := range data.GetLongData().GetData() {
		keys = append(keys, Key{Number: n})
	}
	for _, text := range data.GetStringData().GetData() {
		keys = append(keys, Key{Text: text})
	}
	if slices.ContainsFunc(keys, func(k Key) bool { return !r.contains(k) }) {
		return nil, fault.Unsupported.Errorf(
			"Milvus returned keys outside the range %.200s, so collection %q cannot be paged",
			strings.Join(q.conditions(r), " and "), q.Collection.Name)
	}
	return keys, nil
}

func fieldDataOf(all []*schemapb.FieldData, names ...string) *schemapb.FieldData {
	for _, data := range all {
		if slices.Contains(names, data.GetFieldName()) || data.GetIsDynamic() && names[0] == schema.MetaName {
			return data
		}
	}
	return nil
}
