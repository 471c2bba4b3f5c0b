package integration

import (
	"fmt"
	"maps"
	"math"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// Here rows are written as in "1a@p1 2b": a key, a note of one letter, and perhaps a partition.

func notedFields() []*schema.Field {
	return []*schema.Field{
		{Name: "id", Type: schema.Int64, PrimaryKey: true},
		{Name: "note", Type: schema.VarChar, MaxLength: 8},
		{Name: "vec", Type: schema.FloatVector, Dim: 2},
	}
}

func parseNoted(text string) (rows []harness.Row) {
	for word := range strings.FieldsSeq(text) {
		word, partition, named := strings.Cut(word, "@")
		var id int64
		_, err := fmt.Sscan(word[:len(word)-1], &id)
		check.OrPanic(err)
		row := harness.Row{"id": id, "note": word[len(word)-1:], "vec": []float32{1, 2}, "_partition": nil}
		if named {
			row["_partition"] = partition
		}
		rows = append(rows, row)
	}
	return rows
}

// notedRecord has the column _partition if any row names one.
func notedRecord(text string) arrow.Record {
	fields := notedFields()
	if strings.Contains(text, "@") {
		fields = append(fields, &schema.Field{Name: "_partition", Type: schema.VarChar})
	}
	var columns []arrow.Field
	for _, f := range fields {
		columns = append(columns, arrow.Field{Name: f.Name, Type: f.ArrowType(false), Nullable: true})
	}
	return harness.RecordAs(columns, parseNoted(text))
}

// withNoted makes a collection through Milvus's own API.
func withNoted(t *testing.T, env *harness.Env, text string) *harness.Collection {
	c := env.Reserve(t).Create(notedFields()...)
	for _, row := range parseNoted(text) {
		partition, _ := row["_partition"].(string)
		if partition != "" && !hasPartition(t, env, c, partition) {
			c.CreatePartition(partition)
		}
		c.Insert(partition, []harness.Row{row})
	}
	return c
}

// isNoted asks each partition of a collection, which it loads, for its rows and its count.
func isNoted(t *testing.T, env *harness.Env, c *harness.Collection, want string) {
	t.Helper()
	c.Load()
	request := &milvuspb.ShowPartitionsRequest{DbName: c.Database, CollectionName: c.Name}
	var got []string
	for _, name := range check.Must(env.RPC.ShowPartitions(env.Context(), request)).GetPartitionNames() {
		reply, err := env.RPC.Query(env.Context(), &milvuspb.QueryRequest{
			DbName: c.Database, CollectionName: c.Name, PartitionNames: []string{name},
			Expr: "id >= 0", OutputFields: []string{"id", "note"}, ConsistencyLevel: commonpb.ConsistencyLevel_Strong,
		}, milvusrpc.Patiently)
		check.OK(t, err)
		for _, row := range harness.RowsOfRequest(reply.GetFieldsData()) {
			got = append(got, strings.TrimSuffix(fmt.Sprintf("%d%s@%s", row["id"], row["note"], name), "@_default"))
		}
	}
	wanted := slices.Sorted(strings.FieldsSeq(want))
	if slices.Sort(got); !slices.Equal(got, wanted) {
		t.Fatalf("Milvus has %v, want %v", got, wanted)
	}
	counts(t, c, len(wanted))
}

func noStorage(o *harness.Options) { o.Env.Storage = "none" }

// eachCase runs the cases of a table side by side.
func eachCase[C any](t *testing.T, cases map[string]C, test func(*testing.T, C)) {
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, cases[name])
		})
	}
}

