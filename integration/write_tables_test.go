package integration

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// What SQL does to a table as a whole: DELETE, TRUNCATE, RENAME and REPLACE.

func deleteWhere(server *harness.Server, c *harness.Collection, keys string) (protocol.Result, error) {
	body := json.RawMessage(fmt.Sprintf(`{"collection": %q, %s}`, c.Name, keys))
	result, _, err := server.Stock().Act("delete_where", body)
	return result, err
}

func TestDeleteWhere(t *testing.T) {
	type deleteCase struct{ before, keys, after string }
	const isA, refused = `"where": {"op": "=", "column": "note", "values": ["a"]}`, "refused"
	cases := map[string]deleteCase{
		"where":                {"1a 2b 3a@p1", isA, "2b"},
		"nothing":              {"2b", isA, "2b"},
		"filter and partition": {"1a 2a@p1 3b@p1", `"filter": "note == 'a'", "partitions": ["p1"]`, "1a 3b@p1"},
		"all of a partition":   {"1a 1b@p1", `"partitions": ["p1"]`, "1a"},
		"twice, apart":         {"1a@p1 1b@p2 2a@p1 2a@p2", isA, "1b@p2"},
		"twice, both match":    {"1a 1a 2b", isA, "2b"},
		"twice, by key":        {"1a 1b 2b", `"where": {"op": "<", "column": "id", "values": [2]}`, "2b"},
		"twice, one matches":   {"0a 1a 1b 2a", isA, refused},
	}
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		eachCase(t, cases, func(t *testing.T, d deleteCase) {
			eachCase(t, map[string]bool{"storage": false, "query": true}, func(t *testing.T, byQuery bool) {
				keyTwice := strings.Contains(d.before, " 1")
				if env.Profile == harness.Lite3 && (!byQuery || keyTwice) {
					t.Skip("has no storage, and keeps a key once")
				}
				c, server := withNoted(t, env, d.before), env.Server(t)
				if byQuery {
					c, server = c.Load(), env.Server(t, noStorage)
				}
				result, err := deleteWhere(server, c, d.keys)
				before := len(strings.Fields(d.before))
				if d.after == refused {
					harness.Refused(t, err, codes.FailedPrecondition, "key 1 more than once", "nothing was deleted")
					counts(t, c.Load(), before)
					return
				}
				check.OK(t, err)
				isNoted(t, env, c, d.after)
				repeats := byQuery && strings.HasPrefix(d.before, "1a 1") // Query gives such a key once
				if gone := before - len(strings.Fields(d.after)); result.Rows != int64(gone) && !repeats {
					t.Errorf("it counts %d rows, and %d are gone", result.Rows, gone)
				}
			})
		})
	})
}

