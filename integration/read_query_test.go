package integration

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

func TestQueryPathSplitsAndPages(t *testing.T) {
	t.Parallel()
	for _, key := range []*schema.Field{intKey(), textKey()} {
		t.Run(key.Type.String(), func(t *testing.T) {
			t.Parallel()
			env := harness.On(t, harness.S3, harness.Lite3, harness.Lite2)
			server, fields := env.Server(t), []*schema.Field{key, floatVector(1024)}
			c := env.Reserve(t).Create(fields...)
			rows := randomRows(seeded(40), fields, -1000, 1400)
			for i, row := range rows {
				if key.Type == schema.VarChar && env.Profile == harness.Lite2 {
					// That one misreads escapes, so such keys are refused.
					row["id"] = fmt.Sprint("key ", i)
				}
			}
			for some := range slices.Chunk(rows, 600) {
				c.Insert("", some)
			}
			c.Load()
			plan := server.Plan(fmt.Sprintf(`{"collection": %q, "method": "query"}`, c.Name))
			got, err := server.Stock().Fetch(plan.GetEndpoint()...)
			check.OK(t, err)
			if harness.SameRows(t, got, rows, "id"); len(plan.GetEndpoint()) < 2 {
				t.Fatalf("10 MB gave %d endpoint", len(plan.GetEndpoint()))
			}
			got = server.Rows(c.Name, client.ReadOptions{Method: "query", Limit: 70, Columns: []string{"vec"}})
			if len(got) != 70 || len(got[0]) != 1 {
				t.Fatalf("a limit of 70 gave %d rows", len(got))
			}
		})
	}
}

func TestQueryPathGivesEachRepeatedKeyOnce(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, c := env.Server(t), env.Reserve(t).Create(plainFields(2)...)
	rows := randomRows(seeded(43), plainFields(2), 0, 20_000)
	c.Load()
	oneKeyOften := slices.Repeat(rows[7000:7001], 17_000)
	for _, again := range [][]harness.Row{rows[:40], rows[:3], rows[40:], rows[5000:15_000], oneKeyOften} {
		c.Insert("", again)
		if len(again) == 3 {
			harness.SameRows(t, server.Rows(c.Name, fromQuery), rows[:40], "id")
		}
		if len(again) == 10_000 {
			c.Flush()
		}
	}
	harness.SameRows(t, server.Rows(c.Name, fromQuery), rows, "id")
}

// Some releases' Query never returns the largest Int64 key. A read must then fail, and not come short.
func TestQueryPathAtTheEndsOfInt64(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Lite3, harness.Lite2)
	server, c := env.Server(t), env.Reserve(t).Create(plainFields(2)...)
	rows := randomRows(seeded(42), plainFields(2), 0, 4)
	rows[0]["id"], rows[2]["id"], rows[3]["id"] = int64(math.MinInt64), int64(math.MaxInt64-1), int64(math.MaxInt64)
	c.Insert("", rows[:3])
	c.Load()
	harness.SameRows(t, server.Rows(c.Name, fromQuery), rows[:3], "id")
	c.Insert("", rows[3:])
	returned := len(c.Query("")) == len(rows)
	if env.Profile == harness.S3 && returned == env.Has(t, standin.LosesLargestKey) {
		t.Fatalf("Milvus's own Query returns the largest key: %t", returned)
	}
	if got, err := harness.TryRows(server.Client, c.Name, fromQuery); returned {
		check.OK(t, err)
		harness.SameRows(t, got, rows, "id")
	} else {
		harness.Refused(t, err, codes.Unimplemented, "9223372036854775807")
	}
}

func TestQueryPathGivesTheNewerTypes(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Lite3, harness.Lite2)
	fields := append(everyScalar(), intKey(), floatVector(4))
	if env.Profile == harness.Lite3 {
		for _, f := range fields[:len(fields)-3] {
			f.Nullable = true
		}
		fields = append(fields, &schema.Field{Name: "moment", Type: schema.Timestamptz, Nullable: true})
	} else {
		fields = append(
			fields,
			&schema.Field{Name: "half", Type: schema.Float16Vector, Dim: 8},
			&schema.Field{Name: "brain", Type: schema.BFloat16Vector, Dim: 8},
		)
	}
	rows := randomRows(seeded(41), fields, 0, 300)
	fields = append(fields, &schema.Field{Name: "terms", Type: schema.SparseVector})
	if env.Profile == harness.Lite3 {
		fields = append(fields, &schema.Field{Name: "shape", Type: schema.Geometry})
	}
	for i, row := range rows {
		row["terms"] = binary.LittleEndian.AppendUint64(nil, uint64(math.Float32bits(0.5))<<32|uint64(i))
		row["shape"] = fmt.Sprintf("POINT (%d 2.5)", i)
	}
	server, c := env.Server(t), env.Reserve(t).Create(fields...)
	c.Insert("", rows)
	c.Load().Delete("", rows[:20])

	got, want := server.Rows(c.Name, client.ReadOptions{}), c.Query("")
	if harness.SameRows(t, got, want, "id"); len(got) != 280 || len(got[0]) != len(fields) {
		t.Fatalf("got %d rows of %d columns", len(got), len(got[0]))
	}
	filtered := server.Rows(c.Name, client.ReadOptions{Filter: "aInt8 > 0 or id == 30"})
	harness.SameRows(t, filtered, c.Query("aInt8 > 0 or id == 30"), "id")
	if count, err := server.Count(t.Context(), c.Name, client.ReadOptions{}); count != 280 {
		t.Fatalf("counted %d rows: %v", count, err)
	}

	// With the default storage settings too, which is how a user of Milvus Lite starts.
	unset := env.Server(t, func(o *harness.Options) { o.Env.Storage = t.TempDir() })
	if harness.SameRows(t, unset.Rows(c.Name, client.ReadOptions{}), want, "id"); len(unset.Warnings()) != 1 {
		t.Fatal("the fallback gave no warning")
	}
}

// Every page ends on one of these keys, and names it in the next query.
func TestKeysWithRareCharactersArePagedAndDeleted(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Lite3, harness.Lite2)
	rare := "\u00a0𠮷田😀\t\u200b\uffff"
	if env.Profile != harness.Lite2 { // which misreads escapes, and cannot delete a key with a '
		rare += "\"\\\n\r'"
	}
	fields := []*schema.Field{textKey(), floatVector(2)}
	server, c := env.Server(t), env.Reserve(t).Create(fields...)
	rows := randomRows(seeded(45), fields, 0, 200)
	for i, row := range rows {
		row["id"] = fmt.Sprint(rare, i)
	}
	c.Insert("", rows)
	c.Load()
	harness.SameRows(t, server.Rows(c.Name, fromQuery), rows, "id")
	mustWrite(t, server, c, client.WriteOptions{Mode: "delete"}, harness.Record(fields, rows[:50]))
	harness.SameRows(t, c.Query(""), rows[50:], "id")
	harness.SameRows(t, server.Rows(c.Name, fromQuery), rows[50:], "id")
}
