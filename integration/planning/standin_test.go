// Package planning tests reads of what Milvus 2.4 to 2.6 store. None of them can be installed from a package, so a
// stand-in gives their answers, over files that they wrote or that package fixture writes in their layouts.
package planning

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

const (
	name                = "docs"
	red, blue, all      = int64(11), int64(12), int64(-1) // partitions
	now                 = uint64(1_800_000_000_000) << 18
	second              = uint64(1000) << 18
	collectionNotLoaded = 101
)

var (
	strong  = client.ReadOptions{Method: "storage"}
	flushed = client.ReadOptions{Method: "storage", Consistency: "flushed"}
)

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func plainFields() []*schema.Field {
	return []*schema.Field{
		{ID: 100, Name: "id", Type: schema.Int64, PrimaryKey: true}, {ID: 101, Name: "text", Type: schema.VarChar}, {ID: 102, Name: "vec", Type: schema.FloatVector, Dim: 4},
	}
}

type segment struct {
	*milvuspb.PersistentSegmentInfo
	inserts map[int64][]int64
	deltas  []int64
}

// standIn is a Milvus with one collection, which is never loaded. Change it only between reads.
type standIn struct {
	milvuspb.UnimplementedMilvusServiceServer
	fixture.Storage
	schema.Collection
	version    string
	partitions map[string]int64
	segments   []*segment
	flushAt    uint64
	noREST     bool
	importing  bool

	mu             sync.Mutex
	emptyLists     int // how often the next lists come back empty
	droppedLists   int // or fail, as when a compaction ends between Milvus's two lookups
	refusedFlushes int
	flushes        int
}

func newStandIn(t *testing.T, version string, fields []*schema.Field) *standIn {
	return &standIn{
		Storage: fixture.Storage{Root: t.TempDir(), Collection: 7}, Collection: schema.Collection{Name: name, Fields: fields},
		version: version, partitions: map[string]int64{"red": red, "blue": blue}, flushAt: now,
	}
}

// serve starts the stand-in, with gRPC and REST on one port as in Milvus, and a Flight server in front of it.
func (m *standIn) serve(t *testing.T) *harness.Server {
	rpc := grpc.NewServer()
	milvuspb.RegisterMilvusServiceServer(rpc, m)
	server := &http.Server{Protocols: &http.Protocols{}, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc") {
			rpc.ServeHTTP(w, r)
		} else {
			m.describeSegments(w, r)
		}
	})}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check.OK(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return (&harness.Env{MilvusURI: "http://" + listener.Addr().String(), Storage: m.Root}).Server(t)
}

// list returns a segment, adding it to those that Milvus lists.
func (m *standIn) list(partition, id int64) *segment {
	if i := slices.IndexFunc(m.segments, func(s *segment) bool { return s.SegmentID == id }); i >= 0 {
		return m.segments[i]
	}
	s := &segment{inserts: map[int64][]int64{}, PersistentSegmentInfo: &milvuspb.PersistentSegmentInfo{
		SegmentID: id, PartitionID: partition, CollectionID: m.Storage.Collection, State: commonpb.SegmentState_Flushed, Level: commonpb.SegmentLevel_L1,
	}}
	m.segments = append(m.segments, s)
	return s
}

// orphan writes a batch that Milvus does not record. What it leaves zero is the collection's, or long ago.
func (m *standIn) orphan(b fixture.Batch) map[int64]int64 {
	if b.Fields == nil {
		b.Fields = m.Fields
	}
	if b.Timestamp == 0 {
		b.Timestamp = now - 1000*second
	}
	return m.Write(b)
}

func (m *standIn) insert(b fixture.Batch) *segment {
	s := m.list(b.Partition, b.Segment)
	for folder, id := range m.orphan(b) {
		s.inserts[folder] = append(s.inserts[folder], id)
	}
	if s.NumRows += int64(len(b.Rows)); b.Writer == fixture.Packed {
		s.StorageVersion = 2
	}
	return s
}

// remove adds a deltalog to a segment, which is an L0 one unless it has rows.
func (m *standIn) remove(partition, id int64, deltalog []byte) *segment {
	s := m.list(partition, id)
	if s.deltas = append(s.deltas, m.WriteDeletes(partition, id, deltalog)); s.NumRows == 0 {
		s.Level = commonpb.SegmentLevel_L0
	}
	return s
}

func (m *standIn) take(counter *int) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	*counter--
	return *counter >= 0
}

func (m *standIn) GetVersion(context.Context, *milvuspb.GetVersionRequest) (*milvuspb.GetVersionResponse, error) {
	return &milvuspb.GetVersionResponse{Version: m.version}, nil
}

