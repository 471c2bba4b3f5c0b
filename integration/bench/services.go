package main

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	sdk "github.com/milvus-io/milvus-sdk-go/v2/client"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

var (
	ctx     = context.Background()
	flushed = client.ReadOptions{Method: "storage", Consistency: "flushed"}
)

// asTest lets the harness, which was made for tests, serve a part of the benchmark.
type asTest struct {
	testing.TB
	bench *bench
}

func (t asTest) Cleanup(f func())                { t.bench.Cleanup(f) }
func (asTest) Helper()                           {}
func (asTest) Fatal(args ...any)                 { panic(fmt.Sprint(args...)) }
func (asTest) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
func (asTest) Context() context.Context          { return ctx }

func (b *bench) test() testing.TB { return asTest{bench: b} }

// server is the real binary, with its default memory limit, and a Go client of it.
type server struct {
	*harness.Process
	*client.Client
}

func (b *bench) serve(flags ...string) server {
	process := b.Serve(b.test(), flags...)
	c := check.Must(client.Connect(ctx, process.URI, client.Config{Token: b.Token}))
	b.Cleanup(func() { check.OrPanic(c.Close()) })
	return server{process, c}
}

func (s server) peakMiB() float64 { return float64(check.Must(s.PeakMemory()) >> 20) }

// create makes a collection that Milvus leaves as it is, so that no compaction runs during a measurement.
func (b *bench) create(fields []*schema.Field) *harness.Collection {
	c := b.Reserve(b.test())
	c.Consistency = commonpb.ConsistencyLevel_Bounded // the SDKs' default, with which no page of an iterator waits
	c.Create(fields...).Alter(map[string]string{"collection.autocompaction.enabled": "false"})
	return c
}

func (b *bench) fill(s server, fields []*schema.Field, records array.RecordReader) *harness.Collection {
	c := b.create(fields)
	check.Must(s.Write(ctx, c.Name, records, client.WriteOptions{}))
	c.Flush()
	return c
}

// sdk connects milvus-sdk-go as its users do.
func (b *bench) sdk() sdk.Client {
	user, password, _ := strings.Cut(b.Token, ":")
	c := check.Must(sdk.NewClient(ctx, sdk.Config{Address: b.MilvusURI, Username: user, Password: password}))
	b.Cleanup(func() { check.OrPanic(c.Close()) })
	return c
}
