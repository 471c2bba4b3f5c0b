package write

import (
	"context"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
	"milvusflight/milvusio/internal/catalog"
	"milvusflight/milvusio/internal/read"
)

// world is all that a Service reaches, in memory. Collection names are unique over its databases.
type world struct {
	Milvus // a call that is not expected panics
	grpc.ClientConnInterface
	t       *testing.T
	service *Service

	mu          sync.Mutex // for requests with rows, which go side by side
	databases   []string
	collections map[string]*held
	lastID      int64

	changes     []string // the calls that changed something, or were refused
	refusedAt   int      // the change to refuse, from 1
	watch       func()   // is called after each change
	afterFlush  func()   // is called between a flush's look and its answer
	losesReply  bool     // of the next insert
	arrivesLate bool     // that insert is stored only after the next request
	onItsWay    []int64
}

// held is a collection and the keys of its rows.
type held struct {
	schema.Collection
	partitions catalog.Partitions
	keys       []int64
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, collections: map[string]*held{}, watch: func() {}, afterFlush: func() {}}
	w.service = New(Config{Milvus: w, Catalog: worldCatalog{w}, Reader: w, Allocator: check.Allocator(t)})
	return w
}

// String lists the databases beside the default one, and each collection with its own partitions and its keys.
func (w *world) String() string {
	parts := slices.Clone(w.databases)
	for _, name := range slices.Sorted(maps.Keys(w.collections)) {
		c := w.collections[name]
		parts = append(parts, fmt.Sprint(name, c.partitions.Names(), slices.Sorted(slices.Values(c.keys))))
	}
	return strings.Join(parts, ", ")
}

func (w *world) is(want string) {
	w.t.Helper()
	if w.String() != want {
		w.t.Errorf("Milvus has %q, want %q, after %v", w, want, w.changes)
	}
}

func (w *world) change(call string, apply func()) (*commonpb.Status, error) {
	if w.changes = append(w.changes, call); len(w.changes) == w.refusedAt {
		return nil, fault.Invalid.Errorf("Milvus refused %s", call)
	}
	apply()
	w.watch()
	return nil, nil
}

func (w *world) Describe(_ context.Context, t protocol.Target) (*schema.Collection, error) {
	if c := w.collections[t.Collection]; c != nil {
		return new(c.Collection), nil
	}
	return nil, fault.NotFound.Errorf("no collection %q", t.Collection)
}

func (w *world) LookUp(ctx context.Context, t protocol.Target) (*schema.Collection, error) {
	coll, _ := w.Describe(ctx, t)
	return coll, nil
}

func (w *world) Partitions(_ context.Context, coll *schema.Collection) (catalog.Partitions, error) {
	return maps.Clone(w.collections[coll.Name].partitions), nil
}

// worldCatalog has the one call whose name Milvus has too.
type worldCatalog struct{ *world }

func (worldCatalog) Flush(context.Context, *schema.Collection) (catalog.FlushPoint, error) {
	return catalog.FlushPoint{}, nil
}

func (w *world) Databases(context.Context) ([]string, error) { return w.databases, nil }

func (w *world) Collections(context.Context, string) ([]string, error) {
	return slices.Collect(maps.Keys(w.collections)), nil
}

func (w *world) Plan(_ context.Context, cmd protocol.Read) (*read.Plan, error) {
	return &read.Plan{Tasks: []read.Task{{Read: cmd}}}, nil
}

// Run gives every row as stored after any job's start.
func (w *world) Run(_ context.Context, plan *read.Plan, visit func(arrow.Record) error) error {
	keys := w.collections[plan.Tasks[0].Read.Collection].keys
	times := slices.Repeat([]int64{2}, len(keys))
	return visit(script.Record(w.t, "id int64 "+jsonOf(keys), "at int64 "+jsonOf(times), "in int64 "+jsonOf(times)))
}

func (w *world) AllocTimestamp(
	context.Context, *pb.AllocTimestampRequest, ...option,
) (*pb.AllocTimestampResponse, error) {
	return &pb.AllocTimestampResponse{Timestamp: 1}, nil
}

