package integration

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// onRealAndLatest runs a test on the real services, and on a stand-in for the latest release.
func onRealAndLatest(t *testing.T, test func(*testing.T, *harness.Env)) {
	t.Parallel()
	t.Run("real", func(t *testing.T) {
		t.Parallel()
		test(t, harness.On(t, harness.S3, harness.Lite3))
	})
	t.Run("stand-in", func(t *testing.T) {
		t.Parallel()
		env, _ := harness.StandIn(t, standin.Config{Release: "3.0.0"})
		test(t, env)
	})
}

func noted(t *testing.T, notes string) arrow.Record {
	return harness.Table(t,
		col("id", int64Type, `[1, 2]`), col("note", arrow.BinaryTypes.String, notes),
		col("vec", doublesType, `[[1, 2], [3, 4]]`))
}

const goodNotes, badNotes = `["a", "b"]`, `["a", null]`

func hasDatabase(t *testing.T, env *harness.Env, name string) bool {
	reply, err := env.RPC.ListDatabases(env.Context(), &milvuspb.ListDatabasesRequest{})
	check.OK(t, err)
	return slices.Contains(reply.GetDbNames(), name)
}

func hasPartition(t *testing.T, env *harness.Env, c *harness.Collection, name string) bool {
	request := &milvuspb.ShowPartitionsRequest{DbName: c.Database, CollectionName: c.Name}
	reply, err := env.RPC.ShowPartitions(env.Context(), request)
	check.OK(t, err)
	return slices.Contains(reply.GetPartitionNames(), name)
}

func abort(t *testing.T, driver harness.Stock, cmd protocol.Write) {
	t.Helper()
	_, _, err := driver.Act("abort_write", cmd)
	check.OK(t, err)
}

// creating is a command whose collection is made at once, or for a dimension of 0 by the first row.
func creating(c *harness.Collection, dim int) protocol.Write {
	cmd := writeTo(c)
	cmd.Create = &protocol.Create{PrimaryKey: "id", Vectors: map[string]int{"vec": dim}}
	return cmd
}

func TestAWriteThatStoredNothingLeavesNothing(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		driver, bad := env.Server(t).Stock(), noted(t, badNotes)
		for _, dim := range []int{0, 2} {
			for _, overwrite := range []bool{false, true} {
				cmd := creating(env.ReserveIn(t, harness.UniqueName()), dim)
				cmd.Partition, cmd.Overwrite = "hot", overwrite
				_, err := driver.Put(cmd, bad)
				harness.Refused(t, err, codes.InvalidArgument, "nullable")
				if hasDatabase(t, env, cmd.Database) {
					t.Fatalf("a lone stream left its database: %+v: %v", cmd, err)
				}

				cmd, err = driver.Begin(cmd, bad.Schema())
				check.OK(t, err)
				_, err = driver.Put(cmd, bad)
				harness.Refused(t, err, codes.InvalidArgument, "nullable")
				abort(t, driver, cmd)
				if abort(t, driver, cmd); hasDatabase(t, env, cmd.Database) {
					t.Fatalf("a job left its database: %+v", cmd)
				}
			}
		}
	})
}

func TestAFailedWriteLeavesNoEmptyPartitionAndDropsNoOther(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		driver := env.Server(t).Stock()
		for _, load := range []bool{false, true} {
			c := env.Reserve(t)
			cmd := creating(c, 2)
			cmd.Partition, cmd.Create.Load = "kept", load
			_, err := driver.Put(cmd, noted(t, goodNotes))
			check.OK(t, err)

			cmd.Partition = "new"
			_, err = driver.Put(cmd, noted(t, badNotes))
			if harness.Refused(t, err, codes.InvalidArgument, "nullable"); hasPartition(t, env, c, "new") {
				t.Fatalf("the partition is left: %v", err)
			}

			cmd.Partition = "shared"
			job, err := driver.Begin(cmd, noted(t, goodNotes).Schema())
			check.OK(t, err)
			c.CreatePartition("shared")
			c.Insert("shared", []harness.Row{{"id": int64(7), "note": "c", "vec": []float32{1, 2}}})
			abort(t, driver, job)
			counts(t, c.Load(), 3)
		}
	})
}

