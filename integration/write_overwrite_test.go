package integration

import (
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/job"
	"milvusflight/internal/schema"
)

// alone fails if an overwrite has left anything in the collection's database.
func alone(t *testing.T, env *harness.Env, c *harness.Collection) {
	t.Helper()
	harness.Eventually(t, "the collection to be alone in its database", func() bool {
		reply, err := env.RPC.ShowCollections(env.Context(), &milvuspb.ShowCollectionsRequest{DbName: c.Database})
		check.OK(t, err)
		return slices.Equal(reply.GetCollectionNames(), []string{c.Name})
	})
}

func withAlias(t *testing.T, env *harness.Env, c *harness.Collection) *harness.Collection {
	alias := env.ReserveIn(t, c.Database)
	request := &milvuspb.CreateAliasRequest{DbName: c.Database, CollectionName: c.Name, Alias: alias.Name}
	_, err := env.RPC.CreateAlias(env.Context(), request)
	check.OK(t, err)
	t.Cleanup(func() {
		_, _ = env.RPC.DropAlias(env.Context(), &milvuspb.DropAliasRequest{DbName: c.Database, Alias: alias.Name})
	})
	return alias
}

func TestOverwriteKeepsAllButTheRows(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Folder, harness.Lite3)
	server, r := env.Server(t), seeded(20)
	fields := append(plainFields(4), &schema.Field{Name: schema.MetaName, Type: schema.JSON, Dynamic: true})
	c := env.ReserveIn(t, env.Database(t)).Create(fields...)
	c.CreatePartition("old")
	old, fresh := randomRows(r, fields, 0, 100), randomRows(r, fields, 50, 250)
	c.Insert("old", old)
	alias := withAlias(t, env, c)
	if env.Profile != harness.Lite3 {
		c.Alter(map[string]string{"collection.ttl.seconds": "86400"})
		request := &milvuspb.CreateIndexRequest{
			DbName:         c.Database,
			CollectionName: c.Name,
			FieldName:      "VarChar",
			IndexName:      "by_text",
		}
		_, err := env.RPC.CreateIndex(env.Context(), request)
		check.OK(t, err)
	}
	design, indexes := c.Load().Describe(), indexesOf(t, env, c)

	driver, record, cmd := server.Stock(), harness.Record(fields, fresh), writeTo(c)
	cmd.Overwrite = true
	cmd, err := driver.Begin(cmd, record.Schema())
	check.OK(t, err)
	one, err := driver.Put(cmd, record.NewSlice(0, 120))
	check.OK(t, err)
	two, err := driver.Put(cmd, record.NewSlice(120, 200))
	check.OK(t, err)
	holds(t, c, old)
	_, err = driver.Commit(cmd, one, two)
	check.OK(t, err)

	holds(t, c, fresh)
	holds(t, alias, fresh)
	sameDesign(t, c.Describe(), design)
	if got := indexesOf(t, env, c); !reflect.DeepEqual(got, indexes) {
		t.Fatalf("the indexes are %v, and were %v", got, indexes)
	}
	c.Insert("old", old[:1])
	_, err = driver.Commit(cmd, one, two)
	harness.Refused(t, err, codes.FailedPrecondition, "already been committed")

	mustWrite(t, server, alias, client.WriteOptions{Overwrite: true}, record.NewSlice(0, 0))
	holds(t, c, nil)
	alone(t, env, c)
}

func TestOverwriteKeepsWhichPartitionsAreLoaded(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, fields := env.Server(t), plainFields(2)
	c, record := env.Reserve(t).Create(fields...), harness.Record(fields, randomRows(seeded(21), fields, 0, 10))
	c.CreatePartition("hot")
	c.Index()
	loaded := func(partitions ...string) bool {
		request := &milvuspb.GetLoadStateRequest{CollectionName: c.Name, PartitionNames: partitions}
		reply, err := env.RPC.GetLoadState(env.Context(), request)
		check.OK(t, err)
		return reply.GetState() == commonpb.LoadState_LoadStateLoaded
	}
	if mustWrite(t, server, c, client.WriteOptions{Overwrite: true}, record); loaded() {
		t.Fatal("an overwrite loaded the collection")
	}
	request := &milvuspb.LoadPartitionsRequest{CollectionName: c.Name, PartitionNames: []string{"hot"}}
	_, err := env.RPC.LoadPartitions(env.Context(), request)
	check.OK(t, err)
	harness.Eventually(t, "a load", func() bool { return loaded("hot") })
	if mustWrite(t, server, c, client.WriteOptions{Overwrite: true}, record); !loaded("hot") || loaded("_default") {
		t.Fatal("an overwrite changed which partitions are loaded")
	}
}

