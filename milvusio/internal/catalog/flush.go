package catalog

import (
	"context"
	"slices"
	"time"

	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/backoff"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

const flushPatience = 15 * time.Minute

// FlushPoint is a moment up to which every write is on storage.
type FlushPoint struct {
	Timestamp uint64
	Segments  []int64 // the data segments of that moment
}

// Flush puts every acknowledged write on storage, waiting out Milvus's limit on flushes.
func (c *Catalog) Flush(ctx context.Context, coll *schema.Collection) (FlushPoint, error) {
	request := &pb.FlushRequest{DbName: coll.Database, CollectionNames: []string{coll.Name}}
	reply, err := c.milvus.Flush(ctx, request, milvusrpc.Patiently)
	if err != nil {
		return FlushPoint{}, err
	}
	sealing := reply.GetCollSegIDs()[coll.Name].GetData()
	point := FlushPoint{
		Timestamp: reply.GetCollFlushTs()[coll.Name],
		Segments:  slices.Concat(sealing, reply.GetFlushCollSegIDs()[coll.Name].GetData()),
	}
	// Wait even if no segment was sealed: only the timestamp covers buffered deletes.
	start, pause := time.Now(), backoff.Between(10*time.Millisecond, 50*time.Millisecond)
	for {
		if done, err := c.isFlushed(ctx, coll, sealing, point.Timestamp); done || err != nil {
			return point, err
		}
		switch waited := time.Since(start); {
		case waited > flushPatience:
			return point, fault.Unavailable.Errorf("Milvus did not finish flushing collection %q in %s",
				coll.Name, flushPatience)
		case waited > 30*time.Second:
			pause = backoff.Between(time.Second, time.Second)
		}
		if err := pause.Wait(ctx); err != nil {
			return point, err
		}
	}
}

// AreFlushed reports whether Milvus has finished writing all of these segments, as it has those that it dropped.
func (c *Catalog) AreFlushed(ctx context.Context, coll *schema.Collection, segments ...int64) (bool, error) {
	return c.isFlushed(ctx, coll, segments, 0)
}

func (c *Catalog) isFlushed(ctx context.Context, coll *schema.Collection, segments []int64, upTo uint64) (bool, error) {
	request := &pb.GetFlushStateRequest{
		DbName: coll.Database, CollectionName: coll.Name, SegmentIDs: segments, FlushTs: upTo,
	}
	reply, err := c.milvus.GetFlushState(ctx, request, milvusrpc.Patiently)
	return reply.GetFlushed(), err
}
