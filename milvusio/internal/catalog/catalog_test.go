package catalog

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

var docs = &schema.Collection{
	ID: 7, Database: "shop", Name: "docs",
	Fields: []*schema.Field{{ID: 100, Name: "id", Type: schema.Int64, PrimaryKey: true}},
}

// answers is a Milvus in which every name leads to docs, which only "reader" may query.
type answers struct {
	Milvus
	id       int64
	queries  int
	polledAt []uint64
}

func (a *answers) DescribeCollection(
	context.Context, *pb.DescribeCollectionRequest, ...option,
) (*pb.DescribeCollectionResponse, error) {
	if a.id == 0 {
		return nil, fault.NotFound.Errorf("can't find collection")
	}
	return &pb.DescribeCollectionResponse{CollectionID: a.id, Schema: docs.Proto()}, nil
}

func (a *answers) Query(ctx context.Context, _ *pb.QueryRequest, _ ...option) (*pb.QueryResults, error) {
	if a.queries++; milvusrpc.Token(ctx) != "reader" {
		return nil, fault.Denied.Errorf("permission deny")
	}
	return nil, &milvusrpc.Error{Answered: true, Code: milvusrpc.CodeNotLoaded}
}

func (a *answers) Flush(context.Context, *pb.FlushRequest, ...option) (*pb.FlushResponse, error) {
	return &pb.FlushResponse{CollFlushTs: map[string]uint64{"docs": 99}}, nil
}

func (a *answers) GetFlushState(
	_ context.Context, request *pb.GetFlushStateRequest, _ ...option,
) (*pb.GetFlushStateResponse, error) {
	a.polledAt = append(a.polledAt, request.GetFlushTs())
	return &pb.GetFlushStateResponse{Flushed: len(a.polledAt) > 1}, nil
}

func (*answers) ListDatabases(context.Context, *pb.ListDatabasesRequest, ...option) (*pb.ListDatabasesResponse, error) {
	return &pb.ListDatabasesResponse{DbNames: []string{"shop", "private", "default"}}, nil
}

func (*answers) ShowCollections(
	_ context.Context, request *pb.ShowCollectionsRequest, _ ...option,
) (*pb.ShowCollectionsResponse, error) {
	if request.GetDbName() == "private" {
		return nil, fault.Denied.Errorf("permission deny")
	}
	return &pb.ShowCollectionsResponse{CollectionNames: []string{"b", "a"}}, nil
}

func TestAnAliasGivesTheCollectionsOwnName(t *testing.T) {
	milvus, alias := &answers{id: 7}, protocol.Target{Database: "shop", Collection: "latest"}
	c := New(milvus)
	if got := TargetOf(check.Must(c.Describe(t.Context(), alias))); got != TargetOf(docs) {
		t.Fatalf("the alias leads to %v", got)
	}
	milvus.id = 0
	_, err := c.Describe(t.Context(), alias)
	if !fault.Is(err, fault.NotFound) || !strings.Contains(err.Error(), `"latest" does not exist in database "shop"`) {
		t.Fatalf("a missing collection gives %v", err)
	}
	if coll, err := c.LookUp(t.Context(), alias); coll != nil || err != nil {
		t.Fatalf("looking it up gives %v, %v", coll, err)
	}
}

func TestAFlushThatSealsNothingStillWaitsForItsTimestamp(t *testing.T) {
	milvus := &answers{}
	point := check.Must(New(milvus).Flush(t.Context(), docs))
	if point.Timestamp != 99 || !slices.Equal(milvus.polledAt, []uint64{99, 99}) {
		t.Fatalf("flushed at %d, after polls at %v", point.Timestamp, milvus.polledAt)
	}
}

func TestAGrantServesOnlyItsCallerAndCollection(t *testing.T) {
	milvus := &answers{id: 7}
	c, reader := New(milvus), milvusrpc.WithToken(t.Context(), "reader")
	check.OK(t, c.CheckMayQuery(reader, docs))
	if check.OK(t, c.RecheckMayQuery(reader, docs)); milvus.queries != 1 {
		t.Fatalf("Milvus was asked %d times", milvus.queries)
	}
	if err := c.RecheckMayQuery(milvusrpc.WithToken(t.Context(), "other"), docs); !fault.Is(err, fault.Denied) {
		t.Fatalf("another caller gets %v", err)
	}
	earlier := *docs
	earlier.ID = 6
	if err := c.RecheckMayQuery(reader, &earlier); !fault.Is(err, fault.Precondition) {
		t.Fatalf("an earlier collection of that name gives %v", err)
	}
}

func TestAClosedDatabaseIsPassedOverUnlessItIsNamed(t *testing.T) {
	c := New(&answers{})
	if got := fmt.Sprint(check.Must(c.Visible(t.Context(), ""))); got != "[{default a} {default b} {shop a} {shop b}]" {
		t.Fatalf("all databases hold %s", got)
	}
	if _, err := c.Visible(t.Context(), "private"); !fault.Is(err, fault.Denied) {
		t.Fatalf("the closed database gives %v", err)
	}
}

func TestPickingPartitions(t *testing.T) {
	all := Partitions{"red": 11, "blue": 12}
	for want, names := range map[string][]string{
		"map[11:true 12:true] <nil>": nil,
		"map[12:true] <nil>":         {"blue"},
		`map[] collection "docs" has no partition "green"; it has blue, red`: {"red", "green"},
	} {
		if got := fmt.Sprint(all.Pick(docs, names)); got != want {
			t.Errorf("%v gives %s", names, got)
		}
	}
}