func TestAFailedOverwriteChangesNothing(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Lite3)
	server, fields, r := env.Server(t), plainFields(2), seeded(22)
	c, old := env.ReserveIn(t, env.Database(t)).Create(fields...), randomRows(r, fields, 0, 50)
	c.Insert("", old)
	o := client.WriteOptions{Database: c.Database, Overwrite: true, MaxRequestRows: 10}
	good := harness.Record(fields, randomRows(r, fields, 100, 150))

	nullKey := randomRows(r, fields, 0, 1)
	nullKey[0]["id"] = nil
	err := tryWrite(t, server, c, o, good, harness.Record(fields, nullKey))
	harness.Refused(t, err, codes.InvalidArgument, "row 50", "is as it was")
	alone(t, env, c)

	broken := errors.New("the source broke")
	_, err = server.Write(t.Context(), c.Name, harness.Feed(good.Schema(), func(yield func(arrow.Record) bool) error {
		yield(good)
		harness.Eventually(t, "the replacement", func() bool {
			reply, _ := env.RPC.ShowCollections(env.Context(), &milvuspb.ShowCollectionsRequest{DbName: c.Database})
			return len(reply.GetCollectionNames()) == 2
		})
		return broken
	}), o)
	if !errors.Is(err, broken) {
		t.Fatal(err)
	}
	alone(t, env, c)

	driver, cmd := server.Stock(), writeTo(c)
	cmd.Overwrite = true
	cmd, err = driver.Begin(cmd, good.Schema())
	check.OK(t, err)
	_, err = driver.Put(cmd, good)
	check.OK(t, err)
	_, _, err = driver.Act("abort_write", cmd)
	check.OK(t, err)
	_, err = driver.Put(cmd, good) // a task that is late
	harness.Refused(t, err, codes.FailedPrecondition, "aborted")
	alone(t, env, c)
	holds(t, c.Load(), old)
}

func TestAbortUndoesASwapThatWasLeftHalfway(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	driver, fields := env.Server(t).Stock(), plainFields(2)
	c, rows := env.ReserveIn(t, env.Database(t)).Create(fields...), randomRows(seeded(24), fields, 0, 10)
	c.Insert("", rows)
	alias, cmd := withAlias(t, env, c), writeTo(c)
	cmd.Overwrite = true
	cmd, err := driver.Begin(cmd, harness.Record(fields, nil).Schema())
	check.OK(t, err)
	id, err := job.Parse(cmd.Job)
	check.OK(t, err)
	request := &milvuspb.AlterAliasRequest{DbName: c.Database, Alias: alias.Name, CollectionName: id.NewCollection()}
	_, err = env.RPC.AlterAlias(env.Context(), request)
	check.OK(t, err)
	renameCollection := &milvuspb.RenameCollectionRequest{
		DbName:    c.Database,
		NewDBName: c.Database,
		OldName:   c.Name,
		NewName:   id.OldCollection(),
	}
	_, err = env.RPC.RenameCollection(env.Context(), renameCollection)
	check.OK(t, err)

	_, _, err = driver.Act("abort_write", cmd)
	check.OK(t, err)
	alone(t, env, c)
	holds(t, c.Load(), rows)
	holds(t, alias, rows)
}

func TestOverwriteOfAMissingCollectionCreatesIt(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Lite3)
	server, fields := env.Server(t), plainFields(2)
	c, rows := env.Reserve(t), randomRows(seeded(23), fields, 0, 10)
	overwriting := client.WriteOptions{Overwrite: true, Create: &client.Create{Load: true}}
	mustWrite(t, server, c, overwriting, harness.Record(fields, rows))
	holds(t, c, rows)
}