func TestDeleteWhereWithAPartitionKeyAndTextKeys(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		fields := notedFields()
		fields[0].Type, fields[0].MaxLength, fields[1].PartitionKey = schema.VarChar, 20, true
		row := func(id, note string) harness.Row { return harness.Row{"id": id, "note": note, "vec": []float32{1, 2}} }
		server, c := env.Server(t), env.Reserve(t).Create(fields...).Load()
		kept := []harness.Row{row("k", "b"), row(`"`, "b")}
		c.Insert("", append([]harness.Row{row(`a"\`, "a"), row("é\n", "a")}, kept...))
		const notB = `"where": {"op": "not", "args": [{"op": "=", "column": "note", "values": ["b"]}]}`
		check.Must(deleteWhere(server, c, notB))
		holds(t, c, kept)
		if env.Profile != harness.Lite3 {
			c.Insert("", []harness.Row{row("k", "c")})
			_, err := deleteWhere(server, c, notB)
			harness.Refused(t, err, codes.FailedPrecondition, `key "k" more than once`)
			counts(t, c, 3)
		}
	})
}

func TestTruncateKeepsAllButTheRows(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		fields := notedFields()
		fields[0].AutoID = true
		server, c := env.Server(t), env.Reserve(t).Create(fields...).Load()
		design := c.Describe()
		mustWrite(t, server, c, client.WriteOptions{NewKeys: true}, notedRecord("1a@p1 2a"))
		result, _, err := server.Stock().Act("truncate_collection", writeTo(c).Target)
		check.OK(t, err)
		sameDesign(t, c.Describe(), design)
		if counts(t, c, 0); !hasPartition(t, env, c, "p1") || result.Warnings != nil {
			t.Errorf("the partition is lost, or it warns: %q", result.Warnings)
		}

		mustWrite(t, server, c, client.WriteOptions{NewKeys: true}, notedRecord("1a"))
		cmd := writeTo(c)
		cmd.Overwrite = true
		cmd = check.Must(server.Stock().Begin(cmd, design.ArrowSchema(design.Fields[1:], false)))
		check.Must(server.Stock().Commit(cmd))
		counts(t, c, 0)
	})
}

func TestRenameCollection(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		c, taken, driver := withNoted(t, env, "1a").Load(), withNoted(t, env, "2b"), env.Server(t).Stock()
		rename := func(from, to *harness.Collection) error {
			cmd := protocol.Rename{Target: writeTo(from).Target, NewName: to.Name, NewDatabase: to.Database}
			_, _, err := driver.Act("rename_collection", cmd)
			return err
		}
		free := env.Reserve(t)
		harness.Refused(t, rename(c, taken), codes.AlreadyExists, taken.Name)
		harness.Refused(t, rename(free, taken), codes.NotFound, free.Name)
		check.OK(t, rename(c, free))
		if exists(env, c) || !free.Loaded() {
			t.Error("the old name is left, or the new one is not loaded")
		}
		harness.Refused(t, rename(withAlias(t, env, taken), c), codes.InvalidArgument, "is an alias")
		if env.Profile == harness.S3 {
			elsewhere := env.ReserveIn(t, env.Database(t))
			check.OK(t, rename(free, elsewhere))
			free = elsewhere
		}
		isNoted(t, env, free, "1a")
	})
}

// reembedded has the metadata of a read of old, though its vectors are now of dimension 3.
func reembedded(old *schema.Collection, vector string, rows ...harness.Row) arrow.Record {
	columns := old.ArrowSchema(old.Fields, false).Fields()
	columns[2].Name, columns[2].Type = vector, arrow.ListOf(arrow.PrimitiveTypes.Float32)
	return harness.RecordAs(append(columns, arrow.Field{Name: "page", Type: int64Type}), rows)
}

func TestReplaceSchemaKeepsWhatStillFits(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		eachCase(t, map[string]string{"same name": "vec", "new name": "emb"}, func(t *testing.T, vector string) {
			server, c := env.Server(t), env.ReserveIn(t, env.Database(t)).Create(notedFields()...)
			c.CreatePartition("p1")
			c.Insert("", parseNoted("1a"))
			alias, old := withAlias(t, env, c), c.Load().Describe()
			rows := []harness.Row{{"id": int64(7), "note": "b", vector: []float32{1, 2, 3}, "page": int64(4)}}
			record := reembedded(old, vector, rows...)
			err := tryWrite(t, server, c, client.WriteOptions{Overwrite: true}, record)
			harness.Refused(t, err, codes.InvalidArgument, `"replace_schema"`, "overwriteSchema")

			replace := client.WriteOptions{Overwrite: true, ReplaceSchema: true}
			bad := reembedded(old, vector, rows[0], harness.Row{"id": int64(8), "note": "b", vector: []float32{1}})
			harness.Refused(t, tryWrite(t, server, c, replace, bad), codes.InvalidArgument, "is as it was")
			isNoted(t, env, c, "1a")
			alone(t, env, c)

			mustWrite(t, server, c, replace, record)
			holds(t, alias, rows)
			index := indexesOf(t, env, c)[vector]
			if index["metric_type"] != "L2" || index["index_type"] != "FLAT" || !hasPartition(t, env, c, "p1") {
				t.Errorf("the partition is lost, or the index is %v", indexesOf(t, env, c))
			}
			alone(t, env, c)
		})
	})
}

func TestReplaceSchemaWithNoRows(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		fields := notedFields()
		fields[0].AutoID = true
		server, c := env.Server(t), env.ReserveIn(t, env.Database(t)).Create(fields...).Load()
		mustWrite(t, server, c, client.WriteOptions{NewKeys: true}, notedRecord("1a"))
		replaceTable := func(vector string, create *protocol.Create) error {
			columns := harness.Table(t, col("title", textType, `[]`), col(vector, doublesType, `[]`)).Schema()
			begin := protocol.Begin{Write: writeTo(c), Schema: flight.SerializeSchema(columns, memory.DefaultAllocator)}
			begin.Overwrite, begin.ReplaceSchema, begin.Create = true, true, create
			_, _, err := server.Stock().Act("create", begin)
			return err
		}
		harness.Refused(t, replaceTable("emb", nil), codes.InvalidArgument, `dimension of column "emb"`)
		counts(t, c, 1)
		check.OK(t, replaceTable("emb", &protocol.Create{Vectors: map[string]int{"emb": 5}}))
		counts(t, c, 0)

		empty := harness.Table(t, col("body", textType, `[]`), col("emb", doublesType, `[]`))
		mustWrite(t, server, c, client.WriteOptions{Overwrite: true, ReplaceSchema: true}, empty)
		now := c.Describe()
		if !now.Key().AutoID || now.Field("emb").Dim != 5 || now.Field("body") == nil || len(now.Fields) != 3 {
			t.Errorf("got %s", now.ArrowSchema(now.Fields, false))
		}
		alone(t, env, c)
	})
}

func TestAnIndexThatNoLongerSuitsGivesWay(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, c := env.Server(t), withNoted(t, env, "1a")
	params := map[string]string{"index_type": "IVF_PQ", "metric_type": "IP", "params": `{"nlist": 1, "m": 2}`}
	request := &milvuspb.CreateIndexRequest{CollectionName: c.Name, FieldName: "vec", ExtraParams: schema.Pairs(params)}
	check.Must(env.RPC.CreateIndex(env.Context(), request))
	row := harness.Row{"id": int64(7), "note": "b", "vec": []float32{1, 2, 3}, "page": int64(4)}
	replace := client.WriteOptions{Overwrite: true, ReplaceSchema: true}
	mustWrite(t, server, c, replace, reembedded(c.Describe(), "vec", row))
	warned(t, server.Warnings(), "does not suit")
	if index := indexesOf(t, env, c)["vec"]; index["metric_type"] != "IP" || c.Loaded() {
		t.Errorf("it is loaded, or the index is %v", index)
	}
}

func TestStreamsShareAReplacementThatTheirFirstRowsSize(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		c, driver := withNoted(t, env, "1a").Load(), env.Server(t).Stock()
		old, cmd := c.Describe(), writeTo(c)
		cmd.Overwrite, cmd.ReplaceSchema = true, true
		cmd = check.Must(driver.Begin(cmd, reembedded(old, "vec").Schema()))
		rows, results, errs := make([]harness.Row, 4), make([]protocol.Result, 4), make(chan error)
		for i := range rows {
			rows[i] = harness.Row{"id": int64(i), "note": "b", "vec": []float32{1, 2, 3}, "page": int64(4)}
			go func() {
				var err error
				results[i], err = driver.Put(cmd, reembedded(old, "vec", rows[i]))
				errs <- err
			}()
		}
		for range rows {
			check.OK(t, <-errs)
		}
		check.Must(driver.Commit(cmd, results...))
		if env.Profile != harness.Lite3 { // its collections have no IDs to tell them apart by
			_, err := driver.Put(cmd, reembedded(old, "vec", rows[0]))
			harness.Refused(t, err, codes.FailedPrecondition, "replaced")
		}
		holds(t, c, rows)
	})
}

func TestARetryWithAutoIDNamesTheBadRow(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		fields := notedFields()
		fields[0].AutoID = true
		c, driver := env.Reserve(t).Create(fields...).Load(), env.Server(t).Stock()
		cmd := writeTo(c)
		cmd.NewKeys, cmd.MaxRequestRows = true, 1
		cmd = check.Must(driver.Begin(cmd, noted(t, badNotes).Schema()))
		cmd.Retry = true
		_, err := driver.Put(cmd, noted(t, badNotes))
		harness.Refused(t, err, codes.InvalidArgument, `column "note", row 1`, "an earlier one may have")
		_, err = driver.Put(cmd, noted(t, goodNotes))
		harness.Refused(t, err, codes.FailedPrecondition, "cannot retry")
		counts(t, c, 0)
	})
}

// More rows than one request takes, through each job that a table with partitions meets.
func TestAPartitionedTableFollowsAModel(t *testing.T) {
	t.Parallel()
	env, r := harness.On(t, harness.S3), seeded(1414)
	server, c := env.Server(t), env.Reserve(t).Create(notedFields()...)
	const rows = 12_000
	notes, homes := make([]string, rows), make([]string, rows)
	text := func(chosen func(id int) bool, named bool) string {
		var words []string
		for id, note := range notes {
			if word := fmt.Sprint(id, note); chosen(id) && named {
				words = append(words, word+homes[id])
			} else if chosen(id) {
				words = append(words, word)
			}
		}
		return strings.Join(words, " ")
	}
	for id := range rows {
		notes[id], homes[id] = "a", []string{"", "@p1", "@p2"}[r.IntN(3)]
	}
	mustWrite(t, server, c, client.WriteOptions{}, notedRecord(text(func(int) bool { return true }, true)))

	columns := client.ReadOptions{Columns: []string{"id", "note", "vec", "_partition"}}
	reader := check.Must(server.Read(t.Context(), c.Name, columns))
	defer reader.Release()
	check.Must(server.Write(t.Context(), c.Name, reader, client.WriteOptions{Mode: "import", Overwrite: true}))

	for id := range notes {
		notes[id] = []string{"a", "b"}[r.IntN(2)]
	}
	changed := text(func(id int) bool { return notes[id] == "b" }, false)
	mustWrite(t, server, c, client.WriteOptions{Mode: "upsert"}, notedRecord(changed))
	deleted := check.Must(deleteWhere(server, c, `"where": {"op": "<", "column": "note", "values": ["b"]}`))
	left := text(func(id int) bool { return notes[id] == "b" }, true)
	if isNoted(t, env, c, left); int(deleted.Rows) != rows-len(strings.Fields(left)) {
		t.Errorf("it counts %d rows as deleted", deleted.Rows)
	}
}
