package write

import (
	"context"
	"fmt"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

type namerCalls interface {
	ListAliases(context.Context, *pb.ListAliasesRequest, ...option) (*pb.ListAliasesResponse, error)
	AlterAlias(context.Context, *pb.AlterAliasRequest, ...option) (*commonpb.Status, error)
	RenameCollection(context.Context, *pb.RenameCollectionRequest, ...option) (*commonpb.Status, error)
}

// namer moves names and aliases between the collections of a database.
type namer struct {
	milvus  namerCalls
	catalog Catalog
}

// move is one step of a swap: a collection's name, or with alias set that alias, goes from one name to another.
type move struct{ alias, from, to string }

func (m move) reversed() move { return move{m.alias, m.to, m.from} }

// swap gives fresh the aliases and then the name of old, which is left with the name aside. If a step fails it moves
// them back, or else reports that it is stuck. An alias never fails to resolve; the name does between two renames.
func (n namer) swap(ctx context.Context, old, fresh *schema.Collection, aside string) (stuck bool, err error) {
	aliases, err := n.aliases(ctx, old)
	if err != nil {
		return false, err
	}
	var moves []move
	for _, alias := range aliases {
		moves = append(moves, move{alias: alias, from: old.Name, to: fresh.Name})
	}
	moves = append(moves, move{from: old.Name, to: aside}, move{from: fresh.Name, to: old.Name})
	for i, m := range moves {
		if err = n.make(ctx, old.Database, m); err == nil {
			continue
		}
		for _, made := range slices.Backward(moves[:i]) {
			if undoErr := n.make(ctx, old.Database, made.reversed()); undoErr != nil {
				return true, fmt.Errorf("%w; the swap could not be undone (%s): "+
					"the old rows are in collection %q or %q", err, undoErr.Error(), old.Name, aside)
			}
		}
		return false, err
	}
	return false, nil
}

func (n namer) make(ctx context.Context, database string, m move) error {
	if m.alias != "" {
		return n.pointAlias(ctx, database, m.alias, m.to)
	}
	return n.rename(ctx, database, m.from, m.to)
}

// aliases asks both ways: Milvus 2.3 has no ListAliases, and later ones may describe a collection from a cache.
func (n namer) aliases(ctx context.Context, coll *schema.Collection) ([]string, error) {
	request := &pb.ListAliasesRequest{DbName: coll.Database, CollectionName: coll.Name}
	reply, err := n.milvus.ListAliases(ctx, request, milvusrpc.Patiently)
	// 2.3.4 says that it has no such call with the code of an outage.
	if isPassing(ctx, err) && !milvusrpc.Says(err, "unimplemented") {
		return nil, err
	}
	if err != nil {
		return coll.Aliases, nil
	}
	return reply.GetAliases(), nil
}

// checkMayRename asks to rename a collection that is missing. Milvus checks the privilege first.
func (n namer) checkMayRename(ctx context.Context, missing protocol.Target) error {
	request := &pb.RenameCollectionRequest{
		DbName: missing.Database, OldName: missing.Collection, NewDBName: missing.Database, NewName: missing.Collection,
	}
	if _, err := n.milvus.RenameCollection(ctx, request); fault.Is(err, fault.Denied, fault.Unsupported) {
		return fmt.Errorf("an overwrite has to rename collections: %w", err)
	}
	return nil
}

// checkMayMoveAliases points one alias where it points already.
func (n namer) checkMayMoveAliases(ctx context.Context, coll *schema.Collection) error {
	aliases, err := n.aliases(ctx, coll)
	if len(aliases) == 0 {
		return err
	}
	return n.pointAlias(ctx, coll.Database, aliases[0], coll.Name)
}

func (n namer) pointAlias(ctx context.Context, database, alias, collection string) error {
	request := &pb.AlterAliasRequest{DbName: database, Alias: alias, CollectionName: collection}
	if _, err := n.milvus.AlterAlias(ctx, request, milvusrpc.Patiently); err != nil {
		return fmt.Errorf("cannot move alias %q: %w", alias, err)
	}
	return nil
}

// rename judges a failure by its effect, since a rename whose reply was lost fails when it is sent again.
func (n namer) rename(ctx context.Context, database, from, to string) error {
	return n.relocate(ctx, protocol.Target{Database: database, Collection: from},
		protocol.Target{Database: database, Collection: to})
}

// relocate is rename, perhaps to another database.
func (n namer) relocate(ctx context.Context, from, to protocol.Target) error {
	request := &pb.RenameCollectionRequest{
		DbName: from.Database, OldName: from.Collection, NewDBName: to.Database, NewName: to.Collection,
	}
	_, err := n.milvus.RenameCollection(ctx, request, milvusrpc.Patiently)
	if err == nil {
		return nil
	}
	exists := func(t protocol.Target) (bool, error) {
		names, err := n.catalog.Collections(ctx, t.Database)
		return slices.Contains(names, t.Collection), err
	}
	arrived, _ := exists(to)
	if stayed, unknown := exists(from); arrived && !stayed && unknown == nil {
		return nil
	}
	return fmt.Errorf("cannot rename collection %q to %q: %w", from.Collection, to.Collection, err)
}