func (m *standIn) DescribeCollection(context.Context, *milvuspb.DescribeCollectionRequest) (*milvuspb.DescribeCollectionResponse, error) {
	return &milvuspb.DescribeCollectionResponse{CollectionID: m.Storage.Collection, Schema: m.Proto(), Properties: schema.Pairs(m.Properties)}, nil
}

func (m *standIn) ShowPartitions(context.Context, *milvuspb.ShowPartitionsRequest) (*milvuspb.ShowPartitionsResponse, error) {
	reply := &milvuspb.ShowPartitionsResponse{}
	for partition, id := range m.partitions {
		reply.PartitionNames, reply.PartitionIDs = append(reply.PartitionNames, partition), append(reply.PartitionIDs, id)
	}
	return reply, nil
}

func (m *standIn) Query(context.Context, *milvuspb.QueryRequest) (*milvuspb.QueryResults, error) {
	return &milvuspb.QueryResults{Status: &commonpb.Status{Code: collectionNotLoaded, Reason: "collection not loaded"}}, nil
}

func (m *standIn) AllocTimestamp(context.Context, *milvuspb.AllocTimestampRequest) (*milvuspb.AllocTimestampResponse, error) {
	return &milvuspb.AllocTimestampResponse{Timestamp: now}, nil
}

func (m *standIn) Flush(context.Context, *milvuspb.FlushRequest) (*milvuspb.FlushResponse, error) {
	if m.take(&m.refusedFlushes) {
		return &milvuspb.FlushResponse{Status: &commonpb.Status{Code: 8, Reason: "rate limit exceeded"}}, nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.flushes++
	var ids []int64
	for _, s := range m.segments {
		if s.Level != commonpb.SegmentLevel_L0 {
			ids = append(ids, s.SegmentID)
		}
	}
	return &milvuspb.FlushResponse{FlushCollSegIDs: map[string]*schemapb.LongArray{name: {Data: ids}}, CollFlushTs: map[string]uint64{name: m.flushAt}}, nil
}

func (m *standIn) GetFlushState(context.Context, *milvuspb.GetFlushStateRequest) (*milvuspb.GetFlushStateResponse, error) {
	return &milvuspb.GetFlushStateResponse{Flushed: true}, nil
}

func (m *standIn) GetPersistentSegmentInfo(context.Context, *milvuspb.GetPersistentSegmentInfoRequest) (*milvuspb.GetPersistentSegmentInfoResponse, error) {
	reply := &milvuspb.GetPersistentSegmentInfoResponse{}
	if m.take(&m.droppedLists) {
		reply.Status = &commonpb.Status{Code: 600, Reason: "segment not found"}
	} else if !m.take(&m.emptyLists) {
		for _, s := range m.segments {
			if s.State != commonpb.SegmentState_Dropped {
				reply.Infos = append(reply.Infos, s.PersistentSegmentInfo)
			}
		}
	}
	return reply, nil
}

func (m *standIn) GetCollectionStatistics(context.Context, *milvuspb.GetCollectionStatisticsRequest) (*milvuspb.GetCollectionStatisticsResponse, error) {
	var rows int64
	for _, s := range m.segments {
		rows += s.NumRows
	}
	return &milvuspb.GetCollectionStatisticsResponse{Stats: schema.Pairs(map[string]string{"row_count": strconv.FormatInt(rows, 10)})}, nil
}

func (m *standIn) ListImportTasks(context.Context, *milvuspb.ListImportTasksRequest) (*milvuspb.ListImportTasksResponse, error) {
	state := commonpb.ImportState_ImportCompleted
	if m.importing {
		state = commonpb.ImportState_ImportStarted
	}
	return &milvuspb.ListImportTasksResponse{Tasks: []*milvuspb.GetImportStateResponse{{Id: 55, State: state}}}, nil
}

func (m *standIn) describeSegments(w http.ResponseWriter, r *http.Request) {
	var request struct{ SegmentIDs []int64 }
	if m.noREST || r.URL.Path != "/v2/vectordb/segments/describe" || json.NewDecoder(r.Body).Decode(&request) != nil {
		http.NotFound(w, r)
		return
	}
	type object = map[string]any
	var infos []object
	for _, s := range m.segments {
		if slices.Contains(request.SegmentIDs, s.SegmentID) {
			var inserts []object
			for folder, ids := range s.inserts {
				inserts = append(inserts, object{"fieldID": folder, "logIDs": ids})
			}
			infos = append(infos, object{"segmentID": s.SegmentID, "insertLogs": inserts, "deltaLogs": []object{{"logIDs": s.deltas}}})
		}
	}
	_ = json.NewEncoder(w).Encode(object{"code": 0, "data": object{"segmentInfos": infos}})
}

func keysOf(rows []harness.Row) (keys []any) {
	for _, row := range rows {
		keys = append(keys, row["id"])
	}
	return keys
}
