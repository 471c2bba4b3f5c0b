package integration

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
)

const largeRows, largeDim = 100_000, 768

// TestLargeCollection shares its 300 MB among the cases that need that much. It runs alone, since it takes both cores.
func TestLargeCollection(t *testing.T) {
	env := harness.On(t, harness.S3, harness.Folder)
	c := env.Reserve(t).Create(harness.EmbeddingFields(largeDim)...)
	data := harness.NewEmbeddings(largeDim)
	server := env.Server(t)
	written, err := server.Write(t.Context(), c.Name, data.Records(0, largeRows, 2000), client.WriteOptions{})
	if written != largeRows {
		t.Fatalf("wrote %d rows: %v", written, err)
	}
	var gone []harness.Row
	for key := int64(0); key < largeRows; key += 97 {
		gone = append(gone, harness.Row{"id": key})
	}
	c.Delete("", gone)
	live := int64(largeRows - len(gone))

	t.Run("every value", func(t *testing.T) {
		reader, err := server.Read(t.Context(), c.Name, fromStorage)
		check.OK(t, err)
		defer reader.Release()
		seen := make([]bool, largeRows)
		for reader.Next() {
			check.OK(t, data.Check(reader.Record(), seen))
		}
		check.OK(t, reader.Err())
		for key, found := range seen {
			if found != (key%97 != 0) {
				t.Fatalf("key %d is there: %t", key, found)
			}
		}
	})
	t.Run("memory limit", func(t *testing.T) { memoryLimitHolds(t, harness.On(t, harness.S3), c, data) })
	t.Run("Milvus agrees", func(t *testing.T) {
		if count := c.Load().Count(); count != live {
			t.Fatalf("count(*) is %d, and %d rows were read", count, live)
		}
		out, _ := env.Run(t, 0, "verify", c.Name)
		if !strings.Contains(out, fmt.Sprint("Query gives ", live, " rows")) {
			t.Fatal(out)
		}
	})
}

// memoryLimitHolds opens 64 streams on a real process: a third stall, a third are cancelled, and the rest must finish.
func memoryLimitHolds(t *testing.T, env *harness.Env, c *harness.Collection, data *harness.Embeddings) {
	const limit, streams = 128 << 20, 64
	monitor := harness.ClosedPort(t)
	process := env.Serve(t, "--memory-limit", strconv.Itoa(limit), "--metrics-listen", monitor)
	if _, err := process.PeakMemory(); err != nil {
		t.Skip("needs Linux's /proc")
	}
	stock := harness.NewStock(t, process.Address, env.Token)
	plan, err := stock.Plan(fmt.Sprintf(`{"collection": %q, "consistency": "flushed"}`, c.Name))
	check.OK(t, err)
	endpoints := plan.GetEndpoint()
	if len(endpoints) < 2 || len(endpoints) > 16 {
		t.Fatalf("%d segments gave %d endpoints", len(c.Segments()), len(endpoints))
	}
	baseline := metric(t, monitor, "go_goroutines")
	target := env.Reserve(t).Create(harness.EmbeddingFields(largeDim)...)
	writer, err := client.Connect(t.Context(), process.Address, client.Config{Token: env.Token})
	check.OK(t, err)
	defer writer.Close()

	var moving errgroup.Group
	var mu sync.Mutex
	var stalled []func() error
	for i := range streams {
		moving.Go(func() error {
			if i%8 == 7 {
				records := data.Records(i*3000, (i+1)*3000, 1000)
				_, err := writer.Write(t.Context(), target.Name, records, client.WriteOptions{})
				return err
			}
			ctx, cancel := context.WithCancel(stock.Context)
			reader, err := harness.Stock{Client: stock.Client, Context: ctx}.Open(endpoints[i%len(endpoints)])
			if err != nil {
				cancel()
				return err
			}
			finish := func() error {
				defer cancel()
				defer reader.Release()
				for seen := make([]bool, largeRows); reader.Next(); {
					if err := data.Check(reader.Record(), seen); err != nil {
						return err
					}
				}
				return reader.Err()
			}
			switch reader.Next(); i % 3 {
			case 0:
				mu.Lock()
				defer mu.Unlock()
				stalled = append(stalled, finish)
			case 1:
				cancel()
				reader.Release()
			default:
				return finish()
			}
			return nil
		})
	}
	check.OK(t, moving.Wait())
	for _, finish := range stalled {
		moving.Go(finish)
	}
	check.OK(t, moving.Wait())
	if peak, _ := process.PeakMemory(); peak > limit*3/2+100<<20 {
		t.Fatalf("the server's memory peaked at %d MiB", peak>>20)
	}
	harness.Eventually(t, "buffers and goroutines to return to their baseline", func() bool {
		freed := metric(t, monitor, "milvus_flight_memory_bytes") == 0
		return freed && metric(t, monitor, "go_goroutines") <= baseline+20
	})
}
