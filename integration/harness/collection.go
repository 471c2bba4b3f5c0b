package harness

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/check"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

// Collection is a collection as Milvus's own API shows it. Its methods end the test on an error.
type Collection struct {
	Database, Name string
	Consistency    commonpb.ConsistencyLevel // for Create

	t   testing.TB
	env *Env
}

// UniqueName is a name that no other test uses.
func UniqueName() string { return "t_" + strings.ToLower(rand.Text()[:12]) }

// Reserve names a collection that does not exist yet, and drops it when the test ends.
func (e *Env) Reserve(t testing.TB) *Collection { return e.ReserveIn(t, "") }

// ReserveIn is Reserve in a database.
func (e *Env) ReserveIn(t testing.TB, database string) *Collection {
	c := &Collection{Database: database, Name: UniqueName(), t: t, env: e}
	t.Cleanup(func() {
		request := &milvuspb.DropCollectionRequest{DbName: c.Database, CollectionName: c.Name}
		_, _ = e.RPC.DropCollection(e.Context(), request)
	})
	return c
}

// Database creates a database, and drops it when the test ends.
func (e *Env) Database(t testing.TB) string {
	name := UniqueName()
	_, err := e.RPC.CreateDatabase(e.Context(), &milvuspb.CreateDatabaseRequest{DbName: name})
	check.OK(t, err)
	t.Cleanup(func() { _, _ = e.RPC.DropDatabase(e.Context(), &milvuspb.DropDatabaseRequest{DbName: name}) })
	return name
}

// Create makes a reserved collection. A field with Dynamic set turns dynamic fields on.
func (c *Collection) Create(fields ...*schema.Field) *Collection {
	c.t.Helper()
	wire, err := proto.Marshal((&schema.Collection{Name: c.Name, Fields: fields}).Proto())
	check.OK(c.t, err)
	request := &milvuspb.CreateCollectionRequest{
		DbName:           c.Database,
		CollectionName:   c.Name,
		Schema:           wire,
		ShardsNum:        1,
		ConsistencyLevel: c.Consistency,
	}
	if slices.ContainsFunc(fields, func(f *schema.Field) bool { return f.PartitionKey }) {
		request.NumPartitions, request.ShardsNum = 3, 2
	}
	_, err = c.env.RPC.CreateCollection(c.env.Context(), request)
	check.OK(c.t, err)
	return c
}

// Describe returns the collection's schema and settings.
func (c *Collection) Describe() *schema.Collection {
	c.t.Helper()
	request := &milvuspb.DescribeCollectionRequest{DbName: c.Database, CollectionName: c.Name}
	reply, err := c.env.RPC.DescribeCollection(c.env.Context(), request)
	check.OK(c.t, err)
	described, err := schema.FromDescription(c.Database, reply)
	check.OK(c.t, err)
	return described
}

// CreatePartition adds a partition.
func (c *Collection) CreatePartition(name string) {
	c.t.Helper()
	request := &milvuspb.CreatePartitionRequest{DbName: c.Database, CollectionName: c.Name, PartitionName: name}
	_, err := c.env.RPC.CreatePartition(c.env.Context(), request)
	check.OK(c.t, err)
}

// Insert sends rows in one request. The partition may be empty.
func (c *Collection) Insert(partition string, rows []Row) {
	c.t.Helper()
	_, err := c.env.RPC.Insert(c.env.Context(), &milvuspb.InsertRequest{
		DbName:         c.Database,
		CollectionName: c.Name,
		PartitionName:  partition,
		FieldsData:     FieldsData(c.Describe().Fields, rows),
		NumRows:        uint32(len(rows)),
	})
	check.OK(c.t, err)
}

// Upsert sends rows in one request. The partition may be empty.
func (c *Collection) Upsert(partition string, rows []Row) {
	c.t.Helper()
	_, err := c.env.RPC.Upsert(c.env.Context(), &milvuspb.UpsertRequest{
		DbName:         c.Database,
		CollectionName: c.Name,
		PartitionName:  partition,
		FieldsData:     FieldsData(c.Describe().Fields, rows),
		NumRows:        uint32(len(rows)),
	})
	check.OK(c.t, err)
}

// Delete removes the keys of these rows, from one partition or from all.
func (c *Collection) Delete(partition string, rows []Row) {
	c.t.Helper()
	key := c.Describe().Key().Name
	keys := convertAll(rows, func(row Row) string { return fmt.Sprintf("%#v", row[key]) })
	_, err := c.env.RPC.Delete(c.env.Context(), &milvuspb.DeleteRequest{
		DbName:         c.Database,
		CollectionName: c.Name,
		PartitionName:  partition,
		Expr:           key + " in [" + strings.Join(keys, ",") + "]",
	})
	check.OK(c.t, err)
}

// Eventually polls until done is true, and fails the test after some minutes.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(3 * time.Minute); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Flush waits until every write is on storage.
func (c *Collection) Flush() {
	c.t.Helper()
	rpc, ctx := c.env.RPC, c.env.Context()
	request := &milvuspb.FlushRequest{DbName: c.Database, CollectionNames: []string{c.Name}}
	reply, err := rpc.Flush(ctx, request, milvusrpc.Patiently)
	check.OK(c.t, err)
	Eventually(c.t, "a flush", func() bool {
		state, err := rpc.GetFlushState(ctx, &milvuspb.GetFlushStateRequest{
			DbName:         c.Database,
			CollectionName: c.Name,
			SegmentIDs:     reply.GetCollSegIDs()[c.Name].GetData(),
			FlushTs:        reply.GetCollFlushTs()[c.Name],
		})
		check.OK(c.t, err)
		return state.GetFlushed()
	})
}