func TestRowsGoToThePartitionsThatTheyName(t *testing.T) {
	type writeCase struct {
		options             client.WriteOptions
		before, rows, after string
	}
	cases := map[string]writeCase{
		"insert": {client.WriteOptions{}, "1a@p1", "2b@p2 3b@p1 4b 5b@p2", "1a@p1 2b@p2 3b@p1 4b 5b@p2"},
		"retry":  {client.WriteOptions{Retry: true}, "1a@p1", "1b@p1 2b@p2", "1b@p1 2b@p2"},
		"import": {client.WriteOptions{Mode: "import"}, "1a@p1", "2b@p2 3b@p1 4b 5b@p2", "1a@p1 2b@p2 3b@p1 4b 5b@p2"},
		"delete": {
			client.WriteOptions{Mode: "delete"}, "1a@p1 1b@p2 2a@p1 2b@p2 3a", "1x@p1 2x 3x@none", "1b@p2 3a",
		},
		"overwrite": {client.WriteOptions{Overwrite: true}, "1a@p1 2a@p2", "1b@p1 3b@p3 4b", "1b@p1 3b@p3 4b"},
		"agreeing":  {client.WriteOptions{Partition: "p1"}, "1a@p1", "2b@p1 3b", "1a@p1 2b@p1 3b@p1"},
	}
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		eachCase(t, cases, func(t *testing.T, w writeCase) {
			if w.options.Mode == "import" && env.Storage == "none" {
				t.Skip("has no import")
			}
			if w.options.Mode == "delete" && env.Profile == harness.Lite3 {
				t.Skip("keeps a key once in all partitions")
			}
			c := withNoted(t, env, w.before)
			mustWrite(t, env.Server(t), c, w.options, notedRecord(w.rows))
			isNoted(t, env, c, w.after)
		})
	})
}

func TestThePartitionColumnIsNoFieldAndNoDynamicKey(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		server, c := env.Server(t), env.Reserve(t)
		create := client.WriteOptions{Create: &client.Create{PrimaryKey: "id", Dynamic: true, Load: true}}
		mustWrite(t, server, c, create, notedRecord("1a@p1 2a"))
		mustWrite(t, server, c, create, notedRecord("3a@p2")) // into a loaded collection
		isNoted(t, env, c, "1a@p1 2a 3a@p2")
		if c.Describe().Field("_partition") != nil || c.Query("id == 1")[0]["$meta"] != "{}" {
			t.Errorf("the column was stored: %v", c.Query("id == 1"))
		}

		if env.Profile == harness.Lite3 { // it keeps the name for itself
			return
		}
		asField, copied := env.Reserve(t), env.Reserve(t)
		create.Create = &client.Create{PrimaryKey: "id", Types: map[string]string{"_partition": "VarChar"}, Load: true}
		mustWrite(t, server, asField, create, notedRecord("1a@p1"))
		reader := check.Must(server.Read(t.Context(), asField.Name, client.ReadOptions{}))
		defer reader.Release()
		check.Must(server.Write(t.Context(), copied.Name, reader, client.WriteOptions{Create: &client.Create{}}))
		isNoted(t, env, copied, "1a")
		holds(t, copied, parseNoted("1a@p1"))
	})
}

func TestPartitionsThatARowCannotName(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		server, c := env.Server(t), withNoted(t, env, "1a@p1")
		for _, rows := range []string{"2b@p2 3b@", "2b@p2 3b@a/b", "2b@p2 3b@" + strings.Repeat("p", 256)} {
			err := tryWrite(t, server, c, client.WriteOptions{}, notedRecord(rows))
			harness.Refused(t, err, codes.InvalidArgument, `"_partition", row 1 (id 3)`, "0 rows were stored")
		}
		err := tryWrite(t, server, c, client.WriteOptions{Partition: "p1"}, notedRecord("2b@p2"))
		harness.Refused(t, err, codes.InvalidArgument, `the write is to partition "p1"`)
		if isNoted(t, env, c, "1a@p1"); hasPartition(t, env, c, "p2") {
			t.Error("a refused write made a partition")
		}
	})
}

func TestAPartitionKeyOutranksThePartitionColumn(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		fields := notedFields()
		fields[1].PartitionKey = true
		server, c := env.Server(t), env.Reserve(t).Create(fields...).Load()
		mustWrite(t, server, c, client.WriteOptions{}, notedRecord("1a@_default_2 2b@_default_9 3c 4d"))
		err := tryWrite(t, server, c, client.WriteOptions{}, notedRecord("5a@mine"))
		harness.Refused(t, err, codes.InvalidArgument, "partition key chooses")
		mustWrite(t, server, c, client.WriteOptions{Mode: "upsert"}, notedRecord("1e@_default_2 2f 3g 4h"))
		holds(t, c, harness.Only(parseNoted("1e 2f 3g 4h"), "id", "note", "vec"))
	})
}

