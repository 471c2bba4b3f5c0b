package standin

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/fixture"
)

// Collection is all that the stand-in holds of one. A test may change it between calls, or within Milvus.Edit.
type Collection struct {
	ID         int64
	Schema     *schemapb.CollectionSchema // with $meta
	Properties map[string]string
	Partitions map[string]int64
	Segments   []*Segment // dropped ones too
	Indexes    []*milvuspb.IndexDescription
	Snapshots  []string
	Files      *fixture.Storage

	// Of 3.0, whose protobuf the stand-in lacks.
	Namespaces bool // every query must name one (pkg/common/common.go, CheckNamespace)
	External   bool // it cannot be flushed (proxy/impl.go, checkExternalCollectionBlockedForWrite)

	milvus      *Milvus
	db          *database
	shards      int32
	consistency commonpb.ConsistencyLevel
	deletes     []*deletion
	load        *load // nil while it is released
}

// named is a request about one collection.
type named interface {
	GetDbName() string
	GetCollectionName() string
}

// collection finds one by its name or an alias.
func (m *Milvus) collection(ctx context.Context, r named) (*Collection, error) {
	return m.find(ctx, r.GetDbName(), r.GetCollectionName())
}

func (m *Milvus) find(ctx context.Context, database, name string) (*Collection, error) {
	db, err := m.database(ctx, database)
	if err != nil {
		return nil, err
	}
	if c := cmp.Or(db.collections[name], db.aliases[name]); c != nil {
		return c, nil
	}
	return nil, CollectionNotFound.Errorf("collection not found[collection=%s]", name)
}

func (m *Milvus) collectionByID(id int64) (*Collection, error) {
	for _, db := range m.databases {
		for _, c := range db.collections {
			if c.ID == id {
				return c, nil
			}
		}
	}
	return nil, CollectionNotFound.Errorf("collection not found[collection=%d]", id)
}

// Collection returns one by its name or an alias, or nil. The database may be empty.
func (m *Milvus) Collection(database, name string) (c *Collection) {
	m.Edit(func() { c, _ = m.find(context.Background(), database, name) })
	return c
}

func (m *Milvus) addCollection(db *database, id int64, s *schemapb.CollectionSchema) *Collection {
	c := &Collection{
		ID: id, Schema: s, Properties: map[string]string{}, Partitions: map[string]int64{},
		Files:  &fixture.Storage{Root: m.Root, Collection: id},
		milvus: m, db: db, shards: 1,
	}
	db.collections[s.GetName()] = c
	return c
}

func (s service) CreateCollection(ctx context.Context, r *milvuspb.CreateCollectionRequest) (*commonpb.Status, error) {
	db, err := s.database(ctx, r.GetDbName())
	if err != nil {
		return nil, err
	}
	// The stand-in takes every field ID to be 0, as clients other than Milvus itself leave them.
	if valueOf(r.GetProperties(), "preserve_field_ids") == "true" && s.Release.Has(preservesFieldIDs) {
		return nil, InvalidParameter.Errorf("field id 0 is not allowed when preserve field ids")
	}
	design, err := s.acceptSchema(r.GetSchema())
	if err != nil {
		return nil, err
	}
	name := design.GetName()
	if db.aliases[name] != nil {
		return nil, Unexpected.Errorf("collection name [%s] conflicts with an existing alias", name)
	}
	if existing := db.collections[name]; existing != nil {
		if proto.Equal(existing.Schema, design) {
			return success()
		}
		return nil, Unexpected.Errorf("create duplicate collection with different parameters, collection: %s", name)
	}
	c := s.addCollection(db, s.newID(), design)
	c.shards, c.consistency = max(r.GetShardsNum(), 1), r.GetConsistencyLevel()
	c.setProperties(r.GetProperties())
	if c.partitionKey() == nil {
		c.Partitions[defaultPartition] = s.newID()
		return success()
	}
	partitions := int64(16)
	if s.Release.Has(manyKeyPartitions) {
		partitions = 64
	}
	for i := range cmp.Or(r.GetNumPartitions(), partitions) {
		c.Partitions[fmt.Sprint(defaultPartition, "_", i)] = s.newID()
	}
	return success()
}

