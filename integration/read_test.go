package integration

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

// agreeWithMilvus compares both read paths with Milvus's own Query and count(*).
func agreeWithMilvus(t *testing.T, server *harness.Server, c *harness.Collection) []harness.Row {
	t.Helper()
	got := server.Rows(c.Name, client.ReadOptions{Database: c.Database, Method: "storage"})
	want := c.Query("")
	harness.SameRows(t, got, want, "id")
	harness.SameRows(t, server.Rows(c.Name, client.ReadOptions{Database: c.Database, Method: "query"}), want, "id")
	if count := c.Count(); count != int64(len(got)) {
		t.Fatalf("read %d rows, and count(*) is %d", len(got), count)
	}
	return got
}

func TestReadEveryTypeThroughChanges(t *testing.T) {
	t.Parallel()
	for name, fields := range map[string][]*schema.Field{
		"int key":  append(everyScalar(), intKey(), floatVector(12)),
		"text key": append(everyScalar(), textKey(), &schema.Field{Name: "bits", Type: schema.BinaryVector, Dim: 24}),
		"partition key": {
			intKey(), {Name: "tenant", Type: schema.VarChar, MaxLength: 100, PartitionKey: true}, floatVector(4),
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			env := harness.On(t, harness.S3, harness.Folder)
			server, r := env.Server(t), seeded(1)
			c := env.ReserveIn(t, env.Database(t)).Create(fields...)
			rows := randomRows(r, fields, 0, 1500)
			c.Insert("", rows)
			neverLoaded := server.Rows(c.Name, client.ReadOptions{Database: c.Database, Method: "storage"})
			harness.SameRows(t, neverLoaded, rows, "id")

			c.Load()
			c.Delete("", rows[100:400])
			c.Insert("", randomRows(r, fields, 350, 400))
			if name != "partition key" { // which 2.3 cannot upsert
				c.Upsert("", randomRows(r, fields, 1400, 1600))
			}
			before := agreeWithMilvus(t, server, c)

			uncompacted := c.Segments()
			harness.Eventually(t, "the segments to be compacted", func() bool {
				c.Compact()
				isOld := func(s *milvuspb.PersistentSegmentInfo) bool {
					return s.GetSegmentID() == uncompacted[0].GetSegmentID()
				}
				return !slices.ContainsFunc(c.Segments(), isOld) ||
					len(uncompacted) == 1
			})
			harness.SameRows(t, agreeWithMilvus(t, server, c), before, "id")
		})
	}
}

func TestReadAutoIDAndRepeatedKeys(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Folder)
	server, r := env.Server(t), seeded(2)
	auto := []*schema.Field{{Name: "id", Type: schema.Int64, PrimaryKey: true, AutoID: true}, floatVector(4)}
	generated := env.Reserve(t).Create(auto...)
	generated.Insert("", randomRows(r, auto, 0, 50))

	twice := env.Reserve(t).Create(plainFields(4)...)
	first, second := randomRows(r, plainFields(4), 0, 96), randomRows(r, plainFields(4), 0, 5)
	twice.Insert("", first)
	twice.Insert("", second)

	agreeWithMilvus(t, server, generated.Load())
	got := server.Rows(twice.Name, client.ReadOptions{Columns: []string{"id", "VarChar", "vec", "_timestamp"}})
	if count := twice.Load().Count(); count != 101 || len(got) != 101 {
		t.Fatalf("read %d rows, count(*) is %d, and 101 were inserted", len(got), count)
	}
	byAge := func(a, b harness.Row) int { return int(a["_timestamp"].(int64) - b["_timestamp"].(int64)) }
	slices.SortStableFunc(got, byAge)
	harness.SameRows(t, harness.Only(got[:96], "id", "VarChar", "vec"), first, "id")
	harness.SameRows(t, harness.Only(got[96:], "id", "VarChar", "vec"), second, "id")
	if rows := server.Rows(twice.Name, fromQuery); len(rows) != 96 {
		t.Fatalf("the query path gave %d rows for 96 keys", len(rows))
	}
}