func TestAnAbortDropsNothingThatIsInUseOrAnothers(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		driver, good := env.Server(t).Stock(), noted(t, goodNotes)
		begin := func(dim int) (*harness.Collection, protocol.Write) {
			c := env.Reserve(t)
			cmd, err := driver.Begin(creating(c, dim), good.Schema())
			check.OK(t, err)
			return c, cmd
		}
		for _, dim := range []int{0, 2} { // a task fails and is tried again, and then the job is given up
			c, cmd := begin(dim)
			_, err := driver.Put(cmd, noted(t, badNotes))
			if harness.Refused(t, err, codes.InvalidArgument, "nullable"); !exists(env, c) {
				t.Fatal("a task dropped its job's collection")
			}
			cmd.Retry = true
			_, err = driver.Put(cmd, good)
			check.OK(t, err)
			abort(t, driver, cmd)
			counts(t, c.Load(), 2)
		}

		c, cmd := begin(2) // another writer stores rows
		_, err := driver.Put(writeTo(c), good)
		check.OK(t, err)
		abort(t, driver, cmd)
		counts(t, c.Load(), 2)

		c, cmd = begin(0) // another writer makes the collection
		c.Create(plainFields(2)...)
		if abort(t, driver, cmd); !exists(env, c) {
			t.Fatal("another writer's collection was dropped")
		}

		c, cmd = begin(2) // a stream's first epoch has no rows, and its second fails
		_, err = driver.Commit(cmd)
		check.OK(t, err)
		cmd, err = driver.Begin(creating(c, 2), good.Schema())
		check.OK(t, err)
		if abort(t, driver, cmd); !exists(env, c) {
			t.Fatal("an earlier job's collection was dropped")
		}
	})
}

// One writer fails on its first rows while another stores its own. That one may fail too, but not in silence.
func TestAFailedWriteTakesNoRowsThatAnotherWasToldAreStored(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	driver, good, bad := env.Server(t).Stock(), noted(t, goodNotes), noted(t, badNotes)
	for _, lead := range []time.Duration{0, 50 * time.Millisecond, 200 * time.Millisecond, 500 * time.Millisecond} {
		c := env.Reserve(t)
		var failing sync.WaitGroup
		failing.Go(func() { _, _ = driver.Put(creating(c, 2), bad) })
		time.Sleep(lead)
		_, err := driver.Put(creating(c, 2), good)
		if failing.Wait(); err == nil {
			counts(t, c.Load(), 2)
		}
	}
}

func TestWhatAFailedWriteLeavesOnTheStandIn(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T) (*standin.Milvus, harness.Stock, *harness.Collection) {
		env, m := harness.StandIn(t, standin.Config{Release: "2.6.20"})
		return m, env.Server(t).Stock(), env.Reserve(t)
	}
	t.Run("rows in doubt keep the collection", func(t *testing.T) {
		m, driver, c := start(t)
		cmd := creating(c, 2)
		cmd.Create.AutoID = new(true)
		m.Fail("Insert", 1, errNoAnswer)
		_, err := driver.Put(cmd, noted(t, goodNotes))
		harness.Refused(t, err, codes.FailedPrecondition, "2 more may have been")
		if m.Collection("", c.Name) == nil {
			t.Fatal("it was dropped")
		}
	})
	t.Run("a caller who cannot tell that it is empty is told that it is left", func(t *testing.T) {
		m, driver, c := start(t)
		m.Deny("Flush")
		_, err := driver.Put(creating(c, 2), noted(t, badNotes))
		if harness.Refused(t, err, codes.InvalidArgument, "is left", "Flush"); m.Collection("", c.Name) == nil {
			t.Fatal("it was dropped")
		}
	})
	t.Run("grants on its name keep the collection", func(t *testing.T) {
		m, driver, c := start(t)
		grant := standin.Grant{Role: "etl", Privilege: "Insert", Type: "Collection", Database: "default", Name: c.Name}
		m.SetGrants(grant)
		_, err := driver.Put(creating(c, 2), noted(t, badNotes))
		if harness.Refused(t, err, codes.InvalidArgument, "is left", "Insert to role etl"); len(m.Grants()) != 1 {
			t.Fatal("the grant is lost")
		}
	})
	t.Run("the newest rows are in no statistics", func(t *testing.T) {
		m, driver, c := start(t)
		none := &milvuspb.GetCollectionStatisticsResponse{Stats: schema.Pairs(map[string]string{"row_count": "0"})}
		m.Answer("GetCollectionStatistics", standin.Always, none, nil)
		cmd, err := driver.Begin(creating(c, 2), noted(t, goodNotes).Schema())
		check.OK(t, err)
		_, err = driver.Put(cmd, noted(t, goodNotes))
		check.OK(t, err)
		abort(t, driver, cmd)
		counts(t, c.Load(), 2)
	})
	t.Run("a collection that was made anew is another's", func(t *testing.T) {
		m, driver, c := start(t)
		cmd, err := driver.Begin(creating(c, 2), noted(t, goodNotes).Schema())
		check.OK(t, err)
		m.Collection("", c.Name).ID++
		if abort(t, driver, cmd); m.Collection("", c.Name) == nil {
			t.Fatal("it was dropped")
		}
	})
	t.Run("an import that is running keeps the collection", func(t *testing.T) {
		m, driver, c := start(t)
		cmd, err := driver.Begin(creating(c, 2), noted(t, goodNotes).Schema())
		check.OK(t, err)
		m.Collection("", c.Name).HoldImport(1)
		if abort(t, driver, cmd); m.Collection("", c.Name) == nil {
			t.Fatal("it was dropped")
		}
	})
	t.Run("a failed commit of an import leaves nothing", func(t *testing.T) {
		m, driver, c := start(t)
		cmd := creating(c, 2)
		cmd.Mode = protocol.ModeImport
		m.Fail(standin.CreateImport, standin.Always, standin.ImportFailed.Errorf("no room"))
		_, err := driver.Put(cmd, noted(t, goodNotes))
		if err == nil || m.Collection("", c.Name) != nil {
			t.Fatalf("it is left: %v", err)
		}
	})
}

