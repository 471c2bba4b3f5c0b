package standin

import (
	"context"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
)

func (c *Collection) aliases() (names []string) {
	for name, target := range c.db.aliases {
		if target == c {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (s service) CreateAlias(ctx context.Context, r *milvuspb.CreateAliasRequest) (*commonpb.Status, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	alias := r.GetAlias()
	if c.db.collections[alias] != nil {
		return nil, AliasIsACollection.Errorf("alias and collection name conflict[alias=%s]", alias)
	}
	if target := c.db.aliases[alias]; target != nil && target != c {
		return nil, AliasExists.Errorf("alias already exist[alias=%s]", alias)
	}
	c.db.aliases[alias] = c
	return success()
}

func (s service) AlterAlias(ctx context.Context, r *milvuspb.AlterAliasRequest) (*commonpb.Status, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	if c.db.aliases[r.GetAlias()] == nil {
		return nil, AliasNotFound.Errorf("alias not found[alias=%s]", r.GetAlias())
	}
	c.db.aliases[r.GetAlias()] = c
	return success()
}

func (s service) DropAlias(ctx context.Context, r *milvuspb.DropAliasRequest) (*commonpb.Status, error) {
	db, err := s.database(ctx, r.GetDbName())
	if err != nil {
		return nil, err
	}
	delete(db.aliases, r.GetAlias())
	return success()
}

func (s service) ListAliases(
	ctx context.Context,
	r *milvuspb.ListAliasesRequest,
) (*milvuspb.ListAliasesResponse, error) {
	if !s.Release.Has(listsAliases) {
		return nil, Unavailable.Errorf("ListAliases unimplemented: service unavailable")
	}
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	return &milvuspb.ListAliasesResponse{CollectionName: r.GetCollectionName(), Aliases: c.aliases()}, nil
}
