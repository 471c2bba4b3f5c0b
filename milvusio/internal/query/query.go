// Package query reads a collection through Milvus's Query, a range of primary keys at a time.
//
// It guarantees that the ranges of a plan cover every key once, that a range's pages do too, and that all are read at
// one timestamp where Milvus offers that. It never loads or releases a collection.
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
	"milvusflight/internal/schema"
)

// Milvus is the calls that a Query makes.
type Milvus interface {
	Query(context.Context, *pb.QueryRequest, ...grpc.CallOption) (*pb.QueryResults, error)
	AllocTimestamp(context.Context, *pb.AllocTimestampRequest, ...grpc.CallOption) (*pb.AllocTimestampResponse, error)
}

// Query is a read of a collection's rows.
type Query struct {
	Milvus     Milvus
	Collection *schema.Collection
	Read       protocol.Read
	Snapshot   uint64 // the timestamp that its Plan gave
}

func (q Query) expression(r Range) string {
	parts := r.conditions(q.Collection.Key())
	if narrowing := filter.Narrow(q.Collection, q.Read.Where); narrowing != "" {
		parts = append(parts, narrowing)
	}
	if q.Read.Filter != "" { // last, where Milvus wants functions such as random_sample
		parts = append(parts, "("+q.Read.Filter+")")
	}
	return strings.Join(parts, " and ")
}

// ask runs a query at the snapshot's timestamp. A limit of 0 is none.
func (q Query) ask(ctx context.Context, expression string, outputs []string, limit int) (*pb.QueryResults, error) {
	coll := q.Collection
	params := map[string]string{"iterator": "true"} // makes the guarantee timestamp the one that is read at
	if limit > 0 {
		params["limit"] = strconv.Itoa(limit)
	}
	request := &pb.QueryRequest{
		DbName: coll.Database, CollectionName: coll.Name, PartitionNames: q.Read.Partitions,
		Expr: expression, OutputFields: outputs, QueryParams: schema.Pairs(params),
		ConsistencyLevel: commonpb.ConsistencyLevel_Strong, GuaranteeTimestamp: q.Snapshot,
	}
	reply, err := q.Milvus.Query(ctx, request, milvusrpc.Patiently)
	if milvusrpc.IsNotLoaded(err) {
		return nil, fault.Precondition.Errorf("collection %q is not loaded, and a read never loads it (%w)",
			coll.Name, err)
	}
	return reply, err
}

func (q Query) count(ctx context.Context, r Range) (int64, error) {
	reply, err := q.ask(ctx, q.expression(r), []string{"count(*)"}, 0)
	for _, data := range reply.GetFieldsData() {
		if counts := data.GetScalars().GetLongData().GetData(); len(counts) == 1 {
			return counts[0], nil
		}
	}
	if err == nil {
		err = fmt.Errorf("Milvus returned no count for collection %q", q.Collection.Name)
	}
	return 0, err
}

// firstKeys returns up to limit keys of the range, in order. Milvus gives the lowest, but may leave some out where
// keys repeat, so they serve only as boundaries.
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
			strings.Join(r.conditions(key), " and "), q.Collection.Name)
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