// Segments lists the flushed segments.
func (c *Collection) Segments() []*milvuspb.PersistentSegmentInfo {
	c.t.Helper()
	rpc := c.env.RPC
	request := &milvuspb.GetPersistentSegmentInfoRequest{DbName: c.Database, CollectionName: c.Name}
	reply, err := rpc.GetPersistentSegmentInfo(c.env.Context(), request, milvusrpc.Patiently)
	check.OK(c.t, err)
	return reply.GetInfos()
}

// Compact asks for a compaction, and waits for whatever Milvus makes of it.
func (c *Collection) Compact() {
	c.t.Helper()
	rpc, ctx := c.env.RPC, c.env.Context()
	started, err := rpc.ManualCompaction(ctx, &milvuspb.ManualCompactionRequest{CollectionID: c.Describe().ID})
	check.OK(c.t, err)
	Eventually(c.t, "a compaction", func() bool {
		request := &milvuspb.GetCompactionStateRequest{CompactionID: started.GetCompactionID()}
		state, err := rpc.GetCompactionState(ctx, request)
		check.OK(c.t, err)
		return state.GetState() != commonpb.CompactionState_Executing
	})
}

// Alter sets properties.
func (c *Collection) Alter(properties map[string]string) {
	c.t.Helper()
	request := &milvuspb.AlterCollectionRequest{
		DbName:         c.Database,
		CollectionName: c.Name,
		Properties:     schema.Pairs(properties),
	}
	_, err := c.env.RPC.AlterCollection(c.env.Context(), request)
	check.OK(c.t, err)
}

// Index gives each vector field that has none the cheapest index.
func (c *Collection) Index() {
	c.t.Helper()
	rpc, ctx := c.env.RPC, c.env.Context()
	existing, _ := rpc.DescribeIndex(ctx, &milvuspb.DescribeIndexRequest{DbName: c.Database, CollectionName: c.Name})
	for _, f := range c.Describe().Fields {
		isOnField := func(d *milvuspb.IndexDescription) bool { return d.GetFieldName() == f.Name }
		if !schema.IsVector(f.Type) || slices.ContainsFunc(existing.GetIndexDescriptions(), isOnField) {
			continue
		}
		params := map[string]string{"index_type": "FLAT", "metric_type": "L2", "params": "{}"}
		switch f.Type {
		case schema.BinaryVector:
			params["index_type"], params["metric_type"] = "BIN_FLAT", "HAMMING"
		case schema.SparseVector:
			params["index_type"], params["metric_type"] = "SPARSE_INVERTED_INDEX", "IP"
		}
		_, err := rpc.CreateIndex(ctx, &milvuspb.CreateIndexRequest{
			DbName:         c.Database,
			CollectionName: c.Name,
			FieldName:      f.Name,
			IndexName:      f.Name,
			ExtraParams:    schema.Pairs(params),
		})
		check.OK(c.t, err)
	}
}

// Loaded reports whether the collection can be queried.
func (c *Collection) Loaded() bool {
	c.t.Helper()
	request := &milvuspb.GetLoadStateRequest{DbName: c.Database, CollectionName: c.Name}
	state, err := c.env.RPC.GetLoadState(c.env.Context(), request)
	check.OK(c.t, err)
	return state.GetState() == commonpb.LoadState_LoadStateLoaded
}

// Load indexes and loads the collection.
func (c *Collection) Load() *Collection {
	c.t.Helper()
	c.Index()
	request := &milvuspb.LoadCollectionRequest{DbName: c.Database, CollectionName: c.Name}
	_, err := c.env.RPC.LoadCollection(c.env.Context(), request)
	check.OK(c.t, err)
	Eventually(c.t, "a load", c.Loaded)
	return c
}

// TryQuery is a strong Query of a loaded collection. With no columns it returns all.
func (c *Collection) TryQuery(expression string, columns ...string) ([]Row, error) {
	return c.query(commonpb.ConsistencyLevel_Strong, expression, columns)
}

// QueryLoaded is TryQuery without the wait for recent writes, for rows that were flushed before the load.
func (c *Collection) QueryLoaded(expression string, columns ...string) ([]Row, error) {
	return c.query(commonpb.ConsistencyLevel_Eventually, expression, columns)
}

func (c *Collection) query(level commonpb.ConsistencyLevel, expression string, columns []string) ([]Row, error) {
	if columns == nil {
		columns = convertAll(c.Describe().Fields, func(f *schema.Field) string { return f.Name })
	}
	reply, err := c.env.RPC.Query(c.env.Context(), &milvuspb.QueryRequest{
		DbName: c.Database, CollectionName: c.Name, Expr: expression, OutputFields: columns, ConsistencyLevel: level,
		GuaranteeTimestamp: map[commonpb.ConsistencyLevel]uint64{commonpb.ConsistencyLevel_Eventually: 1}[level],
	}, milvusrpc.Patiently)
	return rowsOfFieldsData(reply.GetFieldsData()), err
}

// Query is TryQuery that must succeed. An empty expression matches every row.
func (c *Collection) Query(expression string, columns ...string) []Row {
	c.t.Helper()
	if key := c.Describe().Key(); expression == "" && key.Type == schema.VarChar {
		expression = key.Name + ` >= ""`
	} else if expression == "" {
		expression = key.Name + " <= 9223372036854775807"
	}
	rows, err := c.TryQuery(expression, columns...)
	check.OK(c.t, err)
	return rows
}

// Count is Milvus's count(*) of a loaded collection, which counts a key that was inserted twice as two.
func (c *Collection) Count() int64 {
	c.t.Helper()
	rows, err := c.TryQuery("", "count(*)")
	check.OK(c.t, err)
	return rows[0]["count(*)"].(int64)
}
