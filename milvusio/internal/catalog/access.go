package catalog

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

// grantLifetime is how long a revoked privilege can outlast its revocation.
const grantLifetime = 5 * time.Second

// grants remembers who Milvus has just allowed to query what. It holds no token.
type grants struct {
	mu    sync.Mutex
	until map[[sha256.Size]byte]time.Time
	sweep time.Time
}

func grantKey(ctx context.Context, coll *schema.Collection) [sha256.Size]byte {
	return sha256.Sum256(fmt.Appendf(nil, "%d %q %q %q", coll.ID, coll.Database, coll.Name, milvusrpc.Token(ctx)))
}

func (g *grants) has(key [sha256.Size]byte) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return time.Now().Before(g.until[key])
}

func (g *grants) add(key [sha256.Size]byte, asked time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.until == nil {
		g.until = map[[sha256.Size]byte]time.Time{}
	}
	if asked.After(g.sweep) {
		maps.DeleteFunc(g.until, func(_ [sha256.Size]byte, until time.Time) bool { return until.Before(asked) })
		g.sweep = asked.Add(grantLifetime)
	}
	g.until[key] = asked.Add(grantLifetime)
}

// CheckMayQuery fails unless Milvus would let the caller query the collection. Any user may describe it and list its
// segments, so without this the server's storage keys would be a way round Milvus's privileges.
func (c *Catalog) CheckMayQuery(ctx context.Context, coll *schema.Collection) error {
	asked, key := time.Now(), coll.Key()
	anyKey := "0" // Milvus Lite 2.4 fails on an empty list
	if key.Type == schema.VarChar {
		anyKey = `""`
	}
	request := &pb.QueryRequest{
		DbName: coll.Database, CollectionName: coll.Name,
		Expr: key.Name + " in [" + anyKey + "]", OutputFields: []string{key.Name},
		ConsistencyLevel: commonpb.ConsistencyLevel_Eventually,
	}
	// Milvus checks the privilege before it checks that the collection is loaded.
	_, err := c.milvus.Query(ctx, request, milvusrpc.Patiently)
	unserved := milvusrpc.IsNotLoaded(err) || milvusrpc.HasCode(err, milvusrpc.CodeRecovering)
	switch {
	case fault.Is(err, fault.Denied):
		return fmt.Errorf("reading collection %q takes the Query privilege: %w", coll.Name, err)
	case milvusrpc.Says(err, "namespace enabled"): // its files would give the rows of all, and not tell them apart
		return fault.Unsupported.Errorf("collection %q has namespaces, which no read supports (%w)", coll.Name, err)
	case err != nil && !unserved:
		return err
	}
	c.grants.add(grantKey(ctx, coll), asked)
	return nil
}

// RecheckMayQuery is for a ticket's collection, whose name may since have passed to another.
func (c *Catalog) RecheckMayQuery(ctx context.Context, coll *schema.Collection) error {
	if c.grants.has(grantKey(ctx, coll)) {
		return nil
	}
	if err := c.CheckNotReplaced(ctx, coll); err != nil {
		return err
	}
	return c.CheckMayQuery(ctx, coll)
}

// CheckNotReplaced fails if the collection's name has passed to another, or to none.
func (c *Catalog) CheckNotReplaced(ctx context.Context, coll *schema.Collection) error {
	now, err := c.Describe(ctx, TargetOf(coll))
	if err != nil {
		return err
	}
	if now.ID != coll.ID {
		return fault.Precondition.Errorf("collection %q was replaced after this read was planned: plan it again",
			coll.Name)
	}
	return nil
}
