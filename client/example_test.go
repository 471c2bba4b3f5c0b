package client_test

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/client"
	"milvusflight/integration/harness"
)

var address, token = "grpc://localhost:8815", ""

func Example() {
	ctx := context.Background()
	c, err := client.Connect(ctx, address, client.Config{Token: token})
	check(err)
	defer c.Close()

	schema := arrow.NewSchema([]arrow.Field{
		{Name: "id", Type: arrow.PrimitiveTypes.Int64},
		{Name: "vec", Type: arrow.FixedSizeListOf(2, arrow.PrimitiveTypes.Float32)},
	}, nil)
	text := strings.NewReader(`[{"id": 1, "vec": [1, 2]}, {"id": 2, "vec": [3, 4]}]`)
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, text)
	check(err)
	defer record.Release()
	records, err := array.NewRecordReader(schema, []arrow.Record{record})
	check(err)
	defer records.Release()
	rows, err := c.Write(ctx, "example_docs", records, client.WriteOptions{Create: &client.Create{PrimaryKey: "id"}})
	check(err)
	fmt.Println("wrote", rows, "rows")

	collections, err := c.List(ctx)
	check(err)
	for _, collection := range collections {
		if collection.Name == "example_docs" {
			fmt.Println("listed", collection.Name, "with", collection.Schema.NumFields(), "columns")
		}
	}

	// Endpoints are fetched in parallel, so records come in no set order.
	reader, err := c.Read(ctx, "example_docs", client.ReadOptions{Filter: "id > 1", Parallelism: 8})
	check(err)
	defer reader.Release()
	for reader.Next() {
		fmt.Println("read", reader.Record().Columns())
	}
	check(reader.Err())
	check(c.Drop(ctx, "", "example_docs"))

	// Output:
	// wrote 2 rows
	// listed example_docs with 2 columns
	// read [[2] [[3 4]]]
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// TestMain gives the example a real Milvus and a server.
func TestMain(m *testing.M) {
	if flag.Parse(); testing.Short() {
		check(flag.Set("test.skip", "Example"))
		os.Exit(m.Run())
	}
	env, err := harness.Start(harness.Folder)
	check(err)
	defer func() { check(env.Stop()) }()
	server, err := harness.StartProcess(env.Program("serve"))
	check(err)
	defer server.Stop()
	address, token = server.URI, env.Token
	m.Run()
}
