package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	sdk "github.com/milvus-io/milvus-sdk-go/v2/client"
	"github.com/milvus-io/milvus-sdk-go/v2/entity"
	"golang.org/x/sync/errgroup"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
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
	rate := func(seconds float64) string { return fmt.Sprintf("%.2f M rows/s", narrowRows/1e6/seconds) }
	b.add(result{
		what: "5 million narrow rows", ours: rate(ours), peer: "the Go SDK's QueryIterator", theirs: rate(theirs),
		ratio: theirs / ours, goal: "20", missed: theirs/ours < 20,
	})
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
	grew := func(what, unit string, large, small, most float64) {
		b.add(result{
			what:   what + " at a million rows",
			ours:   fmt.Sprintf(unit, large),
			peer:   "at 100,000",
			theirs: fmt.Sprintf(unit, small),
			ratio:  large / small,
			goal:   fmt.Sprint(most, " or less"),
			missed: large/small > most,
		})
	}
	grew("Time", "%.2f s", t["large"], t["small"], 11)
	largePeak := float64(check.Must(forLarge.PeakMemory()) >> 20)
	smallPeak := float64(check.Must(forSmall.PeakMemory()) >> 20)
	grew("Peak memory", "%.0f MiB", largePeak, smallPeak, 1.2)
	var cpu float64
	for range *rounds {
		cpu += cpuSeconds(forLarge.Process.Process.Pid, func() { forLarge.readAll(large.Name, flushed, 10*rows, nil) })
	}
	perGB := cpu / float64(*rounds) / (10 * megabytes / 1000)
	b.add(result{what: "The server's CPU time, reading", ours: fmt.Sprintf("%.2f s per GB", perGB)})
}

// planning plans a backup on S3, since no Milvus here could be made to hold so many segments. The planner is the same.
func (b *bench) planning() {
	const segments = 10_000
	type object = map[string]any
	fields := harness.EmbeddingFields(4)
	for i, f := range fields {
		f.ID = schema.FirstUserID + int64(i)
	}
	files := fixture.Storage{Root: b.scratch, Collection: 1}
	storage := b.OpenStorage(b.test()).Store
	prefix := harness.UniqueName()
	oneRow := []harness.Row{{"id": int64(1), "text": "", "vec": make([]float32, 4)}}
	ids := files.Write(fixture.Batch{Partition: 2, Segment: 3, Fields: fields, Rows: oneRow, Timestamp: 1})
	var uploads errgroup.Group
	uploads.SetLimit(8)
	put := func(key, content string) {
		uploads.Go(func() error {
			return storage.Put(ctx, prefix+"/backup/"+key, strings.NewReader(content), int64(len(content)))
		})
	}
	var logs, listed []object
	for folder, id := range ids {
		logs = append(logs, object{"fieldID": folder, "binlogs": []object{{"log_id": id}}})
		content := string(check.Must(os.ReadFile(filepath.Join(b.scratch, files.InsertKey(2, 3, folder, id)))))
		for segment := range int64(segments) {
			put("binlogs/"+files.InsertKey(2, segment, folder, id), content)
		}
	}
	for segment := range segments {
		listed = append(listed, object{"segment_id": segment, "num_of_rows": 1, "binlogs": logs})
	}
	put("meta/full_meta.json", string(check.Must(json.Marshal(object{"collection_backups": []object{{
		"collection_id": 1, "collection_name": "c", "schema": (&schema.Collection{Fields: fields}).Proto(),
		"partition_backups": []object{{"partition_id": 2, "partition_name": "_default", "segment_backups": listed}},
	}}}))))
	check.OrPanic(uploads.Wait())

	watched := b.delayed(0)
	bucket := strings.Join(strings.Split(b.Storage, "/")[:3], "/")
	s := b.serve("--storage-endpoint", watched.endpoint, "--backups", bucket+"/"+prefix)
	stock := harness.NewStock(b.test(), s.Address, "")
	took := medians(min(*rounds, 3), timed("plan", func(bool) {
		watched.requests()
		plan := check.Must(stock.Plan(`{"collection": "c", "backup": "backup"}`))
		expect("planned rows", plan.GetTotalRecords(), segments)
	}))["plan"]
	isOther := func(line string) bool { return !strings.Contains(line, "list-type") }
	listings := slices.DeleteFunc(watched.requests(), isOther)
	slices.Sort(listings)
	b.atMost("Planning 10,000 segments", took, 10, "%.1f s")
	repeated := len(listings) - len(slices.Compact(slices.Clone(listings)))
	outOfAll := fmt.Sprintf("%%.0f of %d", len(listings))
	b.atMost("Listing requests that it repeats", float64(repeated), 0, outOfAll)
}
