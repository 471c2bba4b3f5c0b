package integration

import (
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

func TestEightWritersCreateAtOnce(t *testing.T) {
	t.Parallel()
	env := harness.On(t, everyMilvus...)
	server, fields := env.Server(t), plainFields(4)
	o := client.WriteOptions{Create: &client.Create{PrimaryKey: "id", Load: true}}
	database := ""
	if env.Storage != "none" {
		database, o.Partition = harness.UniqueName(), "today"
		request := &milvuspb.DropDatabaseRequest{DbName: database}
		t.Cleanup(func() { _, _ = env.RPC.DropDatabase(env.Context(), request) })
	}
	c, rows := env.ReserveIn(t, database), randomRows(seeded(8), fields, 0, 800)
	bare := []arrow.Field{
		{Name: "id", Type: arrow.PrimitiveTypes.Int32},
		{Name: "VarChar", Type: textType},
		{Name: "vec", Type: doublesType},
	}
	var group errgroup.Group
	for i := range 8 {
		group.Go(func() error { return tryWrite(t, server, c, o, harness.RecordAs(bare, rows[100*i:][:100])) })
	}
	check.OK(t, group.Wait())
	holds(t, c, rows) // with no load of the test's own
}

func TestCreateAsTheCommandSays(t *testing.T) {
	t.Parallel()
	env := harness.On(t, realMilvus...)
	server, c := env.Server(t), env.Reserve(t)
	mustWrite(t, server, c, client.WriteOptions{Create: &client.Create{
		PrimaryKey: "sku",
		Vectors:    map[string]int{"vec": 2},
		Types:      map[string]string{"doc": "JSON"},
		Dynamic:    true,
		MaxLength: map[string]int{
			"sku":  10,
			"tags": 5,
		},
		MaxCapacity:  map[string]int{"tags": 3},
		PartitionKey: "shop",
		Shards:       2,
		Description:  "goods",
		Index: map[string]map[string]any{
			"vec": {"index_type": "HNSW", "metric_type": "IP", "M": 16, "efConstruction": 64},
		},
		Load: true,
	}}, harness.Table(
		t,
		col("sku", textType, `["a"]`),
		col("shop", arrow.PrimitiveTypes.Int32, `[4]`),
		col("vec", doublesType, `[[1,2]]`),
		col(
			"sizes",
			doublesType,
			`[[0.5]]`,
		),
		col("tags", arrow.ListOf(textType), `[["x"]]`),
		col("doc", textType, `["{\"a\":1}"]`),
	))

	got := c.Describe()
	want := *got
	want.Description, want.Shards, want.Fields = "goods", 2, []*schema.Field{
		{
			Name:       "sku",
			Type:       schema.VarChar,
			MaxLength:  10,
			PrimaryKey: true,
		},
		{Name: "shop", Type: schema.Int64, PartitionKey: true},
		floatVector(2),
		{Name: "sizes", Type: schema.Array, ElementType: schema.Double, MaxCapacity: 4096},
		{Name: "tags", Type: schema.Array, ElementType: schema.VarChar, MaxCapacity: 3, MaxLength: 5},
		{Name: "doc", Type: schema.JSON},
		{Name: schema.MetaName, Type: schema.JSON, Dynamic: true},
	}
	sameDesign(t, got, &want)
	holds(
		t,
		c,
		[]harness.Row{
			{
				"sku":   "a",
				"shop":  int64(4),
				"vec":   []float32{1, 2},
				"sizes": []any{0.5},
				"tags":  []any{"x"},
				"doc":   `{"a":1}`,
				"$meta": "{}",
			},
		},
	)
	if index := indexesOf(t, env, c)["vec"]; index["index_type"] != "HNSW" || index["metric_type"] != "IP" {
		t.Fatalf("the index is %v", index)
	}
}

// indexesOf returns each field's index parameters, with the index's name.
func TestLoadAddsThePartitionThatIsWrittenTo(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	fields := plainFields(2)
	c, rows := env.Reserve(t).Create(fields...), randomRows(seeded(25), fields, 0, 10)
	c.CreatePartition("hot")
	c.Index()
	request := &milvuspb.LoadPartitionsRequest{CollectionName: c.Name, PartitionNames: []string{"hot"}}
	_, err := env.RPC.LoadPartitions(env.Context(), request)
	check.OK(t, err)
	harness.Eventually(t, "a load", c.Loaded)
	loading := client.WriteOptions{Create: &client.Create{Load: true}}
	mustWrite(t, env.Server(t), c, loading, harness.Record(fields, rows))
	holds(t, c, rows)
}

func indexesOf(t *testing.T, env *harness.Env, c *harness.Collection) map[string]map[string]string {
	request := &milvuspb.DescribeIndexRequest{DbName: c.Database, CollectionName: c.Name}
	reply, err := env.RPC.DescribeIndex(env.Context(), request)
	check.OK(t, err)
	all := map[string]map[string]string{}
	for _, index := range reply.GetIndexDescriptions() {
		params := map[string]string{"name": index.GetIndexName()}
		for _, pair := range index.GetParams() {
			params[pair.GetKey()] = pair.GetValue()
		}
		all[index.GetFieldName()] = params
	}
	return all
}

func TestCreateSeveralVectors(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Lite3, harness.Lite2)
	server, c := env.Server(t), env.Reserve(t)
	mustWrite(
		t,
		server,
		c,
		client.WriteOptions{
			Create: &client.Create{PrimaryKey: "id", Vectors: map[string]int{"a": 0, "b": 3}, Load: true},
		},
		harness.Table(
			t,
			col("id", int64Type, `[1]`),
			col("a", doublesType, `[[1,2]]`),
			col("b", doublesType, `[[3,4,5]]`),
			col(
				"words",
				arrow.MapOf(int64Type, arrow.PrimitiveTypes.Float64),
				`[[{"key":9,"value":0.5},{"key":2,"value":1}]]`,
			),
		),
	)
	holds(
		t,
		c,
		[]harness.Row{
			{"id": int64(1), "a": []float32{1, 2}, "b": []float32{3, 4, 5}, "words": map[int64]float32{2: 1, 9: 0.5}},
		},
	)
}