func TestAnUpsertLeavesNoKeyBehind(t *testing.T) {
	const before = "1a@p1 2a@p2 3a 4a@p1 4a 5a@p1 5a@p2"
	type upsertCase struct {
		loaded, storage bool
		rows, after     string
		warning         string
	}
	const (
		unnamed, stayed = "1b 2b 3b 4b 6b 1c", "1c@p1 2b@p2 3b 4b@p1 5a@p1 5a@p2 6b"
		named, moved    = "1b@p2 2b 3b@p3 5b@p1 5c@p2 6b@p1 6c@p2 1c", "1c@p2 2b@p2 3b@p3 4a@p1 4a 5b@p1 5c@p2 6c@p2"
	)
	cases := map[string]upsertCase{
		"by query":          {loaded: true, rows: unnamed, after: stayed},
		"from storage":      {storage: true, rows: unnamed, after: stayed},
		"move by query":     {loaded: true, rows: named, after: moved, warning: "such as 5"},
		"move from storage": {storage: true, rows: named, after: moved, warning: "such as 5"},
		"unable to look": {
			rows:    unnamed,
			after:   "1c 2b 3b 4b 5a@p1 5a@p2 6b",
			warning: "move to partition _default",
		},
	}
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		eachCase(t, cases, func(t *testing.T, u upsertCase) {
			if env.Profile == harness.Lite3 {
				t.Skip("keeps a key once in all partitions")
			}
			eachCase(t, map[string]int{"at once": 0, "row by row": 1}, func(t *testing.T, limit int) {
				c, server := withNoted(t, env, before), env.Server(t, func(o *harness.Options) {
					if !u.storage {
						noStorage(o)
					}
				})
				if u.loaded {
					c.Load()
				}
				driver, record, cmd := server.Stock(), notedRecord(u.rows), writeTo(c)
				cmd.Mode, cmd.MaxRequestRows = protocol.ModeUpsert, limit
				if limit == 1 {
					cmd = check.Must(driver.Begin(cmd, record.Schema()))
				}
				result, err := driver.Put(cmd, record)
				check.OK(t, err)
				if result.Rows != record.NumRows() || (u.warning == "") != (result.Warnings == nil) {
					t.Errorf("got %+v", result)
				}
				warned(t, result.Warnings, u.warning)
				isNoted(t, env, c, u.after)
			})
		})
	})
}

func TestAnUpsertOnLiteLosesNoRowThatMoves(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Lite3)
	server, c, upsert := env.Server(t), withNoted(t, env, "1a@p1 2a@p1 3a@p2"), client.WriteOptions{Mode: "upsert"}
	check.Must(env.RPC.ReleaseCollection(env.Context(), &milvuspb.ReleaseCollectionRequest{CollectionName: c.Name}))
	mustWrite(t, server, c, upsert, notedRecord("3b"))
	counts(t, c.Load(), 3)
	mustWrite(t, server, c, upsert, notedRecord("1b@p2 2b 3c@_default"))
	isNoted(t, env, c, "1b@p2 2b@p1 3c")
}

func TestAnUpsertDoesWithoutStorageThatIsOutOfReach(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server := env.Server(t, func(o *harness.Options) { o.Env.Endpoint = "http://" + harness.ClosedPort(t) })
	c := withNoted(t, env, "1a@p1 2a")
	mustWrite(t, server, c, client.WriteOptions{Mode: "upsert"}, notedRecord("1b 2b 3b"))
	warned(t, server.Warnings(), "move to partition _default")
	isNoted(t, env, c, "1b 2b 3b")
}

func TestAnUpsertFindsTheKeyThatQueryLoses(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	largest := fmt.Sprint(int64(math.MaxInt64))
	c := withNoted(t, env, largest+"a@p1").Load()
	mustWrite(t, env.Server(t), c, client.WriteOptions{Mode: "upsert"}, notedRecord(largest+"b"))
	counts(t, c, 1)
}

