package write

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/schema"
)

// names says whose rows each name and alias leads to. Its moves are counted from 1.
type names struct {
	Catalog
	collections, aliases map[string]string
	moves                int
	refused, unanswered  []int
}

func newNames() *names {
	return &names{
		collections: map[string]string{"docs": "old", "fresh": "new"},
		aliases:     map[string]string{"latest": "old"},
	}
}

func (n *names) String() string { return fmt.Sprint(n.collections, n.aliases) }

func (n *names) move(apply func()) (*commonpb.Status, error) {
	if n.moves++; slices.Contains(n.refused, n.moves) {
		return nil, errors.New("refused")
	}
	if apply(); slices.Contains(n.unanswered, n.moves) {
		return nil, errors.New("no answer")
	}
	return nil, nil
}

func (n *names) ListAliases(context.Context, *pb.ListAliasesRequest, ...option) (*pb.ListAliasesResponse, error) {
	return &pb.ListAliasesResponse{Aliases: slices.Collect(maps.Keys(n.aliases))}, nil
}

func (n *names) AlterAlias(_ context.Context, r *pb.AlterAliasRequest, _ ...option) (*commonpb.Status, error) {
	return n.move(func() { n.aliases[r.GetAlias()] = n.collections[r.GetCollectionName()] })
}

func (n *names) RenameCollection(
	_ context.Context, r *pb.RenameCollectionRequest, _ ...option,
) (*commonpb.Status, error) {
	return n.move(func() {
		n.collections[r.GetNewName()] = n.collections[r.GetOldName()]
		delete(n.collections, r.GetOldName())
	})
}

func (n *names) Collections(context.Context, string) ([]string, error) {
	return slices.Collect(maps.Keys(n.collections)), nil
}

func (n *names) swap(t *testing.T) (stuck bool, err error) {
	return namer{n, n}.swap(t.Context(), &schema.Collection{Name: "docs"}, &schema.Collection{Name: "fresh"}, "aside")
}

func TestASwapSurvivesARenameWhoseReplyIsLost(t *testing.T) {
	for _, unanswered := range [][]int{nil, {2}, {3}} {
		n := newNames()
		n.unanswered = unanswered
		if _, err := n.swap(t); err != nil || n.String() != "map[aside:old docs:new] map[latest:new]" {
			t.Errorf("with no answer to %v, the names are %s: %v", unanswered, n, err)
		}
	}
}

func TestASwapThatFailsAtAnyStepIsUndone(t *testing.T) {
	for move := 1; move <= 3; move++ {
		n := newNames()
		n.refused = []int{move}
		if stuck, err := n.swap(t); stuck || err == nil || n.String() != newNames().String() {
			t.Errorf("after move %d failed, the names are %s: %v", move, n, err)
		}
	}
}

func TestASwapThatCannotBeUndoneSaysWhereTheRowsAre(t *testing.T) {
	n := newNames()
	n.refused = []int{3, 4}
	stuck, err := n.swap(t)
	if !stuck || !strings.Contains(err.Error(), `"aside"`) || n.collections["aside"] != "old" {
		t.Fatalf("the names are %s: %v", n, err)
	}
}
