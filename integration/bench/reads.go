package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	sdk "github.com/milvus-io/milvus-sdk-go/v2/client"
	"github.com/milvus-io/milvus-sdk-go/v2/entity"
	"golang.org/x/sync/errgroup"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/store"
)

const (
	rows, dim = 100_000, 768
	megabytes = rows * dim * 4 / 1e6
)

var data = harness.NewEmbeddings(dim)

func speed(seconds float64) string { return fmt.Sprintf("%.0f MB/s", megabytes/seconds) }

// readAll fails unless the read has this many rows. visit may be nil.
func (s server) readAll(collection string, options client.ReadOptions, want int64, visit func(arrow.Record)) {
	reader := check.Must(s.Read(ctx, collection, options))
	defer reader.Release()
	var got int64
	for reader.Next() {
		if got += reader.Record().NumRows(); visit != nil {
			visit(reader.Record())
		}
	}
	check.OrPanic(reader.Err())
	expect("rows read", got, want)
}

func (s server) reading(name string, c *harness.Collection, options client.ReadOptions, want int64) side {
	return timed(name, func(thorough bool) {
		var visit func(arrow.Record)
		if thorough {
			seen := make([]bool, max(want, rows))
			visit = func(record arrow.Record) { check.OrPanic(data.Check(record, seen)) }
		}
		s.readAll(c.Name, options, want, visit)
	})
}

// iterate reads a loaded collection with the Go SDK's QueryIterator, the fastest peer.
func iterate(milvus sdk.Client, collection string, columns []string, want int64, visit func(sdk.ResultSet)) {
	pages := sdk.NewQueryIteratorOption(collection).WithOutputFields(columns...).WithBatchSize(5000)
	iterator := check.Must(milvus.QueryIterator(ctx, pages))
	var got int64
	for {
		page, err := iterator.Next(ctx)
		if errors.Is(err, io.EOF) {
			break
		}
		check.OrPanic(err)
		got += int64(page.Len())
		visit(page)
	}
	expect("rows from the iterator", got, want)
}

func (b *bench) iterating(c *harness.Collection) side {
	milvus := b.sdk()
	c.Load()
	return timed("iterator", func(thorough bool) {
		seen := make([]bool, rows)
		iterate(milvus, c.Name, []string{"id", "text", "vec"}, rows, func(page sdk.ResultSet) {
			texts := page.GetColumn("text").(*entity.ColumnVarChar).Data()
			vectors := page.GetColumn("vec").(*entity.ColumnFloatVector).Data()
			for row, key := range page.GetColumn("id").(*entity.ColumnInt64).Data() {
				if thorough {
					check.OrPanic(data.CheckRow(key, texts[row], vectors[row], seen))
				}
			}
		})
	})
}

// getting fetches the files of a read, four at once, and drops their bytes.
func (b *bench) getting(c *harness.Collection) side {
	var plan struct {
		Segments []struct{ Files []store.Object }
	}
	shown, _ := b.Run(b.test(), 0, "plan", c.Name, "--consistency", "flushed", "--json")
	storage := b.OpenStorage(b.test())
	asObjects := strings.NewReplacer(`"url": "s3://`+storage.Bucket+"/", `"Key": "`, `"bytes"`, `"Size"`)
	check.OrPanic(json.Unmarshal([]byte(asObjects.Replace(shown)), &plan))
	buffers := make(chan []byte, 4)
	for range cap(buffers) {
		buffers <- make([]byte, 1<<20)
	}
	return timed("get", func(bool) {
		var group errgroup.Group
		for _, segment := range plan.Segments {
			for _, file := range segment.Files {
				buffer := <-buffers
				group.Go(func() error {
					defer func() { buffers <- buffer }()
					body, err := storage.Store.Open(ctx, file.Key, 0, file.Size)
					if err != nil {
						return err
					}
					defer body.Close()
					for left := file.Size; left > 0 && err == nil; left -= int64(len(buffer)) {
						_, err = io.ReadFull(body, buffer[:min(left, int64(len(buffer)))])
					}
					return err
				})
			}
		}
		check.OrPanic(group.Wait())
	})
}

func (b *bench) reads() {
	fields, writer := harness.EmbeddingFields(dim), b.serve()
	whole := b.fill(writer, fields, data.Records(0, rows, 1000))
	holed := b.fill(writer, fields, data.Records(0, rows, 1000))
	var gone []harness.Row
	for _, key := range rand.New(rand.NewPCG(1, 1)).Perm(rows)[:rows/10] {
		gone = append(gone, harness.Row{"id": int64(key)})
	}
	holed.Delete("", gone)
	holed.Flush()

	s, slowS3, python := b.serve(), b.delayed(20*time.Millisecond), b.python()
	slow := b.serve("--storage-endpoint", slowS3.endpoint)
	relayed := b.serve("--storage-endpoint", b.delayed(0).endpoint)
	t := medians(
		*rounds,
		b.iterating(whole),
		b.getting(whole),
		s.reading("go", whole, flushed, rows),
		python.doing(
			"pyarrow",
			"read",
			s.URI,
			whole.Name,
		),
		s.reading("strong", whole, client.ReadOptions{Method: "storage"}, rows),
		s.reading("deleted", holed, flushed, rows-rows/10),
		slow.reading("slow", whole, flushed, rows),
		relayed.reading("relayed", whole, flushed, rows),
		python.doing("start", "start"),
	)
	spark := medians(
		2**rounds,
		python.doing("jar", "aggregate", "jar", whole.Name),
		python.doing("parquet", "aggregate", "parquet", ""),
		python.doing("python", "aggregate", "python", whole.Name),
		python.doing("held", "aggregate", "held", ""),
	)

	slowS3.requests()
	expect("count", check.Must(slow.Count(ctx, holed.Name, flushed)), rows-rows/10)
	slow.readAll(holed.Name, client.ReadOptions{Consistency: "flushed", Columns: []string{"id"}}, rows-rows/10, nil)
	requests := slowS3.requests()
	isOther := func(line string) bool { return !strings.Contains(line, "/102/") }
	vectorFiles := slices.DeleteFunc(slices.Clone(requests), isOther)
	peak := float64(check.Must(s.PeakMemory()) >> 20)

	b.faster("S3 to the Go client", "the Go SDK's QueryIterator", t["go"], t["iterator"], 16)
	b.faster("S3 to the Go client", "a bare S3 GET", t["go"], t["get"], 0.4)
	b.faster("S3 to pyarrow", "the Go SDK's QueryIterator", t["pyarrow"], t["iterator"], 12)
	b.faster("S3 to a Spark aggregate, with the jar", "Spark on local Parquet", spark["jar"], spark["parquet"], 0.8)
	b.faster("S3 to a Spark aggregate, with Python", "batches that Python holds", spark["python"], spark["held"], 0.7)
	b.faster("10% of rows deleted", "none deleted", t["deleted"], t["go"], 0.75)
	b.faster("20 ms added to each S3 request", "the same relay adding nothing", t["slow"], t["relayed"], 0.6)
	b.add(
		result{
			what:   "A strong read, with nothing to flush",
			ours:   fmt.Sprintf("%.2f s", t["strong"]),
			peer:   "a flushed read",
			theirs: fmt.Sprintf("%.2f s", t["go"]),
		},
	)
	outOfAll := fmt.Sprintf("%%.0f of %d", len(requests))
	b.atMost("Requests for vector files, for keys or a count", float64(len(vectorFiles)), 0, outOfAll)
	b.atMost("An embedded server's start", t["start"], 0.3, "%.2f s")
	b.atMost("The server's peak memory, reading", peak, 512, "%.0f MiB")
}