func TestAnOverwriteOfAPartDestroysNothingElse(t *testing.T) {
	type scopeCase struct {
		scope               protocol.Scope
		before, rows, after string // with no after, it is refused
		late                bool   // only the commit can tell
	}
	p1, dynamic := protocol.Scope{Partitions: []string{"p1"}}, protocol.Scope{WrittenPartitions: true}
	cases := map[string]scopeCase{
		"another partition":  {scope: p1, before: "1a@p1 2a@p2", rows: "3b"},
		"the one partition":  {scope: p1, before: "1a@p1", rows: "3b", after: "3b@p1"},
		"outside the filter": {scope: protocol.Scope{Filter: `note == "a"`}, before: "1a 2b", rows: "3b"},
		"all in the filter":  {scope: protocol.Scope{Filter: `note == "a"`}, before: "1a 2a", rows: "3b", after: "3b"},
		"unwritten":          {scope: dynamic, before: "1a@p1 2a@p2", rows: "3b@p1", late: true},
		"only the default":   {scope: dynamic, before: "1a@p1", rows: "3b"},
		"all written":        {scope: dynamic, before: "1a@p1 2a", rows: "3b@p1 4b 5b@p3", after: "3b@p1 4b 5b@p3"},
		"no partitions":      {scope: dynamic, before: "1a", rows: "3b", after: "3b"},
	}
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		eachCase(t, cases, func(t *testing.T, s scopeCase) {
			c, driver, record := withNoted(t, env, s.before), env.Server(t).Stock(), notedRecord(s.rows)
			if env.Storage == "none" {
				c.Load()
			}
			cmd := writeTo(c)
			cmd.Overwrite, cmd.OverwriteOnly = true, &s.scope
			cmd, err := driver.Begin(cmd, record.Schema())
			if s.after != "" || s.late {
				check.OK(t, err)
				_, err = driver.Commit(cmd, check.Must(driver.Put(cmd, record)))
			}
			if s.after == "" {
				harness.Refused(t, err, codes.FailedPrecondition, "has rows", "delete_where", "is as it was")
				isNoted(t, env, c, s.before)
				return
			}
			check.OK(t, err)
			isNoted(t, env, c, s.after)
		})
	})
}

func TestANarrowOverwriteSparesRowsThatCameMeanwhile(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	c, driver, record := withNoted(t, env, "1a@p1"), env.Server(t, noStorage).Stock(), notedRecord("3b")
	cmd := writeTo(c)
	cmd.Overwrite, cmd.OverwriteOnly = true, &protocol.Scope{Partitions: []string{"p1"}}
	cmd, err := driver.Begin(cmd, record.Schema()) // it cannot be read, and Milvus's statistics do
	check.OK(t, err)
	c.Insert("", parseNoted("2a"))
	_, err = driver.Commit(cmd, check.Must(driver.Put(cmd, record)))
	harness.Refused(t, err, codes.FailedPrecondition, "no other rows", "is as it was")
	isNoted(t, env, c, "1a@p1 2a")
}

func TestADynamicOverwriteGoesByThePartitionKeysValues(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		fields := notedFields()
		fields[1].PartitionKey = true
		c, driver := env.Reserve(t).Create(fields...).Load(), env.Server(t).Stock()
		c.Insert("", parseNoted("1a 2b"))
		cmd := writeTo(c)
		cmd.Overwrite, cmd.OverwriteOnly = true, &protocol.Scope{WrittenPartitions: true}
		_, err := driver.Put(cmd, notedRecord("3a 4c"))
		harness.Refused(t, err, codes.FailedPrecondition, `"note" is "b"`)
		counts(t, c, 2)
		check.Must(driver.Put(cmd, notedRecord("3a 4c 5b")))
		counts(t, c, 3)
	})
}

func TestAnOverwriteWarnsThatItEmptiesPartitions(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		server, c := env.Server(t), withNoted(t, env, "1a@p1").Load()
		mustWrite(t, server, c, client.WriteOptions{Overwrite: true}, notedRecord("1b"))
		warned(t, server.Warnings(), "read the column _partition")
		if mustWrite(t, server, c, client.WriteOptions{Overwrite: true}, notedRecord("1c")); server.Warnings() != nil {
			t.Error("it warned of partitions that were empty")
		}
	})
}