func TestCreateRefusesWhatTheServerLacks(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Lite3, harness.Lite2)
	server := env.Server(t)
	record := harness.Table(
		t,
		col("id", int64Type, `[1]`),
		col("vec", doublesType, `[[1,2]]`),
		col("note", textType, `["a"]`),
	)
	code := codes.Unimplemented
	if env.Profile == harness.Lite3 { // which refuses by itself
		code = codes.FailedPrecondition
	}
	for says, feature := range map[string]struct {
		create  client.Create
		offered bool
	}{
		`"note"`: {
			client.Create{PrimaryKey: "id", Nullable: []string{"note"}},
			hasNulls(t, env),
		},
		"Float16": {
			client.Create{PrimaryKey: "id", Types: map[string]string{"vec": "Float16Vector"}},
			env.Profile == harness.Lite2 || env.Has(t, standin.HalfVectors),
		},
	} {
		c := env.Reserve(t)
		err := tryWrite(t, server, c, client.WriteOptions{Create: &feature.create}, record)
		if feature.offered {
			check.OK(t, err)
			holds(t, c.Load(), []harness.Row{{"id": int64(1), "vec": []float32{1, 2}, "note": "a"}})
			continue
		}
		if harness.Refused(t, err, code, says); exists(env, c) {
			t.Fatal("a refused write left a collection")
		}
	}
}