func (w *world) Release(context.Context) (release.Release, error) {
	return release.Parse("v2.3.5"), nil
}

func (w *world) CreateDatabase(_ context.Context, r *pb.CreateDatabaseRequest, _ ...option) (*commonpb.Status, error) {
	return w.change("CreateDatabase", func() { w.databases = append(w.databases, r.GetDbName()) })
}

func (w *world) DropDatabase(context.Context, *pb.DropDatabaseRequest, ...option) (*commonpb.Status, error) {
	if len(w.collections) > 0 {
		return nil, fault.Precondition.Errorf("the database is not empty")
	}
	return w.change("DropDatabase", func() { w.databases = nil })
}

func (w *world) CreateCollection(
	_ context.Context, r *pb.CreateCollectionRequest, _ ...option,
) (*commonpb.Status, error) {
	design := &schemapb.CollectionSchema{}
	check.OK(w.t, proto.Unmarshal(r.GetSchema(), design))
	w.lastID++
	description := &pb.DescribeCollectionResponse{Schema: design, CollectionID: w.lastID}
	coll := check.Must(schema.FromDescription(r.GetDbName(), description))
	return w.change("CreateCollection", func() {
		w.collections[coll.Name] = &held{Collection: *coll, partitions: catalog.Partitions{}}
	})
}

func (w *world) DropCollection(_ context.Context, r *pb.DropCollectionRequest, _ ...option) (*commonpb.Status, error) {
	if w.collections[r.GetCollectionName()] == nil {
		return nil, nil
	}
	return w.change("DropCollection", func() { delete(w.collections, r.GetCollectionName()) })
}

func (w *world) RenameCollection(
	_ context.Context, r *pb.RenameCollectionRequest, _ ...option,
) (*commonpb.Status, error) {
	c := w.collections[r.GetOldName()]
	if c == nil {
		return nil, fault.NotFound.Errorf("no collection %q", r.GetOldName())
	}
	return w.change("RenameCollection", func() {
		delete(w.collections, c.Name)
		c.Name, w.collections[r.GetNewName()] = r.GetNewName(), c
	})
}

func (w *world) CreatePartition(
	_ context.Context, r *pb.CreatePartitionRequest, _ ...option,
) (*commonpb.Status, error) {
	w.lastID++
	partitions := w.collections[r.GetCollectionName()].partitions
	return w.change("CreatePartition", func() { partitions[r.GetPartitionName()] = w.lastID })
}

// Statistics leave out rows that are not flushed, which here is all of them.
var noRows = []*commonpb.KeyValuePair{{Key: "row_count", Value: "0"}}

func (w *world) GetCollectionStatistics(
	context.Context, *pb.GetCollectionStatisticsRequest, ...option,
) (*pb.GetCollectionStatisticsResponse, error) {
	return &pb.GetCollectionStatisticsResponse{Stats: noRows}, nil
}

// Flush names a segment for each row.
func (w *world) Flush(_ context.Context, r *pb.FlushRequest, _ ...option) (*pb.FlushResponse, error) {
	defer w.afterFlush()
	name := r.GetCollectionNames()[0]
	return &pb.FlushResponse{CollSegIDs: map[string]*schemapb.LongArray{name: {Data: w.collections[name].keys}}}, nil
}

// No collection is loaded, or has indexes, aliases or imports.

func (w *world) GetLoadState(context.Context, *pb.GetLoadStateRequest, ...option) (*pb.GetLoadStateResponse, error) {
	return &pb.GetLoadStateResponse{State: notLoaded}, nil
}

func (w *world) DescribeIndex(context.Context, *pb.DescribeIndexRequest, ...option) (*pb.DescribeIndexResponse, error) {
	return nil, nil
}

func (w *world) ListAliases(context.Context, *pb.ListAliasesRequest, ...option) (*pb.ListAliasesResponse, error) {
	return nil, nil
}

func (w *world) ListImportTasks(
	context.Context, *pb.ListImportTasksRequest, ...option,
) (*pb.ListImportTasksResponse, error) {
	return nil, nil
}

