package integration

import (
	"path/filepath"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
)

const oneRow, oneVector = `id int64 [1]`, `vec fixed_list<float32,2> [[1,2]]`

var declaredColumns = []string{
	oneRow, oneVector,
	`at timestamp<us,UTC> ["1969-12-31T23:59:59.999999Z"]`,
	`local timestamp<us> ["2024-02-29T12:00:00"]`,
	`day date32 ["1969-12-31"]`,
	`price decimal<10,2> ["-12.50"]`,
	`bytes binary ["/wA="]`,
	`days list<date32> [["2024-02-29"]]`,
	`pair struct<n:int64,at:timestamp<us,UTC>,gap:utf8> [{"n": 7, "at": "2024-01-01T00:00:00.5Z", "gap": null}]`,
	`counts map<utf8,int32> [[{"key": "a", "value": 1}]]`,
	`pairs list<struct<x:float64>> [[{"x": 0.1}, null]]`,
}

// readsBack fails unless a read gives the types and values of a record.
func readsBack(t *testing.T, server *harness.Server, c *harness.Collection, method string, want arrow.Record) {
	t.Helper()
	reader := check.Must(server.Read(t.Context(), c.Name, client.ReadOptions{Method: method}))
	defer reader.Release()
	if !reader.Next() {
		t.Fatal("no rows: ", reader.Err())
	}
	for i, column := range want.Columns() {
		if got := reader.Record().Column(i); !array.Equal(got, column) {
			t.Errorf("by %s, %q is %s %v, want %v", method, want.ColumnName(i), got.DataType(), got, column)
		}
	}
	if reader.Next() || reader.Err() != nil {
		t.Error("more rows, or ", reader.Err())
	}
}

func TestDeclaredTypesReadBackAsDeclared(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		server, c, record := env.Server(t), env.Reserve(t), script.Record(t, declaredColumns...)
		create := &client.Create{PrimaryKey: "id", Declared: true, Load: true}
		mustWrite(t, server, c, client.WriteOptions{Create: create}, record)
		readsBack(t, server, c, "query", record)
		readsBack(t, server, c, "auto", record)
		stored := harness.Row{"id": int64(1), "day": int64(-1), "price": "-12.50", "bytes": "/wA="}
		harness.SameRows(t, c.Query("", "id", "day", "price", "bytes"), []harness.Row{stored}, "id")

		reader, copied := check.Must(server.Read(t.Context(), c.Name, client.ReadOptions{})), env.Reserve(t)
		defer reader.Release()
		check.Must(
			server.Write(t.Context(), copied.Name, reader, client.WriteOptions{Create: &client.Create{Load: true}}),
		)
		mustWrite(t, server, copied, client.WriteOptions{Overwrite: true}, record)
		readsBack(t, server, copied, "query", record)

		check.Must(deleteWhere(server, c, `"where": {"op": "<", "column": "day", "values": [0]}`))
		counts(t, c, 0)
	})
}

func TestADeclaredFieldTakesOnlyWhatReadsBack(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		server, c := env.Server(t), env.Reserve(t)
		const local, price = `local timestamp<us> ["2024-02-29T12:00:00"]`, `price decimal<4,2> ["1.50"]`
		create := client.WriteOptions{Create: &client.Create{PrimaryKey: "id", Declared: true, Load: true}}
		mustWrite(t, server, c, create, script.Record(t, oneRow, oneVector, local, price))
		for _, bad := range [][2]string{
			{`local date32 ["2024-02-29"]`, price},
			{local, `price decimal<4,3> ["1.125"]`},
			{local, `price int64 [100]`},
		} {
			err := tryWrite(t, server, c, client.WriteOptions{}, script.Record(t, oneRow, oneVector, bad[0], bad[1]))
			harness.Refused(t, err, codes.InvalidArgument, "declared")
		}
		c.Insert("", []harness.Row{{"id": int64(2), "vec": []float32{1, 2}, "local": int64(0), "price": "cheap"}})
		_, err := harness.TryRows(server.Client, c.Name, client.ReadOptions{Columns: []string{"price"}})
		harness.Refused(t, err, codes.FailedPrecondition, `"cheap"`, "delete that row")
		check.Must(deleteWhere(server, c, `"filter": "price == 'cheap'"`))
		counts(t, c, 1)
	})
}

