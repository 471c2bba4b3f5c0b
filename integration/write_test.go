package integration

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

// typesOf returns the scalar fields and the vector fields that a server has.
func typesOf(env *harness.Env) (scalars, vectors []*schema.Field) {
	scalars, vectors = everyScalar(), []*schema.Field{floatVector(12)}
	vector := func(t schema.Type, dim int) *schema.Field {
		return &schema.Field{Name: "a" + t.String(), Type: t, Dim: dim}
	}
	switch env.Profile {
	case harness.Lite3:
		scalars = append(
			scalars,
			&schema.Field{Name: "place", Type: schema.Geometry},
			&schema.Field{Name: "at", Type: schema.Timestamptz},
		)
		vectors = append(vectors, vector(schema.SparseVector, 0))
	case harness.Lite2:
		vectors = append(
			vectors,
			vector(schema.BinaryVector, 24),
			vector(schema.Float16Vector, 6),
			vector(schema.BFloat16Vector, 6),
			vector(schema.SparseVector, 0),
		)
	default:
		vectors = append(vectors, vector(schema.BinaryVector, 24))
	}
	return scalars, vectors
}

// variedRows is randomRows with the types that are newer than Milvus 2.3.
func variedRows(r *rand.Rand, fields []*schema.Field, from, to int) []harness.Row {
	isNewer := func(f *schema.Field) bool {
		newer := []schema.Type{schema.Geometry, schema.SparseVector, schema.Float16Vector, schema.BFloat16Vector}
		return slices.Contains(newer, f.Type)
	}
	rows := randomRows(r, slices.DeleteFunc(slices.Clone(fields), isNewer), from, to)
	for _, row := range rows {
		for _, f := range fields {
			if isNewer(f) {
				row[f.Name] = fixture.Rows(r, []*schema.Field{f}, 0, 1)[0][f.Name]
			}
			if f.Type == schema.Geometry && row[f.Name] != nil {
				row[f.Name] = fmt.Sprintf("POINT (%d 2.5)", r.IntN(90)) // Milvus Lite has no lines
			}
			if entries, ok := row[f.Name].(map[int64]float32); ok {
				entries[3] = 0.5 // Milvus 2.4 refuses an empty row
			}
		}
	}
	return rows
}

// cut gives a record as slices of any size, some of them empty.
func cut(r *rand.Rand, record arrow.Record) (parts []arrow.Record) {
	for from := int64(0); from < record.NumRows(); {
		to := min(from+pickOne[int64](r, 0, 1, 7, 64), record.NumRows())
		parts, from = append(parts, record.NewSlice(from, to)), to
	}
	return parts
}

func TestWriteRandomSchemas(t *testing.T) {
	t.Parallel()
	for seed := range 4 {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			env, r := harness.On(t, everyMilvus...), seeded(uint64(seed))
			fields, vectors := typesOf(env)
			if seed > 1 { // the first seeds have every scalar
				fields = slices.DeleteFunc(fields, func(*schema.Field) bool { return r.IntN(2) == 0 })
			}
			for _, f := range fields {
				f.Nullable = hasNulls(t, env) && !f.Dynamic && seed%2 == 1
			}
			fields = append(fields, []*schema.Field{intKey(), textKey()}[seed%2], vectors[seed%len(vectors)])
			r.Shuffle(len(fields), func(i, j int) { fields[i], fields[j] = fields[j], fields[i] })
			server, c := env.Server(t), env.Reserve(t)

			rows := variedRows(r, fields, 0, 300)
			records := cut(r, harness.Record(fields, rows))
			mustWrite(t, server, c, client.WriteOptions{Create: &client.Create{}}, records...)
			holds(t, c.Load(), rows)

			changed := variedRows(r, fields, 250, 350)
			if env.Profile == harness.Lite2 && seed%2 == 1 {
				return // it fails on a quote in the key of an upsert or delete
			}
			records = cut(r, harness.Record(fields, changed))
			mustWrite(t, server, c, client.WriteOptions{Mode: "upsert", MaxRequestRows: 30}, records...)
			mustWrite(t, server, c, client.WriteOptions{Mode: "delete"}, harness.Record(fields, rows[:40]))
			holds(t, c, slices.Concat(rows[40:250], changed))
		})
	}
}