func TestManyPartitionsInterleaved(t *testing.T) {
	t.Parallel()
	eachCase(t, map[string]int{"insert": 1000, "upsert": 1000, "import": 40}, func(t *testing.T, partitions int) {
		env, _ := harness.StandIn(t, standin.Config{Release: "2.6.20"})
		c, r := env.Reserve(t).Create(notedFields()...), seeded(14)
		words := make([]string, 3*partitions)
		for id := range words {
			words[id] = fmt.Sprintf("%da@p%d", id, r.IntN(partitions))
		}
		rows, mode := strings.Join(words, " "), path.Base(t.Name())
		mustWrite(t, env.Server(t), c, client.WriteOptions{Mode: mode, MaxRequestRows: 700}, notedRecord(rows))
		isNoted(t, env, c, rows)
	})
}

func TestAnUpsertThatCanNeitherLookNorDeleteIsRefused(t *testing.T) {
	t.Parallel()
	env, milvus := harness.StandIn(t, standin.Config{Release: "2.5.27"})
	c, plain, driver := withNoted(t, env, "1a@p1 2a"), withNoted(t, env, "1a"), env.Server(t).Stock()
	upsert := func(c *harness.Collection, partition string) error {
		cmd := writeTo(c)
		cmd.Mode, cmd.Partition = protocol.ModeUpsert, partition
		_, err := driver.Put(cmd, notedRecord("2b"))
		return err
	}
	undos := []func(){milvus.Deny("Query"), milvus.Deny("Delete")}
	harness.Refused(t, upsert(c, ""), codes.PermissionDenied, "neither look", `name the "partition"`)
	undos = append(undos, milvus.Deny("ShowPartitions"))
	harness.Refused(t, upsert(c, ""), codes.PermissionDenied, "Grant ShowPartitions", `name the "partition"`)
	if sent := milvus.Calls("Upsert"); len(sent) > 0 {
		t.Fatalf("%d requests were sent before the refusal", len(sent))
	}
	check.OK(t, upsert(c, "_default"))
	check.OK(t, upsert(plain, ""))
	for _, undo := range undos {
		undo()
	}
	isNoted(t, env, c, "1a@p1 2b")
	isNoted(t, env, plain, "1a 2b")
}

func TestTheStreamsOfAnUpsertShareOneFlush(t *testing.T) {
	t.Parallel()
	env, milvus := harness.StandIn(t, standin.Config{Release: "2.5.27"})
	c, driver := withNoted(t, env, "1a@p1 2a@p2"), env.Server(t).Stock()
	cmd := writeTo(c)
	cmd.Mode = protocol.ModeUpsert
	cmd = check.Must(driver.Begin(cmd, notedRecord("").Schema()))
	one, other := check.Must(driver.Put(cmd, notedRecord("1b"))), check.Must(driver.Put(cmd, notedRecord("2b")))
	check.Must(driver.Commit(cmd, one, other))
	if flushes := len(milvus.Calls("Flush")); flushes != 1 {
		t.Errorf("it flushed %d times", flushes)
	}
	isNoted(t, env, c, "1b@p1 2b@p2")
}

func TestTheFilesOfAnUpsertShareOneFlush(t *testing.T) {
	t.Parallel()
	env, milvus := harness.StandIn(t, standin.Config{Release: "2.5.27"})
	c, load := withNoted(t, env, "1a@p1 2a@p2"), []string{"load", "--mode", "upsert"}
	for i, key := range []int{1, 2, 1} {
		row := fmt.Sprintf(`{"id": %d, "note": "%c", "vec": [1, 2]}`, key, 'b'+i)
		load = append(load, saved(t, "rows.jsonl", row))
	}
	env.Run(t, 0, append(load, c.Name)...)
	if flushes := len(milvus.Calls("Flush")); flushes != 1 {
		t.Errorf("it flushed %d times", flushes)
	}
	isNoted(t, env, c, "1d@p1 2c@p2")
}
