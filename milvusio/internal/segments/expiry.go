package segments

import (
	"context"
	"time"

	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// logicalBits is the size of the counter below a timestamp's milliseconds.
const logicalBits = 18

// expiry returns the timestamp up to which Query hides rows for their age, or 0.
func (a *attempt) expiry(ctx context.Context) (uint64, error) {
	coll := a.Collection
	if field := coll.Properties[schema.TTLField]; field != "" {
		return 0, fault.Unsupported.Errorf("collection %q expires each row by its field %q (ttl_field), "+
			"which the storage path does not support", coll.Name, field)
	}
	seconds := coll.TTL()
	switch {
	case seconds == 0:
		return 0, nil
	case !a.Release.Tells(release.HidesExpiredRows):
		return 0, fault.Unsupported.Errorf("collection %q has a TTL, which Milvus releases apply differently, "+
			"and %q names no release", coll.Name, a.Release)
	case !a.Release.Has(release.HidesExpiredRows):
		return 0, nil
	}
	now, err := a.now(ctx)
	millis := int64(now >> logicalBits)
	if err != nil || seconds >= millis/1000 {
		return 0, err
	}
	return uint64(millis-seconds*time.Second.Milliseconds()) << logicalBits, nil
}

func (a *attempt) now(ctx context.Context) (uint64, error) {
	if a.flushed.Timestamp != 0 {
		return a.flushed.Timestamp, nil
	}
	reply, err := a.Milvus.AllocTimestamp(ctx, &pb.AllocTimestampRequest{}, milvusrpc.Patiently)
	return reply.GetTimestamp(), err
}