func fieldsOpened(server *harness.Server) []int64 {
	var ids []int64
	for _, key := range server.Opened() {
		id, err := strconv.ParseInt(path.Base(path.Dir(key)), 10, 64)
		if err == nil && strings.Contains(key, "insert_log") {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func TestReadChoosesRowsAndColumns(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Folder)
	server, r, fields := env.Server(t), seeded(3), plainFields(16)
	c := env.Reserve(t).Create(fields...)
	rows := randomRows(r, fields, 0, 900)
	for i, name := range []string{"red", "blue", "gone"} {
		c.CreatePartition(name)
		c.Insert(name, rows[300*i:300*(i+1)])
	}
	c.Delete("red", slices.Concat(rows[:10], rows[300:310])) // the second ten are blue, and stay
	c.Flush()
	request := &milvuspb.DropPartitionRequest{CollectionName: c.Name, PartitionName: "gone"}
	_, err := env.RPC.DropPartition(env.Context(), request)
	check.OK(t, err)
	live := rows[10:600]
	read := func(change func(*client.ReadOptions)) []harness.Row {
		options := fromFlushed
		change(&options)
		return server.Rows(c.Name, options)
	}

	harness.SameRows(t, read(func(*client.ReadOptions) {}), live, "id")
	harness.SameRows(t, read(func(o *client.ReadOptions) { o.Partitions = []string{"blue"} }), rows[300:600], "id")
	harness.SameRows(t, read(func(o *client.ReadOptions) { o.Compression = "zstd" }), live, "id")
	harness.SameRows(t, read(func(o *client.ReadOptions) { o.Compression = "lz4" }), live, "id")
	harness.SameRows(t, read(func(o *client.ReadOptions) { o.Limit = 5000 }), live, "id")
	if got := read(func(o *client.ReadOptions) { o.Limit = 333 }); len(got) != 333 {
		t.Fatalf("a limit of 333 gave %d rows", len(got))
	}

	partitionOf := map[int64]int64{}
	for _, s := range c.Segments() {
		partitionOf[s.GetSegmentID()] = s.GetPartitionID()
	}
	for _, row := range read(func(o *client.ReadOptions) { o.Columns = []string{"_partition_id", "_segment_id"} }) {
		if partitionOf[row["_segment_id"].(int64)] != row["_partition_id"] {
			t.Fatalf("Milvus has no segment and partition %v", row)
		}
	}

	server.Opened()
	keysAlone := read(func(o *client.ReadOptions) { o.Columns = []string{"id"} })
	harness.SameRows(t, keysAlone, harness.Only(live, "id"), "id")
	if count, err := server.Count(context.Background(), c.Name, fromFlushed); err != nil || count != int64(len(live)) {
		t.Fatalf("counted %d rows of %d: %v", count, len(live), err)
	}
	if got := read(func(o *client.ReadOptions) { o.Filter = "id < 0" }); len(got) != 0 {
		t.Fatalf("no key is negative, but %d rows came", len(got))
	}
	keysAndTimes := []int64{1, 100}
	if env.Has(t, standin.StorageV2) {
		keysAndTimes = []int64{0, 1} // the groups of scalars
	}
	if opened := fieldsOpened(server); !slices.Equal(opened, keysAndTimes) {
		t.Fatalf("keys, a count and a filter that leaves no row fetched fields %v", opened)
	}

	alias := harness.UniqueName()
	_, err = env.RPC.CreateAlias(env.Context(), &milvuspb.CreateAliasRequest{CollectionName: c.Name, Alias: alias})
	check.OK(t, err)
	harness.SameRows(t, server.Rows(alias, fromStorage), live, "id")
	_, err = env.RPC.DropAlias(env.Context(), &milvuspb.DropAliasRequest{Alias: alias})
	check.OK(t, err)
}

func TestReadFlushesOnlyWhenStrong(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Folder)
	server, ctx := env.Server(t), context.Background()
	c := env.Reserve(t).Create(plainFields(4)...)

	reader, err := server.Read(ctx, c.Name, client.ReadOptions{})
	check.OK(t, err)
	if got := fmt.Sprint(reader.Schema().Field(2).Type); got != "fixed_size_list<item: float32, nullable>[4]" {
		t.Fatalf("an empty collection's vector has type %s", got)
	}
	if rows, err := harness.Collect(reader); err != nil || len(rows) != 0 {
		t.Fatalf("an empty collection gave %d rows: %v", len(rows), err)
	}

	rows := randomRows(seeded(4), plainFields(4), 0, 20)
	c.Insert("", rows)
	_, err = server.Schema(ctx, c.Name, client.ReadOptions{})
	check.OK(t, err)
	listed, err := server.List(ctx)
	check.OK(t, err)
	isOurs := func(l client.Collection) bool { return l.Name == c.Name && l.Schema.NumFields() == 3 }
	if !slices.ContainsFunc(listed, isOurs) {
		t.Fatalf("%s is not among %v", c.Name, listed)
	}
	if got := server.Rows(c.Name, fromFlushed); len(got) != 0 || len(c.Segments()) != 0 {
		t.Fatalf("a schema, a list or a flushed read flushed: %d rows are on storage", len(got))
	}
	harness.SameRows(t, server.Rows(c.Name, client.ReadOptions{}), rows, "id")
	if c.Loaded() || len(server.Warnings()) > 0 {
		t.Fatal("the read loaded the collection, or fell back")
	}
}

func TestReadRefusesBadCommands(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Folder)
	server := env.Server(t)
	c := env.Reserve(t).Create(plainFields(4)...)
	for _, bad := range []struct {
		collection string
		options    client.ReadOptions
		code       codes.Code
		mentions   []string
	}{
		{"no_such", client.ReadOptions{}, codes.NotFound, []string{`collection "no_such" does not exist`}},
		{c.Name, client.ReadOptions{Database: "no_such"}, codes.NotFound, []string{`database "no_such"`}},
		{
			c.Name,
			client.ReadOptions{Columns: []string{"vect"}},
			codes.NotFound,
			[]string{`no column "vect"`, "id, VarChar, vec"},
		},
		{
			c.Name,
			client.ReadOptions{Columns: []string{"id", "id"}},
			codes.InvalidArgument,
			[]string{`"id" is named twice`},
		},
		{
			c.Name,
			client.ReadOptions{Partitions: []string{"p"}},
			codes.NotFound,
			[]string{`no partition "p"`, "_default"},
		},
		{c.Name, client.ReadOptions{Method: "fast"}, codes.InvalidArgument, []string{`"method"`, `"fast"`}},
		{c.Name, client.ReadOptions{Filter: "size > 1"}, codes.NotFound, []string{`"size"`}},
		{
			c.Name,
			client.ReadOptions{Filter: "id % 2 == 0", Method: "storage"},
			codes.Unimplemented,
			[]string{"arithmetic"},
		},
		{c.Name, client.ReadOptions{Filter: "id % 2 == 0"}, codes.Unimplemented, []string{"arithmetic", "not loaded"}},
		{c.Name, client.ReadOptions{Method: "query"}, codes.FailedPrecondition, []string{"not loaded"}},
		{
			c.Name,
			client.ReadOptions{Method: "query", Columns: []string{"_timestamp"}},
			codes.Unimplemented,
			[]string{"_timestamp"},
		},
		{c.Name, client.ReadOptions{Backup: "b"}, codes.FailedPrecondition, []string{"--backups"}},
	} {
		_, err := harness.TryRows(server.Client, bad.collection, bad.options)
		harness.Refused(t, err, bad.code, bad.mentions...)
	}
}
