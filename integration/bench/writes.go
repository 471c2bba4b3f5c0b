package main

import (
	"os"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-sdk-go/v2/entity"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
)

const requestRows = 1000

// writing gives each run a new collection. write returns the seconds until Milvus acknowledged the last row.
func (b *bench) writing(name string, reader server, write func(collection string) float64) side {
	return side{name, func(thorough bool) float64 {
		c := b.create(harness.EmbeddingFields(dim))
		took := write(c.Name)
		if thorough {
			c.Flush()
			reader.reading(name, c, flushed, rows).run(true)
		}
		check.OrPanic(reader.Drop(ctx, "", c.Name))
		return took
	}}
}

// insertEncoded sends requests that were encoded beforehand, three at once: the limit of this Milvus.
func (b *bench) insertEncoded(collection string) float64 {
	var requests []*emptypb.Empty
	for from := int64(0); from < rows; from += requestRows {
		var batch []harness.Row
		for key := from; key < from+requestRows; key++ {
			batch = append(batch, harness.Row{"id": key, "text": data.Text(key), "vec": data.Vector(key)})
		}
		request := &emptypb.Empty{} // whose unknown fields are sent as they are
		request.ProtoReflect().SetUnknown(check.Must(proto.Marshal(&milvuspb.InsertRequest{
			CollectionName: collection,
			NumRows:        requestRows,
			FieldsData:     harness.FieldsData(harness.EmbeddingFields(dim), batch),
		})))
		requests = append(requests, request)
	}
	settle()
	return seconds(func() {
		var group errgroup.Group
		group.SetLimit(3)
		for _, request := range requests {
			group.Go(func() error {
				const insert = milvuspb.MilvusService_Insert_FullMethodName
				return b.RPC.Conn().Invoke(b.Context(), insert, request, &milvuspb.MutationResult{})
			})
		}
		check.OrPanic(group.Wait())
	})
}

func sdkColumns() (batches [][]entity.Column) {
	for from := int64(0); from < rows; from += requestRows {
		var keys []int64
		var texts []string
		var vectors [][]float32
		for key := from; key < from+requestRows; key++ {
			keys, texts, vectors = append(keys, key), append(texts, data.Text(key)), append(vectors, data.Vector(key))
		}
		batch := []entity.Column{
			entity.NewColumnInt64("id", keys),
			entity.NewColumnVarChar("text", texts),
			entity.NewColumnFloatVector("vec", dim, vectors),
		}
		batches = append(batches, batch)
	}
	return batches
}

func (b *bench) writes() {
	s, reader, python, milvus, batches := b.serve(), b.serve(), b.python(), b.sdk(), sdkColumns()
	var ourCPU, sdkCPU []float64
	t := medians(*rounds,
		b.writing("encoded", reader, b.insertEncoded),
		b.writing("sdk", reader, func(collection string) (took float64) {
			sdkCPU = append(sdkCPU, cpuSeconds(os.Getpid(), func() {
				took = seconds(func() {
					for _, columns := range batches {
						check.Must(milvus.Insert(ctx, collection, "", columns...))
					}
				})
			}))
			return took
		}),
		b.writing("pyarrow", reader, func(collection string) (took float64) {
			write := func() { took = python.do(false, "write", s.URI, collection) }
			ourCPU = append(ourCPU, cpuSeconds(s.Process.Process.Pid, write))
			return took
		}),
		b.writing("jar", reader, func(collection string) float64 { return python.do(false, "save", collection) }),
	)
	b.faster("pyarrow to Milvus", "requests encoded beforehand", t["pyarrow"], t["encoded"])
	b.faster("pyarrow to Milvus", "the Go SDK's Insert", t["pyarrow"], t["sdk"])
	b.faster("Spark to Milvus, with the jar", "requests encoded beforehand", t["jar"], t["encoded"])
	b.beside("The server's CPU time, writing", "the Go SDK's Insert", "%.2f s", median(ourCPU[1:]), median(sdkCPU[1:]))
	b.alone("The server's peak memory, writing", "%.0f MiB", s.peakMiB())
}
