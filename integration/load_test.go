package integration

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

func saved(t *testing.T, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	check.OK(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func loadFails(t *testing.T, env *harness.Env, code int, args []string, parts ...string) {
	t.Helper()
	stdout, stderr := env.Run(t, code, append([]string{"load"}, args...)...)
	if stdout != "" || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(stderr, part) }) {
		t.Fatalf("want a message that mentions %q, got: %s%s", parts, stdout, stderr)
	}
}

func TestExportThenLoadGivesAnEqualCollection(t *testing.T) {
	t.Parallel()
	for i, name := range []string{"a.parquet", "a.arrow", "b.parquet", "c.parquet"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			env := harness.On(t, harness.S3, harness.Lite3, harness.Lite2)
			fields, vectors := typesOf(env)
			if i > len(vectors) {
				t.Skip("this server has no more kinds of vector")
			}
			for _, f := range fields {
				f.Nullable = env.Profile == harness.Lite3 && !f.Dynamic
			}
			fields = append(fields, intKey(), vectors[max(0, i-1)])
			source, rows := env.Reserve(t).Create(fields...), variedRows(seeded(40), fields, 0, 300)
			mustWrite(t, env.Server(t), source, client.WriteOptions{}, harness.Record(fields, rows))
			c, file := env.Reserve(t), filepath.Join(t.TempDir(), name)
			env.Run(t, 0, "export", source.Load().Name, file)
			stdout, stderr := env.Run(t, 0, "load", file, c.Name, "--load", "--json")
			var result struct{ Rows, Files int }
			check.OK(t, json.Unmarshal([]byte(stdout), &result))
			if result.Rows != 300 || result.Files != 1 || stderr != "" {
				t.Fatal(stdout, stderr)
			}
			sameDesign(t, c.Describe(), source.Describe())
			holds(t, c, rows)
		})
	}
}

func TestLoadJSON(t *testing.T) {
	t.Parallel()
	env := harness.On(t, realMilvus...)
	c := env.Reserve(t)
	lines := saved(
		t,
		"a.jsonl",
		"\ufeff"+`{"id":9007199254740993,"price":2,"vec":[1,0],"tags":["a"],"doc":{"n":1.0}}`+"\r\n\r\n"+
			`{"vec":[0.5,1],"tags":[],"doc":{"a":[1]},"price":2.5,"id":2,"rare":true}`+"\r\n",
	)
	wrapped := saved(t, "b.json", `{"rows": [{"id":3,"price":3,"vec":[3,3],"tags":["é"],"doc":"{\"s\": 1}"}]}`)
	loadFails(t, env, 1, []string{lines, c.Name}, "does not exist", "--primary-key")
	if sparse := env.Reserve(t); env.Has(t, standin.Nulls) {
		env.Run(t, 0, "load", lines, sparse.Name, "--primary-key", "id")
		rare := []harness.Row{{"id": int64(9007199254740993), "rare": nil}, {"id": int64(2), "rare": true}}
		harness.SameRows(t, sparse.Load().Query("", "id", "rare"), rare, "id")
	} else {
		loadFails(
			t,
			env,
			1,
			[]string{lines, c.Name, "--primary-key", "id"},
			`a.jsonl, line 1 has no value for "rare"`,
			"--dynamic",
		)
	}
	env.Run(t, 0, "load", lines, wrapped, c.Name, "--primary-key", "id", "--dynamic", "--load", "--type", "doc=JSON")
	want := []harness.Row{
		{
			"id":    int64(9007199254740993),
			"price": 2.0,
			"vec":   []float32{1, 0},
			"tags":  []any{"a"},
			"doc":   `{"n":1.0}`,
			"$meta": `{}`,
		},
		{
			"id":    int64(2),
			"price": 2.5,
			"vec":   []float32{0.5, 1},
			"tags":  []any{},
			"doc":   `{"a":[1]}`,
			"$meta": `{"rare":true}`,
		},
		{"id": int64(3), "price": 3.0, "vec": []float32{3, 3}, "tags": []any{"é"}, "doc": `{"s":1}`, "$meta": `{}`},
	}
	holds(t, c, want)

	row := `{"id":3,"price":4,"vec":[4,4],"tags":[],"doc":{},"other":[null]}`
	env.Run(t, 0, "load", saved(t, "c.json", "[\n"+row+"\n]"), c.Name, "--mode", "upsert")
	env.Run(t, 0, "load", saved(t, "d.json", `{"id":2,"price":"ignored"}`), c.Name, "--mode", "delete")
	want = []harness.Row{
		want[0],
		{
			"id":    int64(3),
			"price": 4.0,
			"vec":   []float32{4, 4},
			"tags":  []any{},
			"doc":   `{}`,
			"$meta": `{"other":[null]}`,
		},
	}
	holds(t, c, want)

	with := func(good, bad string) string { return strings.Replace(row, good, bad, 1) }
	refusals := map[string]string{
		with("[4,4]", "[4,4,4]"):   "want dimension 2",
		with(`"price":4,`, ""):     `column "price"`,
		with(`"id":3`, `"id":3.5`): "whole number",
		row[:20]:                   "not valid JSON",
	}
	if env.Has(t, standin.WantsJSONObjects) {
		refusals[with("{}", "[]")] = "want a JSON object"
	}
	for bad, says := range refusals {
		file := saved(t, "e.json", row+"\n\n"+bad+"\n")
		loadFails(t, env, 1, []string{file, c.Name, "--overwrite"}, "e.json, line 3", says)
	}
	holds(t, c, want)

	env.Run(t, 0, "load", filepath.Dir(saved(t, "part-0.json", row)), c.Name, "--mode", "import", "--overwrite")
	holds(t, c, want[1:])
}

