package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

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

// getting fetches the files of a read from an S3, over so many connections, and drops their bytes.
func (b *bench) getting(name string, c *harness.Collection, endpoint string, connections int) side {
	var plan struct {
		Segments []struct{ Files []store.Object }
	}
	shown, _ := b.Run(b.test(), 0, "plan", c.Name, "--consistency", "flushed", "--json")
	through := *b.Env
	through.Endpoint = endpoint
	storage := through.OpenStorage(b.test())
	asObjects := strings.NewReplacer(`"url": "s3://`+storage.Bucket+"/", `"Key": "`, `"bytes"`, `"Size"`)
	check.OrPanic(json.Unmarshal([]byte(asObjects.Replace(shown)), &plan))
	buffers := make(chan []byte, connections)
	for range cap(buffers) {
		buffers <- make([]byte, 1<<20)
	}
	return timed(name, func(bool) {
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

// standard makes a collection of the standard rows.
func (b *bench) standard() *harness.Collection {
	return b.fill(b.serve(), harness.EmbeddingFields(dim), data.Records(0, rows, 1000))
}

func (b *bench) pythonReads() {
	whole, s, python := b.standard(), b.serve(), b.python()
	whole.Load()
	t := medians(*rounds,
		python.doing("pymilvus", "iterate", whole.Name),
		python.doing("wheel", "read", whole.Name),
		python.doing("flight", "read", whole.Name, "milvus.flight.socket=false"),
		python.doing("plain", "read_plainly", s.URI, whole.Name),
		python.doing("query", "read", whole.Name, "milvus.read.method=query"),
		python.doing("start", "start"),
	)
	const peer = "pymilvus's query_iterator"
	b.faster("S3 to the wheel, embedded", peer, t["wheel"], t["pymilvus"])
	b.faster("The same, over the local socket", "over Flight", t["wheel"], t["flight"])
	b.faster("S3 to plain pyarrow, from a shared server", peer, t["plain"], t["pymilvus"])
	b.faster("The query path, to the wheel", peer, t["query"], t["pymilvus"])
	b.alone("An embedded server's start", "%.2f s", t["start"])
}

func (b *bench) sparkReads() {
	whole, python := b.standard(), b.python()
	t := medians(2**rounds,
		python.doing("jar", "aggregate", "jar", whole.Name),
		python.doing("parquet", "aggregate", "parquet", ""),
		python.doing("python", "aggregate", "python", whole.Name),
		python.doing("held", "aggregate", "held", ""),
	)
	b.faster("S3 to a Spark aggregate, with the jar", "Spark on local Parquet", t["jar"], t["parquet"])
	b.faster("S3 to a Spark aggregate, with Python", "batches that Python holds", t["python"], t["held"])
}

func (b *bench) goReads() {
	whole, holed, s := b.standard(), b.standard(), b.serve()
	var gone []harness.Row
	for _, key := range rand.New(rand.NewPCG(1, 1)).Perm(rows)[:rows/10] {
		gone = append(gone, harness.Row{"id": int64(key)})
	}
	holed.Delete("", gone)
	holed.Flush()
	t := medians(*rounds,
		b.iterating(whole),
		b.getting("get", whole, b.Endpoint, 4),
		s.reading("go", whole, flushed, rows),
		s.reading("strong", whole, client.ReadOptions{Method: "storage"}, rows),
		s.reading("deleted", holed, flushed, rows-rows/10),
	)
	b.faster("S3 to the Go client", "the Go SDK's QueryIterator", t["go"], t["iterator"])
	b.faster("S3 to the Go client", "a bare S3 GET", t["go"], t["get"])
	b.faster("10% of rows deleted", "none deleted", t["deleted"], t["go"])
	b.beside("A strong read, with nothing to flush", "a flushed read", "%.2f s", t["strong"], t["go"])
	b.alone("The server's peak memory, reading", "%.0f MiB", s.peakMiB())
}

func (b *bench) farReads() {
	whole, far := b.standard(), b.relay(farDelay, farSpeed)
	s, inTurn := b.serve("--storage-endpoint", far.endpoint, "--memory-limit", "256MiB"), flushed
	inTurn.Parallelism = 1
	t := medians(min(*rounds, 3),
		b.getting("connection", whole, far.endpoint, 1),
		s.reading("in turn", whole, inTurn, rows),
		s.reading("at once", whole, flushed, rows),
	)
	b.faster("A distant S3, one endpoint at a time", "one connection", t["in turn"], t["connection"])
	b.faster("A distant S3, four endpoints at a time", "one connection", t["at once"], t["connection"])
	b.alone("The server's peak memory there, with a limit of 256 MiB", "%.0f MiB", s.peakMiB())

	far.requests()
	expect("count", check.Must(s.Count(ctx, whole.Name, flushed)), rows)
	s.readAll(whole.Name, client.ReadOptions{Consistency: "flushed", Columns: []string{"id"}}, rows, nil)
	requests := far.requests()
	isOther := func(line string) bool { return !strings.Contains(line, "/102/") }
	vectorFiles := len(slices.DeleteFunc(slices.Clone(requests), isOther))
	outOfAll := fmt.Sprintf("%%.0f of %d", len(requests))
	b.alone("Requests for vector files, for keys or a count", outOfAll, float64(vectorFiles))
}

func (b *bench) exports() {
	whole, python, file := b.standard(), b.python(), filepath.Join(b.scratch, "export.parquet")
	export := side{"export", func(thorough bool) float64 {
		took := seconds(func() { b.Run(b.test(), 0, "export", whole.Name, file, "--consistency", "flushed") })
		if thorough {
			python.do(true, "check_export", file)
		}
		check.OrPanic(os.Remove(file))
		return took
	}}
	t := medians(*rounds, export, python.doing("pyarrow", "write_parquet", file))
	b.faster("An export to Parquet, the whole command", "pyarrow writing it from memory", t["export"], t["pyarrow"])
}