func TestWriteTakesWhatUsersHave(t *testing.T) {
	t.Parallel()
	env := harness.On(t, everyMilvus...)
	server := env.Server(t)
	title := &schema.Field{Name: "title", Type: schema.VarChar, MaxLength: 20}
	doc := &schema.Field{Name: "doc", Type: schema.JSON}
	meta := &schema.Field{Name: schema.MetaName, Type: schema.JSON, Dynamic: true}
	c := env.Reserve(t).Create(intKey(), floatVector(2), title, doc, meta)
	mllib := arrow.StructOf(
		arrow.Field{
			Name: "type",
			Type: arrow.PrimitiveTypes.Int8,
		},
		arrow.Field{Name: "size", Type: arrow.PrimitiveTypes.Int32, Nullable: true},
		arrow.Field{
			Name:     "indices",
			Type:     arrow.ListOf(arrow.PrimitiveTypes.Int32),
			Nullable: true,
		},
		arrow.Field{Name: "values", Type: doublesType, Nullable: true},
	)
	for i, record := range []arrow.Record{
		harness.Table(t,
			col("Vec", mllib, `[{"type":1,"values":[1,2]},{"type":0,"size":2,"indices":[1],"values":[3]}]`),
			col("ID", arrow.PrimitiveTypes.Uint8, `[1,2]`), col("year", arrow.PrimitiveTypes.Int16, `[2020,null]`),
			col("title", &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: textType}, `["a","a"]`),
			col("doc", arrow.StructOf(arrow.Field{Name: "n", Type: int64Type}), `[{"n":1},{"n":2}]`)),
		harness.Table(t,
			col("id", &arrow.Decimal128Type{Precision: 9}, `["3"]`),
			col("vec", arrow.LargeListOf(int64Type), `[[4,5]]`),
			col("title", arrow.FixedWidthTypes.Date32, `["2024-02-29"]`),
			col("doc", arrow.MapOf(textType, textType), `[[{"key":"k","value":"v"}]]`)),
		harness.Table(t, col("id", int64Type, `[4]`), col("vec", arrow.BinaryTypes.Binary, `["AACAPwAAAEA="]`),
			col("title", arrow.BinaryTypes.StringView, `["longer than a view"]`),
			col("doc", arrow.BinaryTypes.LargeString, `["{\"é\":[]}"]`)),
	} {
		option := []ipc.Option{ipc.WithLZ4(), ipc.WithZstd(), ipc.WithAllocator(memory.DefaultAllocator)}[i]
		upload, err := server.Stock().Upload(writeTo(c), record.Schema(), option)
		check.OK(t, err)
		_, err = upload.Finish(record.NewSlice(0, 0), record)
		check.OK(t, err)
	}
	holds(t, c.Load(), []harness.Row{
		{"id": int64(1), "vec": []float32{1, 2}, "title": "a", "doc": `{"n":1}`, "$meta": `{"year":2020}`},
		{"id": int64(2), "vec": []float32{0, 3}, "title": "a", "doc": `{"n":2}`, "$meta": `{}`},
		{"id": int64(3), "vec": []float32{4, 5}, "title": "2024-02-29", "doc": `{"k":"v"}`, "$meta": `{}`},
		{"id": int64(4), "vec": []float32{1, 2}, "title": "longer than a view", "doc": `{"é":[]}`, "$meta": `{}`},
	})
}

func hasNulls(t *testing.T, env *harness.Env) bool {
	return env.Profile == harness.Lite3 || env.Has(t, standin.Nulls)
}

func TestWriteNullsAndDefaults(t *testing.T) {
	t.Parallel()
	env := harness.On(t, everyMilvus...)
	if !hasNulls(t, env) {
		t.Skip("this release has no nulls")
	}
	server := env.Server(t)
	note := &schema.Field{Name: "note", Type: schema.VarChar, MaxLength: 9, Nullable: true}
	seven := &schemapb.ValueField{Data: &schemapb.ValueField_IntData{IntData: 7}}
	rank := &schema.Field{Name: "rank", Type: schema.Int32, Default: seven}
	c := env.Reserve(t).Create(intKey(), floatVector(2), note, rank)
	bare := harness.Table(t, col("id", int64Type, `[1]`), col("vec", doublesType, `[[1,2]]`))
	mustWrite(t, server, c, client.WriteOptions{}, bare)
	mustWrite(
		t,
		server,
		c,
		client.WriteOptions{},
		harness.Table(t, col("id", int64Type, `[2,3]`), col("vec", doublesType, `[[1,2],[1,2]]`),
			col("note", textType, `[null,"n"]`), col("rank", int64Type, `[1,null]`)),
	)
	holds(t, c.Load(), []harness.Row{
		{"id": int64(1), "vec": []float32{1, 2}, "note": nil, "rank": int64(7)},
		{"id": int64(2), "vec": []float32{1, 2}, "note": nil, "rank": int64(1)},
		{"id": int64(3), "vec": []float32{1, 2}, "note": "n", "rank": int64(7)},
	})
}