func TestLoadTellsUsageFromFailure(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Lite3)
	name, file := env.Reserve(t).Name, saved(t, "a.json", `{"id":1,"a":[0.5,1],"b":[0.5,1]}`)
	loadFails(t, env, 2, []string{name}, "FILE... COLLECTION")
	loadFails(t, env, 2, []string{file, name, "--mode", "merge"}, "--mode must be one of")
	loadFails(t, env, 2, []string{file, name, "--vector", "a=wide"}, "--vector")
	loadFails(t, env, 2, []string{file, name, "--type", "a=Tensor"}, "Tensor")
	loadFails(t, env, 1, []string{saved(t, "b.json", "[]"), name, "--primary-key", "id"}, "b.json holds no rows")
	loadFails(t, env, 1, []string{file + ".missing", name, "--primary-key", "id"}, "a.json.missing")
	loadFails(t, env, 1, []string{file, name, "--primary-key", "id"}, "say which are vectors with --vector\n")
	loadFails(t, env, 1, []string{file, name, "--primary-key", "key"}, `--primary-key names column "key"`)
}

// sampleRows reads a sample with the standard library, and gives its values the plain forms of the fields.
func sampleRows(t *testing.T, path string, c *schema.Collection) (rows []harness.Row) {
	content, err := os.ReadFile(path)
	check.OK(t, err)
	if content[0] != '[' {
		content = []byte("[" + strings.ReplaceAll(strings.TrimSpace(string(content)), "\n", ",") + "]")
	}
	check.OK(t, json.Unmarshal(content, &rows))
	for _, row := range rows {
		for name, value := range row {
			row[name] = sampleValue(c.Field(name), value)
		}
	}
	return rows
}

func sampleValue(f *schema.Field, value any) any {
	var floats []float32
	switch f.Type {
	case schema.Int64:
		return int64(value.(float64))
	case schema.JSON:
		text, _ := json.Marshal(value)
		return string(text)
	case schema.Array:
		for i, element := range value.([]any) {
			value.([]any)[i] = sampleValue(f.Element(), element)
		}
	case schema.FloatVector:
		for _, x := range value.([]any) {
			floats = append(floats, float32(x.(float64)))
		}
		return floats
	case schema.BinaryVector, schema.BFloat16Vector:
		raw, _ := base64.StdEncoding.DecodeString(value.(string))
		if f.Type == schema.BinaryVector {
			return raw
		}
		for half := range slices.Chunk(raw, 2) {
			floats = append(floats, math.Float32frombits(uint32(binary.LittleEndian.Uint16(half))<<16))
		}
		return floats
	case schema.SparseVector:
		entries := map[int64]float32{}
		for key, x := range value.(harness.Row) {
			index, _ := strconv.ParseInt(key, 10, 64)
			entries[index] = float32(x.(float64))
		}
		return entries
	}
	return value
}

func TestLoadTheInsertSamples(t *testing.T) {
	t.Parallel()
	const allVectors = "--primary-key id_field --vector float_vector_field " +
		"--type binary_vector_field=BinaryVector,bf16_vector=BFloat16Vector"
	for _, sample := range []struct {
		file, flags string
		profiles    []string
	}{
		{"dim32_1k.json", "--primary-key id_field", everyMilvus},
		{"data.json", "--primary-key id_field", realMilvus}, // with one vector, and the others as their base64
		{"data.json", allVectors, []string{harness.Lite2}},
		{"data_double.json", allVectors, []string{harness.Lite2}},
		{"binary_vector_demo.json", "--primary-key id --type vector=BinaryVector", realMilvus},
		{
			"binary_vector_demo.json",
			"--primary-key id --type vector=BinaryVector,bf16_vector=BFloat16Vector",
			[]string{harness.Lite2},
		},
		{"sparse_demo.sample.100.json", "--primary-key id_field", []string{harness.Lite2, harness.Lite3}},
	} {
		t.Run(sample.file, func(t *testing.T) {
			t.Parallel()
			env := harness.On(t, sample.profiles...)
			c, path := env.Reserve(t), fixture.Sample(t, "spark-milvus-1.0/data/insert_demo/"+sample.file)
			env.Run(t, 0, append([]string{"load", path, c.Name}, strings.Fields(sample.flags)...)...)
			holds(t, c.Load(), sampleRows(t, path, c.Describe()))
		})
	}
}
