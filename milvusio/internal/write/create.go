package write

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/blueprint"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/catalog"
)

type makerCalls interface {
	Release(context.Context) (release.Release, error)
	CreateDatabase(context.Context, *pb.CreateDatabaseRequest, ...option) (*commonpb.Status, error)
	DropDatabase(context.Context, *pb.DropDatabaseRequest, ...option) (*commonpb.Status, error)
	CreateCollection(context.Context, *pb.CreateCollectionRequest, ...option) (*commonpb.Status, error)
	DropCollection(context.Context, *pb.DropCollectionRequest, ...option) (*commonpb.Status, error)
	CreatePartition(context.Context, *pb.CreatePartitionRequest, ...option) (*commonpb.Status, error)
}

// Maker makes and drops databases, collections and partitions. Another writer may be making the same ones.
type Maker struct {
	milvus  makerCalls
	catalog Catalog
}

// CreateDatabase makes a database, and fails if it is there.
func (m Maker) CreateDatabase(ctx context.Context, name string) error {
	_, err := m.milvus.CreateDatabase(ctx, &pb.CreateDatabaseRequest{DbName: name})
	if err != nil && m.hasDatabase(ctx, name) {
		return fault.Exists.Errorf("database %q already exists", name)
	}
	return err
}

func (m Maker) hasDatabase(ctx context.Context, name string) bool {
	names, _ := m.catalog.Databases(ctx)
	return slices.Contains(names, name)
}

func (m Maker) ensureDatabase(ctx context.Context, name string) (made bool, err error) {
	if name == protocol.DefaultDatabase || m.hasDatabase(ctx, name) {
		return false, nil
	}
	// A caller may be unable to list or create databases, and still own this one.
	if err = m.CreateDatabase(ctx, name); err != nil && !fault.Is(err, fault.Exists, fault.Denied) {
		return false, fmt.Errorf("cannot create database %q: %w", name, err)
	}
	return err == nil, nil
}

// DropDatabase removes an empty database.
func (m Maker) DropDatabase(ctx context.Context, name string) error {
	_, err := m.milvus.DropDatabase(ctx, &pb.DropDatabaseRequest{DbName: name})
	return err
}

// createCollection returns the collection of want's name, which is another writer's if that came first.
// Milvus tells each of two writers who ask for the very same collection that it was made.
func (m Maker) createCollection(
	ctx context.Context, want *schema.Collection,
) (got *schema.Collection, made bool, err error) {
	milvus, err := m.milvus.Release(ctx)
	if err != nil {
		return nil, false, err
	}
	request, err := creationOf(want, milvus)
	if err != nil {
		return nil, false, err
	}
	// A caller who leaves meanwhile must still learn what there is to remove.
	ctx, cancel := tidyContext(ctx)
	defer cancel()
	_, refusal := m.milvus.CreateCollection(ctx, request, milvusrpc.Patiently)
	got, err = m.catalog.Describe(ctx, catalog.TargetOf(want))
	switch {
	case err != nil && refusal != nil:
		return nil, false, fmt.Errorf("cannot create collection %q: %w", want.Name, refusal)
	case err != nil || refusal != nil:
		return got, false, err
	}
	if lost := blueprint.Lost(want, got); lost != "" {
		err = fault.Unsupported.Errorf("cannot create collection %q: this Milvus does not support %s", want.Name, lost)
		_ = m.drop(ctx, catalog.TargetOf(want)) // it is empty, and not what was asked for
		return nil, false, err
	}
	return got, true, nil
}

func creationOf(want *schema.Collection, milvus release.Release) (*pb.CreateCollectionRequest, error) {
	design := want.Proto()
	for _, f := range design.Fields {
		f.FieldID = 0 // Milvus numbers them
	}
	encoded, err := proto.Marshal(design)
	if err != nil {
		return nil, fault.Invalid.Errorf("the schema of collection %q cannot be encoded: %w", want.Name, err)
	}
	properties := map[string]string{}
	maps.Copy(properties, want.Properties)
	for _, f := range want.Fields {
		if f.Declared != "" && milvus.Has(release.DropsDescriptions) {
			properties[schema.DeclaredProperty+f.Name] = f.Declared
		}
	}
	delete(properties, schema.MaxFieldID)    // it would pass for a sign of dropped fields
	delete(properties, "preserve_field_ids") // of a restored snapshot; it would forbid Milvus to number the fields
	return &pb.CreateCollectionRequest{
		DbName:           want.Database,
		CollectionName:   want.Name,
		Schema:           encoded,
		ShardsNum:        int32(want.Shards),
		NumPartitions:    int64(want.KeyPartitions),
		ConsistencyLevel: want.Consistency,
		Properties:       schema.Pairs(properties),
	}, nil
}

// DropCollection removes a collection, and fails if it is missing.
func (m Maker) DropCollection(ctx context.Context, t protocol.Target) error {
	if _, err := m.catalog.Describe(ctx, t); err != nil {
		return err
	}
	return m.drop(ctx, t)
}

// drop succeeds for a collection that is missing.
func (m Maker) drop(ctx context.Context, t protocol.Target) error {
	request := &pb.DropCollectionRequest{DbName: t.Database, CollectionName: t.Collection}
	_, err := m.milvus.DropCollection(ctx, request, milvusrpc.Patiently)
	return err
}

// checkPartition checks that a partition can be written to. A missing one is NotFound.
func (m Maker) checkPartition(ctx context.Context, coll *schema.Collection, name string) error {
	if name == "" {
		return nil
	}
	if coll.HasPartitionKey() {
		return fault.Invalid.Errorf("collection %q has a partition key, so a write cannot name partition %q",
			coll.Name, name)
	}
	switch all, err := m.catalog.Partitions(ctx, coll); {
	case fault.Is(err, fault.Denied): // the write itself will tell
		return nil
	case err != nil || all.Has(name):
		return err
	}
	return fault.NotFound.Errorf("collection %q has no partition %q", coll.Name, name)
}

func (m Maker) ensurePartition(ctx context.Context, coll *schema.Collection, name string) error {
	if err := m.checkPartition(ctx, coll, name); !fault.Is(err, fault.NotFound) {
		return err
	}
	return m.createPartition(ctx, coll, name)
}

// createPartitions makes those of the named partitions that are missing.
func (m Maker) createPartitions(ctx context.Context, coll *schema.Collection, names []string) error {
	made, err := m.catalog.Partitions(ctx, coll)
	if fault.Is(err, fault.Denied) { // the write itself will tell
		return nil
	}
	for _, name := range names {
		if err == nil && !made.Has(name) {
			err = m.createPartition(ctx, coll, name)
		}
	}
	return err
}

func (m Maker) createPartition(ctx context.Context, coll *schema.Collection, name string) error {
	request := &pb.CreatePartitionRequest{DbName: coll.Database, CollectionName: coll.Name, PartitionName: name}
	_, err := m.milvus.CreatePartition(ctx, request, milvusrpc.Patiently)
	if err == nil {
		return nil
	}
	if all, _ := m.catalog.Partitions(ctx, coll); all.Has(name) { // another writer came first
		return nil
	}
	return fmt.Errorf("cannot create partition %q of collection %q: %w", name, coll.Name, err)
}