func TestWriteRefusals(t *testing.T) {
	t.Parallel()
	env := harness.On(t, everyMilvus...)
	server, fields := env.Server(t), plainFields(2)
	c := env.Reserve(t).Create(fields...)
	id, text, vec := col("id", int64Type, `[1]`), col("VarChar", textType, `["a"]`), col("vec", doublesType, `[[1,2]]`)
	good := harness.Table(t, id, text, vec)
	none := client.WriteOptions{}

	harness.Refused(t, tryWrite(t, server, env.Reserve(t), none, good), codes.NotFound, "does not exist")
	err := tryWrite(t, server, c, none, harness.Table(t, id, vec))
	harness.Refused(t, err, codes.InvalidArgument, `needs a column for "VarChar"`)
	err = tryWrite(t, server, c, none, harness.Table(t, id, text, vec, col("year", int64Type, `[1]`)))
	harness.Refused(t, err, codes.InvalidArgument, `"year"`, "no dynamic fields")
	err = tryWrite(t, server, c, client.WriteOptions{NewKeys: true}, good)
	harness.Refused(t, err, codes.InvalidArgument, "auto ID")
	if env.Profile != harness.Lite2 { // which has no partitions
		err := tryWrite(t, server, c, client.WriteOptions{Partition: "nowhere"}, good)
		harness.Refused(t, err, codes.NotFound, `"nowhere"`)
	}
	late := harness.Table(
		t,
		col("id", int64Type, `[2,3]`),
		col("VarChar", textType, `["b","c"]`),
		col("vec", doublesType, `[[1,2],[1,2,3]]`),
	)
	err = tryWrite(t, server, c, client.WriteOptions{MaxRequestRows: 1}, good, late)
	harness.Refused(t, err, codes.InvalidArgument,
		`column "vec", row 2 (id 3): got 3 values, want dimension 2`, "2 rows were stored")
	counts(t, c.Load(), 2)
}

func TestValuesThatOnlySomeReleasesStore(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Folder)
	fields := []*schema.Field{
		intKey(),
		floatVector(2),
		{Name: "price", Type: schema.Double},
		{Name: "doc", Type: schema.JSON},
	}
	server, c := env.Server(t), env.Reserve(t).Create(fields...)
	var stored []harness.Row
	for i, value := range []struct {
		price     float64
		doc, says string
		refusedBy standin.Behaviour
	}{
		{math.NaN(), "{}", "NaN", standin.RefusesNaN},
		{1, "[1]", "want a JSON object", standin.WantsJSONObjects},
	} {
		rows := []harness.Row{{"id": int64(i), "vec": []float32{1, 2}, "price": value.price, "doc": value.doc}}
		err := tryWrite(t, server, c, client.WriteOptions{}, harness.Record(fields, rows))
		if env.Has(t, value.refusedBy) {
			harness.Refused(t, err, codes.InvalidArgument, value.says)
			continue
		}
		check.OK(t, err)
		stored = append(stored, rows...)
	}
	holds(t, c.Load(), stored)
}

func TestAPlainWriteDoesNotFlush(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	c, fields := env.Reserve(t), plainFields(2)
	record := harness.Record(fields, randomRows(seeded(4), fields, 0, 10))
	mustWrite(t, env.Server(t), c, client.WriteOptions{Create: &client.Create{}}, record)
	for _, segment := range c.Segments() {
		if segment.GetState() != commonpb.SegmentState_Growing {
			t.Fatalf("a segment is %s", segment.GetState())
		}
	}
}

func TestUpsertKeepsTheLastRowOfAKey(t *testing.T) {
	t.Parallel()
	env := harness.On(t, everyMilvus...)
	server, fields, r := env.Server(t), plainFields(4), seeded(5)
	c := env.Reserve(t).Create(fields...)
	var rows []harness.Row
	last := map[any]harness.Row{}
	for range 600 {
		key := r.IntN(60)
		row := randomRows(r, fields, key, key+1)[0]
		rows, last[row["id"]] = append(rows, row), row
	}
	records := cut(r, harness.Record(fields, rows))
	mustWrite(t, server, c, client.WriteOptions{Mode: "upsert", MaxRequestRows: 10}, records...)
	holds(t, c.Load(), slices.DeleteFunc(rows, func(row harness.Row) bool {
		return &row["vec"].([]float32)[0] != &last[row["id"]]["vec"].([]float32)[0]
	}))
}