func TestAFailedCreateLeavesNothing(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, c := env.Server(t), env.Reserve(t)
	record := harness.Table(t, col("id", int64Type, `[1]`), col("vec", doublesType, `[[1,2]]`))
	badIndex := map[string]map[string]any{"vec": {"index_type": "NOSUCH"}}
	err := tryWrite(
		t,
		server,
		c,
		client.WriteOptions{Create: &client.Create{PrimaryKey: "id", Index: badIndex}},
		record,
	)
	if err == nil || exists(env, c) {
		t.Fatalf("a bad index was taken, or its collection is left: %v", err)
	}

	unsized := env.Reserve(t)
	mustWrite(t, server, unsized, client.WriteOptions{Create: &client.Create{PrimaryKey: "id"}}, record.NewSlice(0, 0))
	if warned(t, server.Warnings(), "was not created"); exists(env, unsized) {
		t.Fatal("a collection was made with no dimension")
	}
}

func copyOf(
	t *testing.T,
	env *harness.Env,
	server *harness.Server,
	source *harness.Collection,
	o client.WriteOptions,
	columns ...string,
) *harness.Collection {
	t.Helper()
	reader, err := server.Read(t.Context(), source.Name, client.ReadOptions{Columns: columns})
	check.OK(t, err)
	defer reader.Release()
	c := env.Reserve(t)
	o.Create = &client.Create{}
	_, err = server.Write(t.Context(), c.Name, reader, o)
	check.OK(t, err)
	return c.Load()
}

func TestCopyKeepsSchemaAndRows(t *testing.T) {
	t.Parallel()
	env := harness.On(t, everyMilvus...)
	fields, vectors := typesOf(env)
	fields = append(fields, textKey(), vectors[1])
	if env.Storage != "none" {
		tenant := &schema.Field{Name: "tenant", Type: schema.Int64, PartitionKey: true, Description: "who owns it"}
		fields = append(fields, tenant)
	}
	server, source, rows := env.Server(t), env.Reserve(t).Create(fields...), variedRows(seeded(9), fields, 0, 200)
	mustWrite(t, server, source, client.WriteOptions{}, harness.Record(fields, rows))
	c := copyOf(t, env, server, source.Load(), client.WriteOptions{})
	sameDesign(t, c.Describe(), source.Describe())
	holds(t, c, rows)
}

func TestCopyOfAutoID(t *testing.T) {
	t.Parallel()
	env := harness.On(t, realMilvus...)
	server, fields := env.Server(t), plainFields(2)
	fields[0].AutoID = true
	source := env.Reserve(t).Create(fields...)
	mustWrite(t, server, source, client.WriteOptions{}, harness.Record(fields, randomRows(seeded(10), fields, 0, 50)))
	rows := source.Load().Query("")

	kept := copyOf(t, env, server, source, client.WriteOptions{}, "id", "VarChar", "vec", "_timestamp")
	holds(t, kept, rows)
	stillAuto := env.Has(t, standin.KeepsGivenAutoIDs)
	if kept.Describe().Key().AutoID != stillAuto {
		t.Fatalf("the copy's auto ID should be %t", stillAuto)
	}
	if !stillAuto {
		warned(t, server.Warnings(), "auto ID off")
	}

	fresh := copyOf(t, env, server, source, client.WriteOptions{NewKeys: true})
	sameDesign(t, fresh.Describe(), source.Describe())
	copied := harness.Only(fresh.Query(""), "VarChar", "vec")
	harness.SameRows(t, copied, harness.Only(rows, "VarChar", "vec"), "VarChar")

	withKeys := harness.Record(fields, rows)
	err := tryWrite(t, server, source, client.WriteOptions{}, withKeys)
	harness.Refused(t, err, codes.InvalidArgument, "cannot keep the keys", "new_keys")
	err = tryWrite(t, server, source, client.WriteOptions{Mode: "upsert"}, withKeys)
	harness.Refused(t, err, codes.InvalidArgument, "auto ID")
	err = tryWrite(t, server, source, client.WriteOptions{Retry: true, NewKeys: true}, withKeys)
	harness.Refused(t, err, codes.FailedPrecondition, "cannot retry")
	mustWrite(t, server, source, client.WriteOptions{Mode: "delete"}, withKeys.NewSlice(0, 20))
	holds(t, source, rows[20:])
}