func (c *Collection) setProperties(pairs []*commonpb.KeyValuePair) {
	for _, pair := range pairs {
		c.Properties[pair.GetKey()] = pair.GetValue()
	}
}

func (s service) DescribeCollection(
	ctx context.Context,
	r *milvuspb.DescribeCollectionRequest,
) (*milvuspb.DescribeCollectionResponse, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	reply := &milvuspb.DescribeCollectionResponse{
		CollectionID: c.ID, CollectionName: r.GetCollectionName(), Schema: c.describedSchema(), Aliases: c.aliases(),
		ShardsNum: c.shards, ConsistencyLevel: c.consistency, NumPartitions: int64(len(c.Partitions)),
	}
	for _, key := range slices.Sorted(maps.Keys(c.Properties)) {
		reply.Properties = append(reply.Properties, &commonpb.KeyValuePair{Key: key, Value: c.Properties[key]})
	}
	return reply, nil
}

func (s service) HasCollection(ctx context.Context, r *milvuspb.HasCollectionRequest) (*milvuspb.BoolResponse, error) {
	c, _ := s.collection(ctx, r)
	return &milvuspb.BoolResponse{Value: c != nil}, nil
}

func (s service) ShowCollections(
	ctx context.Context,
	r *milvuspb.ShowCollectionsRequest,
) (*milvuspb.ShowCollectionsResponse, error) {
	db, err := s.database(ctx, r.GetDbName())
	if err != nil {
		return nil, err
	}
	reply := &milvuspb.ShowCollectionsResponse{CollectionNames: slices.Sorted(maps.Keys(db.collections))}
	for _, name := range reply.CollectionNames {
		reply.CollectionIds = append(reply.CollectionIds, db.collections[name].ID)
	}
	return reply, nil
}

func (s service) AlterCollection(ctx context.Context, r *milvuspb.AlterCollectionRequest) (*commonpb.Status, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	c.setProperties(r.GetProperties())
	for _, key := range r.GetDeleteKeys() {
		delete(c.Properties, key)
	}
	return success()
}

// DropCollection leaves the files, as Milvus does until it collects its garbage.
func (s service) DropCollection(ctx context.Context, r *milvuspb.DropCollectionRequest) (*commonpb.Status, error) {
	c, _ := s.collection(ctx, r)
	if c == nil {
		return success()
	}
	name, aliases := r.GetCollectionName(), c.aliases()
	if name != c.Schema.GetName() {
		return nil, Unexpected.Errorf("cannot drop the collection via alias = %s", name)
	}
	if len(aliases) > 0 && s.Release.Has(aliasesForbidDrop) {
		return nil, Unexpected.Errorf(
			"unable to drop the collection [%s] because it has associated aliases %v",
			name,
			aliases,
		)
	}
	for _, alias := range aliases {
		delete(c.db.aliases, alias)
	}
	delete(c.db.collections, name)
	s.dropGrants(c)
	return success()
}

// RenameCollection follows rootcoord/meta_table.go. Aliases stay with the collection.
func (s service) RenameCollection(ctx context.Context, r *milvuspb.RenameCollectionRequest) (*commonpb.Status, error) {
	from, to := r.GetOldName(), r.GetNewName()
	c, err := s.find(ctx, r.GetDbName(), from)
	if err != nil {
		return nil, err
	}
	db, err := s.database(ctx, cmp.Or(r.GetNewDBName(), r.GetDbName()))
	switch {
	case err != nil:
		return nil, err
	case from != c.Schema.GetName():
		return nil, Unexpected.Errorf("unsupported use an alias to rename collection, alias:%s", from)
	case db.collections[to] != nil || db.aliases[to] != nil:
		return nil, Unexpected.Errorf("duplicated new collection name %s with other collection name or alias", to)
	case db != c.db && len(c.aliases()) > 0:
		return nil, Unexpected.Errorf("fail to rename db name, must drop all aliases of this collection before rename")
	}
	s.moveGrants(c, db, to)
	delete(c.db.collections, from)
	c.db, c.Schema.Name, db.collections[to] = db, to, c
	return success()
}