func TestARenamedHiddenColumnIsWritten(t *testing.T) {
	onRealAndLatest(t, func(t *testing.T, env *harness.Env) {
		server, c := env.Server(t), env.Reserve(t)
		columns := notedRecord("").Schema().Fields()
		for _, name := range []string{"_timestamp", "stored_at"} {
			column := schema.TimestampColumn.ArrowField(false)
			column.Name = name
			columns = append(columns, column)
		}
		row := parseNoted("1a")[0]
		row["_timestamp"], row["stored_at"] = int64(5), int64(6)
		create := client.WriteOptions{Create: &client.Create{PrimaryKey: "id", Load: true}}
		mustWrite(t, server, c, create, harness.RecordAs(columns, []harness.Row{row}))
		holds(t, c, harness.Only([]harness.Row{row}, "id", "note", "vec", "stored_at"))
	})
}

func TestAnExportOfDeclaredTypesLoadsAsTheSame(t *testing.T) {
	t.Parallel()
	env, _ := harness.StandIn(t, standin.Config{Release: "2.5.27"})
	server, c, record := env.Server(t), env.Reserve(t), script.Record(t, declaredColumns...)
	mustWrite(t, server, c, client.WriteOptions{Create: &client.Create{PrimaryKey: "id", Declared: true}}, record)
	for _, name := range []string{"out.parquet", "out.arrow"} {
		file, copied := filepath.Join(t.TempDir(), name), env.Reserve(t)
		env.Run(t, 0, "export", c.Name, file)
		env.Run(t, 0, "load", file, copied.Name, "--load", "--mode", "import")
		env.Run(t, 0, "verify", copied.Name)
		readsBack(t, server, copied, "storage", record)
	}
}

func TestLoadReplacesASchemaAndChoosesPartitions(t *testing.T) {
	t.Parallel()
	env, _ := harness.StandIn(t, standin.Config{Release: "2.4.23"})
	c := withNoted(t, env, "1a").Load()
	file := saved(t, "rows.jsonl", `{"id": 2, "note": "b", "vec": [1, 2, 3], "_partition": "p1"}
		{"id": 3, "note": "c", "vec": [1, 2, 3]}`)
	loadFails(t, env, 1, []string{file, c.Name, "--overwrite"}, "unless you set --replace-schema;")
	loadFails(t, env, 2, []string{file, c.Name, "--replace-schema"}, "needs --overwrite")
	env.Run(t, 0, "load", file, c.Name, "--overwrite", "--replace-schema")
	isNoted(t, env, c, "2b@p1 3c")

	moves, moved := []string{"load", "--mode", "upsert", "--primary-key", "id"}, env.Reserve(t)
	for _, partition := range []string{`"p1"`, `"p2"`, "null"} {
		row := `{"id": 1, "note": "a", "vec": [1, 2], "_partition": ` + partition + `}`
		moves = append(moves, saved(t, "rows.jsonl", row))
	}
	env.Run(t, 0, append(moves, moved.Name)...)
	isNoted(t, env, moved, "1a@p2")
}

func TestDictionariesStandForTheirValues(t *testing.T) {
	t.Parallel()
	env, _ := harness.StandIn(t, standin.Config{Release: "2.5.27"})
	for _, index := range []string{"uint8", "int16", "uint32", "int64"} {
		coded, c := "dictionary<"+index+",utf8>", env.Reserve(t)
		record := script.Record(t, `id `+coded+` ["k"]`, oneVector, `tags large_list<`+coded+`> [["a", "b", "a"]]`)
		cmd := writeTo(c)
		cmd.Create = &client.Create{PrimaryKey: "id", Load: true}
		check.Must(env.Server(t).Stock().Put(cmd, record))
		holds(t, c, []harness.Row{{"id": "k", "vec": []float32{1, 2}, "tags": []any{"a", "b", "a"}}})
	}
}

func TestLite2KeepsDeclaredTypesAndDeletesByACondition(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Lite2)
	server, c, record := env.Server(t), env.Reserve(t), script.Record(t, declaredColumns[:7]...)
	create := &client.Create{PrimaryKey: "id", Declared: true, Load: true}
	mustWrite(t, server, c, client.WriteOptions{Create: create, Mode: "upsert"}, record)
	readsBack(t, server, c, "query", record)
	check.Must(deleteWhere(server, c, `"where": {"op": "<", "column": "day", "values": [0]}`))
	counts(t, c, 0)
}