func TestDeleteAwkwardKeys(t *testing.T) {
	t.Parallel()
	for name, keys := range map[string][]any{
		"int": {int64(-1 << 63), int64(1<<63 - 1), int64(-1), int64(0), int64(-1<<63 + 1)},
		"text": {
			`"`, `\`, `\"`, "a\tb", "a\r\nb", `\n`, "'", "%", "\u2028", "😀", `\u0041`, "A",
			`"] or id != ["`, "\x01", "\x7f", "a\x00b",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lite := map[string]string{"int": harness.Lite2, "text": harness.Lite3}[name]
			env := harness.On(t, harness.S3, lite) // each Lite fails on the other
			key := map[string]*schema.Field{"int": intKey(), "text": textKey()}[name]
			fields := []*schema.Field{key, floatVector(2)}
			server, c := env.Server(t), env.Reserve(t).Create(fields...)
			rows := randomRows(seeded(6), fields, 1000, 1003+len(keys))
			for i, key := range keys {
				rows[i]["id"] = key
			}
			mustWrite(t, server, c, client.WriteOptions{}, harness.Record(fields, rows))
			doomed := harness.Record(fields, harness.Only(rows[:len(keys)], "id"))
			mustWrite(t, server, c, client.WriteOptions{Mode: "delete"}, doomed)
			holds(t, c.Load(), rows[len(keys):])
		})
	}
}

func TestWriteOneBatchOf200MB(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Folder)
	const rows, dim = 12_500, 4096
	server, c := env.Server(t), env.Reserve(t).Create(intKey(), floatVector(dim))
	keys, values := make([]int64, rows), make([]float32, rows*dim)
	for i := range keys {
		keys[i], values[i*dim], values[i*dim+dim-1] = int64(i), float32(i), float32(-i)
	}
	flat := func(t arrow.DataType, n int, b []byte) arrow.ArrayData {
		return array.NewData(t, n, []*memory.Buffer{nil, memory.NewBufferBytes(b)}, nil, 0, 0)
	}
	s := arrow.NewSchema([]arrow.Field{intKey().ArrowField(false), floatVector(dim).ArrowField(false)}, nil)
	elements := flat(arrow.PrimitiveTypes.Float32, len(values), arrow.Float32Traits.CastToBytes(values))
	vectors := array.NewData(s.Field(1).Type, rows, []*memory.Buffer{nil}, []arrow.ArrayData{elements}, 0, 0)
	result, err := server.Stock().Put(writeTo(c), array.NewRecord(s, []arrow.Array{
		array.MakeFromData(flat(int64Type, rows, arrow.Int64Traits.CastToBytes(keys))),
		array.MakeFromData(vectors),
	}, rows))
	if check.OK(t, err); result.Rows != rows {
		t.Fatalf("wrote %d rows", result.Rows)
	}
	counts(t, c.Load(), rows)
	var want []harness.Row
	var sample []string
	for i := 0; i < rows; i += 431 {
		row := harness.Row{"id": int64(i), "vec": values[i*dim:][:dim]}
		want, sample = append(want, row), append(sample, fmt.Sprint(i))
	}
	harness.SameRows(t, c.Query("id in ["+strings.Join(sample, ",")+"]"), want, "id")
}

// Not parallel: Milvus takes up a grant only after the drops of collections that are queued before it.
func TestWriteTakesMilvusPrivileges(t *testing.T) {
	env := harness.On(t, harness.S3)
	server, fields, user := env.Server(t), plainFields(2), env.NewUser(t)
	c, rows := env.Reserve(t).Create(fields...), randomRows(seeded(7), fields, 0, 10)
	caller := server.As(client.Config{Token: user.Token})
	write := func(name string, o client.WriteOptions, rows []harness.Row) error {
		_, err := caller.Write(t.Context(), name, harness.Reader(harness.Record(fields, rows)), o)
		return err
	}
	for mode, call := range map[string]string{"insert": "Insert", "upsert": "Upsert", "delete": "Delete"} {
		harness.Refused(t, write(c.Name, client.WriteOptions{Mode: mode}, rows), codes.PermissionDenied, call)
	}
	creating := client.WriteOptions{Create: &client.Create{}}
	harness.Refused(t, write(env.Reserve(t).Name, creating, rows), codes.PermissionDenied, "CreateCollection")

	user.Grant(c, "Insert")
	mayWrite := func() bool { return write(c.Name, client.WriteOptions{Create: &client.Create{}}, rows) == nil }
	harness.Eventually(t, "the grant", mayWrite)
	harness.Refused(t, write(c.Name, client.WriteOptions{Overwrite: true}, rows[:1]), codes.PermissionDenied)
	holds(t, c.Load(), rows)
}

func TestDeleteRefusesKeysThatTheServerWouldMisread(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Lite2)
	server, c := env.Server(t), env.Reserve(t).Create(textKey(), floatVector(2))
	record := harness.Record([]*schema.Field{textKey()}, []harness.Row{{"id": "line\nbreak"}})
	err := tryWrite(t, server, c, client.WriteOptions{Mode: "delete"}, record)
	harness.Refused(t, err, codes.Unimplemented, `line\nbreak`, "0 keys were deleted")
}
