package query

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// A query that names no partition gets the loaded ones, and no word of the rest. One that names a partition which is
// not loaded is refused. So where a collection has several, every query names them.

// partitionsToName returns the partitions that the read's queries name, all of which are loaded.
// It is for a collection of which some part is loaded. It warns in the cut if it cannot be sure.
func (q Query) partitionsToName(ctx context.Context, cut *Cut) ([]string, error) {
	if q.Collection.HasPartitionKey() { // it is loaded whole, and takes no names
		return q.Read.Partitions, nil
	}
	wanted := q.Read.Partitions
	all, err := q.Catalog.Partitions(ctx, q.Collection)
	switch {
	case err != nil && !fault.Is(err, fault.Denied, fault.Unsupported):
		return nil, err
	case wanted != nil:
	case fault.Is(err, fault.Denied):
		cut.Warnings = append(cut.Warnings, fmt.Sprintf("if collection %q has partitions that are not loaded, rows "+
			`of theirs may be missing: to be sure, grant ShowPartitions or name the "partitions" to read`,
			q.Collection.Name))
		return nil, q.checkUnnamedPartitions(ctx)
	case len(all) <= 1:
		return nil, nil
	default:
		wanted = all.Names()
	}
	unloaded, err := q.unloadedAmong(ctx, wanted)
	if err != nil {
		return nil, err
	}
	loaded := slices.DeleteFunc(slices.Clone(wanted), func(name string) bool { return slices.Contains(unloaded, name) })
	if len(loaded) == 0 {
		return nil, fault.Precondition.Errorf("partitions of collection %q are not loaded, and a read never loads "+
			"them: %.500s", q.Collection.Name, strings.Join(unloaded, ", "))
	}
	if unloaded = q.withoutEmpty(ctx, unloaded); len(unloaded) > 0 {
		return nil, fault.Precondition.Errorf("partitions of collection %q are not loaded, and a read never loads "+
			`them: %.500s. Load them, or read only those that are, by naming them in "partitions" `+
			"(--partitions; in Spark, milvus.partitions): %.500s",
			q.Collection.Name, strings.Join(unloaded, ", "), strings.Join(loaded, ","))
	}
	if err := q.awaitLoading(ctx, loaded); err != nil {
		return nil, err
	}
	return loaded, q.awaitServed(ctx, loaded, all)
}

// unloadedAmong asks by querying, which takes no other privilege, and halves the names until the refusal is of one.
func (q Query) unloadedAmong(ctx context.Context, names []string) ([]string, error) {
	q.Read.Partitions = names
	err := q.probe(ctx)
	switch {
	case !milvusrpc.IsNotLoaded(err):
		return nil, err
	case len(names) == 1:
		return names, nil
	}
	first, err := q.unloadedAmong(ctx, names[:len(names)/2])
	if err != nil {
		return nil, err
	}
	second, err := q.unloadedAmong(ctx, names[len(names)/2:])
	return slices.Concat(first, second), err
}

// probe is the cheapest query: for one key, with no wait for recent writes.
func (q Query) probe(ctx context.Context) error {
	request := q.request(q.among([]Key{{}}), []string{q.Collection.Key().Name}, 1)
	request.ConsistencyLevel = commonpb.ConsistencyLevel_Eventually
	_, err := q.Milvus.Query(ctx, request, milvusrpc.Patiently)
	return err
}

// withoutEmpty leaves out the partitions that surely have no rows, as _default often has none.
func (q Query) withoutEmpty(ctx context.Context, names []string) []string {
	if len(names) == 0 {
		return nil
	}
	mayBeEmpty := func(name string) bool { return q.countsNoRows(ctx, name) }
	withRows := slices.DeleteFunc(slices.Clone(names), mayBeEmpty)
	if len(withRows) > 0 || q.Read.Consistency == protocol.Flushed {
		return withRows
	}
	// Milvus counts only the rows that are flushed.
	if _, err := q.Catalog.Flush(ctx, q.Collection); err != nil {
		return names
	}
	return slices.DeleteFunc(names, mayBeEmpty)
}

func (q Query) countsNoRows(ctx context.Context, partition string) bool {
	request := &pb.GetPartitionStatisticsRequest{
		DbName: q.Collection.Database, CollectionName: q.Collection.Name, PartitionName: partition,
	}
	reply, err := q.Milvus.GetPartitionStatistics(ctx, request, milvusrpc.Patiently)
	return err == nil && schema.MapOf(reply.GetStats())["row_count"] == "0"
}

// storedRows returns the flushed rows of each partition that has some, deleted ones included. It takes no privilege,
// and is empty where Milvus lists no segments.
func (q Query) storedRows(ctx context.Context) (map[int64]int64, error) {
	request := &pb.GetPersistentSegmentInfoRequest{DbName: q.Collection.Database, CollectionName: q.Collection.Name}
	reply, err := q.Milvus.GetPersistentSegmentInfo(ctx, request, milvusrpc.Patiently)
	if fault.Is(err, fault.Denied, fault.Unsupported) {
		return nil, nil
	}
	rows := map[int64]int64{}
	for _, s := range reply.GetInfos() {
		if s.GetLevel() != commonpb.SegmentLevel_L0 && s.GetNumRows() > 0 {
			rows[s.GetPartitionID()] += s.GetNumRows()
		}
	}
	return rows, err
}

// checkUnnamedPartitions is for a caller who may not list them. It refuses if a partition has rows on storage and no
// loaded segment, unless Query counts all stored rows even so, as it does just after a flush.
func (q Query) checkUnnamedPartitions(ctx context.Context) error {
	coll := q.Collection
	unserved, err := q.storedRows(ctx)
	if len(unserved) == 0 || err != nil {
		return err
	}
	request := &pb.GetQuerySegmentInfoRequest{DbName: coll.Database, CollectionName: coll.Name}
	served, err := q.Milvus.GetQuerySegmentInfo(ctx, request, milvusrpc.Patiently)
	if fault.Is(err, fault.Denied, fault.Unsupported) {
		return nil
	} else if err != nil {
		return err
	}
	var stored int64
	for _, rows := range unserved {
		stored += rows
	}
	// The default partition takes the next ID after the collection's. Alone, it is what Query was found to serve.
	onlyDefault := len(unserved) == 1 && unserved[coll.ID+1] > 0
	for _, s := range served.GetInfos() {
		delete(unserved, s.GetPartitionID())
	}
	if len(unserved) == 0 || onlyDefault {
		return nil
	}
	q.Read = protocol.Read{}
	if rows, err := q.count(ctx, Range{}); err != nil || rows >= stored {
		return err
	}
	return fault.Precondition.Errorf("collection %q has rows in partitions that do not seem to be loaded, with the "+
		`IDs %.500s. To be sure takes the ShowPartitions privilege, or naming what to read in "partitions" `+
		"(--partitions; in Spark, milvus.partitions)", coll.Name, fmt.Sprint(slices.Sorted(maps.Keys(unserved))))
}
