package standin

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
)

const defaultDatabase = "default"

type database struct {
	collections map[string]*Collection
	aliases     map[string]*Collection
}

func newDatabase() *database {
	return &database{collections: map[string]*Collection{}, aliases: map[string]*Collection{}}
}

// database takes the name in the request, or else the one in the header (proxy/database_interceptor.go).
func (m *Milvus) database(ctx context.Context, name string) (*database, error) {
	name = cmp.Or(name, headerOf(ctx, "dbname"), defaultDatabase)
	if db := m.databases[name]; db != nil {
		return db, nil
	}
	return nil, DatabaseNotFound.Errorf("database not found[database=%s]", name)
}

func (s service) CreateDatabase(_ context.Context, r *milvuspb.CreateDatabaseRequest) (*commonpb.Status, error) {
	if s.databases[r.GetDbName()] != nil {
		return nil, Unexpected.Errorf("database already exist: %s", r.GetDbName())
	}
	s.databases[r.GetDbName()] = newDatabase()
	return success()
}

func (s service) DropDatabase(_ context.Context, r *milvuspb.DropDatabaseRequest) (*commonpb.Status, error) {
	name := r.GetDbName()
	if name == defaultDatabase {
		return nil, Unexpected.Errorf("can not drop default database")
	}
	if db := s.databases[name]; db != nil && len(db.collections) > 0 {
		return nil, Unexpected.Errorf("database:%s not empty, must drop all collections before drop database", name)
	}
	delete(s.databases, name)
	return success()
}

func (s service) ListDatabases(
	context.Context,
	*milvuspb.ListDatabasesRequest,
) (*milvuspb.ListDatabasesResponse, error) {
	return &milvuspb.ListDatabasesResponse{DbNames: slices.Sorted(maps.Keys(s.databases))}, nil
}