var errNoAnswer = status.Error(codes.Unavailable, "no answer")

func TestSettingsThatAnExistingCollectionContradicts(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		server, c, good := env.Server(t), env.Reserve(t), noted(t, goodNotes)
		settings := client.Create{
			PrimaryKey: "ID", AutoID: new(false), Vectors: map[string]int{"vec": 2}, Shards: 1,
			Types: map[string]string{"id": "Int32"}, MaxLength: map[string]int{"note": 9},
			Index: map[string]map[string]any{"vec": {"index_type": "IVF_FLAT", "metric_type": "IP", "nlist": 8}},
		}
		for range 2 {
			mustWrite(t, server, c, client.WriteOptions{Create: &settings}, good)
		}
		if warnings := server.Warnings(); len(warnings) > 0 {
			t.Fatalf("the settings that made the collection gave %q", warnings)
		}
		for key, create := range map[string]client.Create{
			"primary_key":   {PrimaryKey: "note"},
			"vectors":       {Vectors: map[string]int{"vec": 3}},
			"types":         {Types: map[string]string{"note": "JSON"}},
			"max_length":    {MaxLength: map[string]int{"note": 99}},
			"max_capacity":  {MaxCapacity: map[string]int{"tags": 9}},
			"nullable":      {Nullable: []string{"note"}},
			"dynamic":       {Dynamic: true},
			"partition_key": {PartitionKey: "note"},
			"shards":        {Shards: 2},
			"description":   {Description: "notes"},
			"index":         {Index: map[string]map[string]any{"vec": {"metric_type": "L2"}}},
		} {
			mustWrite(t, server, c, client.WriteOptions{Create: &create}, good)
			warned(t, server.Warnings(), `"`+key+`" of "create" has no effect`)
		}
		for _, overwrite := range []bool{false, true} {
			o := client.WriteOptions{Overwrite: overwrite, Create: &client.Create{Nullable: []string{"note"}}}
			err := tryWrite(t, server, c, o, noted(t, badNotes))
			harness.Refused(t, err, codes.InvalidArgument, "got null", `"nullable" of "create" has no effect`)
		}
		extra := harness.Table(t,
			col("id", int64Type, `[1]`), col("note", arrow.BinaryTypes.String, `["a"]`),
			col("vec", doublesType, `[[1, 2]]`), col("year", int64Type, `[2020]`))
		err := tryWrite(t, server, c, client.WriteOptions{Create: &client.Create{Dynamic: true}}, extra)
		harness.Refused(t, err, codes.InvalidArgument, `"year"`, `"dynamic" of "create" has no effect`)
	})
}

func TestTheAdviceOfAFailedLoadWorks(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		c := env.Reserve(t)
		file := saved(t, "rows.jsonl", `{"id": 1, "note": "a long note", "vec": [1, 2]}`)
		load := []string{file, c.Name, "--primary-key", "id", "--max-length"}
		if loadFails(t, env, 1, append(load, "note=3"), `column "note"`); exists(env, c) {
			t.Fatal("the collection is left")
		}
		_, stderr := env.Run(t, 0, slices.Concat([]string{"load"}, load, []string{"note=20", "--load"})...)
		if counts(t, c, 1); strings.Contains(stderr, "warning") {
			t.Fatal(stderr)
		}
		load[0] = saved(t, "more.jsonl", `{"id": 2, "note": "a note that is longer yet", "vec": [1, 2]}`)
		loadFails(t, env, 1, append(load, "note=50"), "more.jsonl, line 1", "; --max-length has no effect")
		counts(t, c, 1)
	})
}