func (w *world) DescribeCollection(
	context.Context, *pb.DescribeCollectionRequest, ...option,
) (*pb.DescribeCollectionResponse, error) {
	return nil, nil
}

func (w *world) Conn() grpc.ClientConnInterface { return w }

func (w *world) CountRetry() {}

// Invoke takes an insert or an upsert. Keys are those of column "id", or for auto ID all 0.
func (w *world) Invoke(_ context.Context, method string, request, reply any, _ ...option) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	wire := check.Must(request.(encoding.CodecV2).Marshal(request))
	defer wire.Free()
	r := &pb.InsertRequest{}
	check.OrPanic(proto.Unmarshal(wire.Materialize(), r))
	keys := make([]int64, r.GetNumRows())
	for _, column := range r.GetFieldsData() {
		if column.GetFieldName() == "id" {
			keys = column.GetScalars().GetLongData().GetData()
		}
	}
	reply.(*pb.MutationResult).InsertCnt = int64(len(keys))

	call, c := path.Base(method), w.collections[r.GetCollectionName()]
	_, err := w.change(call, func() {
		if call == "Upsert" {
			c.keys = slices.DeleteFunc(c.keys, func(key int64) bool { return slices.Contains(keys, key) })
		}
		if w.losesReply && w.arrivesLate {
			w.onItsWay = keys
			return
		}
		c.keys, w.onItsWay = slices.Concat(c.keys, keys, w.onItsWay), nil
	})
	if w.losesReply {
		w.losesReply = false
		return fault.Unavailable.Errorf("%w", &milvusrpc.Error{Call: call, Reason: "the connection broke"})
	}
	return err
}

func jsonOf(numbers []int64) string { return strings.ReplaceAll(fmt.Sprint(numbers), " ", ",") }

// command is a write to the collection "docs", with these other keys.
func (w *world) command(keys string) (cmd protocol.Write) {
	check.OK(w.t, protocol.Parse([]byte(`{"collection": "docs", `+keys+`}`), &cmd))
	return cmd
}

func (w *world) rows(keys ...int64) arrow.Record {
	vectors := strings.Join(slices.Repeat([]string{"[1,2]"}, len(keys)), ",")
	return script.Record(w.t, "id int64 "+jsonOf(keys), "vec fixed_list<float32,2> ["+vectors+"]")
}

// badRow has the columns of rows, and a vector that Milvus cannot take.
func (w *world) badRow() arrow.Record {
	return script.Record(w.t, "id int64 [99]", "vec fixed_list<float32,2> [null]")
}

// stream writes the records as one stream.
func (w *world) stream(cmd protocol.Write, records ...arrow.Record) (protocol.Result, error) {
	writer, err := w.service.OpenWriter(w.t.Context(), cmd, records[0].Schema())
	if err != nil {
		return protocol.Result{}, err
	}
	for _, rec := range records {
		if err := writer.Write(rec); err != nil {
			return protocol.Result{}, err
		}
	}
	return writer.Close()
}

const createByID = `"create": {"primary_key": "id"}`

// withDocs makes "docs" with these keys, and forgets that it did.
func (w *world) withDocs(keys ...int64) *world {
	_, err := w.stream(w.command(createByID), w.rows(keys...))
	check.OK(w.t, err)
	w.changes = nil
	return w
}

// begin returns the command for the streams and the end of a new job.
func (w *world) begin(keys string) protocol.Write {
	cmd := w.command(keys)
	begun, err := w.service.Begin(w.t.Context(), cmd, w.rows().Schema())
	check.OK(w.t, err)
	cmd.Job = begun.Job
	return cmd
}

func (w *world) commit(cmd protocol.Write, results ...protocol.Result) (protocol.Result, error) {
	return w.service.Commit(w.t.Context(), protocol.Commit{Write: cmd, Results: results}, nil, nil)
}

func refusedWith(t *testing.T, err error, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !check.Mentions(err, phrase) {
			t.Errorf("got %v, want an error with %q", err, phrase)
		}
	}
}
