package main

import (
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	sdk "github.com/milvus-io/milvus-sdk-go/v2/client"
	"github.com/milvus-io/milvus-sdk-go/v2/entity"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

const narrowRows = 5_000_000

var narrowFields = []*schema.Field{
	{
		Name:       "id",
		Type:       schema.VarChar,
		MaxLength:  32,
		PrimaryKey: true,
	},
	{Name: "n", Type: schema.Int64},
	{Name: "score", Type: schema.Double},
	{Name: "doc", Type: schema.JSON},
	{Name: "vec", Type: schema.FloatVector, Dim: 8},
}

func narrowRow(n int64) harness.Row {
	vector := data.Vector(n)[:8]
	key := fmt.Sprintf("key-%09d", n)
	doc := fmt.Sprintf(`{"group":%d}`, n%5000)
	return harness.Row{"id": key, "n": n, "score": float64(vector[0]) / 3, "doc": doc, "vec": vector}
}

func checkNarrow(row harness.Row) {
	want := narrowRow(row["n"].(int64))
	sameScalars := row["id"] == want["id"] && row["score"] == want["score"] && row["doc"] == want["doc"]
	if !sameScalars || !slices.Equal(row["vec"].([]float32), want["vec"].([]float32)) {
		panic(fmt.Sprintf("got %v, want %v", row, want))
	}
}

func (b *bench) narrow() {
	s, c, milvus := b.serve(), b.create(narrowFields), b.sdk()
	batch := make([]harness.Row, 50_000)
	for from := 0; from < narrowRows; from += len(batch) {
		for i := range batch {
			batch[i] = narrowRow(int64(from + i))
		}
		c.Insert("", batch)
	}
	c.Flush()
	c.Load()
	// The iterator takes minutes, so it runs once, checked as it goes on a sample of its rows.
	settle()
	theirs := seconds(func() {
		iterate(milvus, c.Name, []string{"id", "n", "score", "doc", "vec"}, narrowRows, func(page sdk.ResultSet) {
			vector := page.GetColumn("vec").(*entity.ColumnFloatVector).Data()[0]
			row := harness.Row{"vec": vector, "doc": check.Must(page.GetColumn("doc").GetAsString(0))}
			for _, name := range []string{"id", "n", "score"} {
				row[name] = check.Must(page.GetColumn(name).Get(0))
			}
			checkNarrow(row)
		})
	})
	ours := medians(*rounds, timed("narrow", func(thorough bool) {
		s.readAll(c.Name, flushed, narrowRows, func(record arrow.Record) {
			if thorough {
				for _, row := range harness.RowsOf(record) {
					checkNarrow(row)
				}
			}
		})
	}))["narrow"]
	const millions = narrowRows / 1e6
	b.beside("5 million narrow rows", "the Go SDK's QueryIterator", "%.2f M rows/s", millions/ours, millions/theirs)
}

func (b *bench) growth() {
	fields, writer := harness.EmbeddingFields(dim), b.serve()
	small := b.fill(writer, fields, data.Records(0, rows, 1000))
	large := b.fill(writer, fields, data.Records(0, 10*rows, 1000))
	forSmall, forLarge := b.serve(), b.serve()
	t := medians(
		*rounds,
		forSmall.reading("small", small, flushed, rows),
		forLarge.reading("large", large, flushed, 10*rows),
	)
	b.beside("Time at a million rows", "at 100,000", "%.2f s", t["large"], t["small"])
	b.beside("Peak memory at a million rows", "at 100,000", "%.0f MiB", forLarge.peakMiB(), forSmall.peakMiB())
	var cpu float64
	for range *rounds {
		cpu += cpuSeconds(forLarge.Process.Process.Pid, func() { forLarge.readAll(large.Name, flushed, 10*rows, nil) })
	}
	perGB := cpu / float64(*rounds) / (10 * megabytes / 1000)
	b.alone("The server's CPU time, reading", "%.2f s per GB", perGB)
}
