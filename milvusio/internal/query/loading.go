package query

import (
	"context"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/backoff"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/milvusio/internal/catalog"
)

// A partition that joins a loaded collection answers queries from the start, with the rows that it has so far.

const (
	loadingPatience = time.Minute
	servingPatience = 15 * time.Second // Milvus's queryCoord.updateNextTargetInterval is 10 s
)

// awaitLoading waits while Milvus says that partitions are being loaded.
func (q Query) awaitLoading(ctx context.Context, names []string) error {
	coll := q.Collection
	request := &pb.GetLoadStateRequest{DbName: coll.Database, CollectionName: coll.Name, PartitionNames: names}
	start, pause := time.Now(), backoff.Between(20*time.Millisecond, time.Second)
	for {
		reply, err := q.Milvus.GetLoadState(ctx, request, milvusrpc.Patiently)
		switch {
		case fault.Is(err, fault.Denied, fault.Unsupported):
			return nil
		case err != nil || reply.GetState() != commonpb.LoadState_LoadStateLoading:
			return err
		case time.Since(start) > loadingPatience:
			return fault.Unavailable.Errorf("partitions of collection %q are still being loaded: "+
				"read when that has finished", coll.Name)
		}
		if err := pause.Wait(ctx); err != nil {
			return err
		}
	}
}

// awaitServed waits for each partition that has stored rows and gives none. If it stays so, they were all deleted.
func (q Query) awaitServed(ctx context.Context, names []string, all catalog.Partitions) error {
	if !q.Release.Has(release.LoadedTooSoon) {
		return nil
	}
	stored, err := q.storedRows(ctx)
	start, pause := time.Now(), backoff.Between(20*time.Millisecond, 500*time.Millisecond)
	for _, name := range names {
		q.Read = protocol.Read{Partitions: []string{name}}
		for err == nil && stored[all[name]] > 0 && time.Since(start) < servingPatience {
			var rows int64
			if rows, err = q.count(ctx, Range{}); rows > 0 || err != nil {
				break
			}
			err = pause.Wait(ctx)
		}
	}
	return err
}
