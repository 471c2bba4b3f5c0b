package write

import (
	"context"
	"fmt"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/blueprint"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/catalog"
)

type makerCalls interface {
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

func (m Maker) ensureDatabase(ctx context.Context, name string) error {
	if name == protocol.DefaultDatabase || m.hasDatabase(ctx, name) {
		return nil
	}
	// A caller may be unable to list or create databases, and still own this one.
	if err := m.CreateDatabase(ctx, name); err != nil && !fault.Is(err, fault.Exists, fault.Denied) {
		return fmt.Errorf("cannot create database %q: %w", name, err)
	}
	return nil
}

// DropDatabase removes an empty database.
func (m Maker) DropDatabase(ctx context.Context, name string) error {
	_, err := m.milvus.DropDatabase(ctx, &pb.DropDatabaseRequest{DbName: name})
	return err
}

// createCollection returns the collection of want's name, which is another writer's if that came first.
func (m Maker) createCollection(ctx context.Context, want *schema.Collection) (*schema.Collection, error) {
	if err := m.ensureDatabase(ctx, want.Database); err != nil {
		return nil, err
	}
	request, err := creationOf(want)
	if err != nil {
		return nil, err
	}
	_, refusal := m.milvus.CreateCollection(ctx, request, milvusrpc.Patiently)
	got, err := m.catalog.Describe(ctx, catalog.TargetOf(want))
	switch {
	case err != nil && refusal != nil:
		return nil, fmt.Errorf("cannot create collection %q: %w", want.Name, refusal)
	case err != nil || refusal != nil:
		return got, err
	}
	if lost := blueprint.Lost(want, got); lost != "" {
		_ = m.DropCollection(ctx, catalog.TargetOf(want)) // it is empty, and not what was asked for
		return nil, fault.Unsupported.Errorf("cannot create collection %q: this Milvus does not support %s",
			want.Name, lost)
	}
	return got, nil
}

func creationOf(want *schema.Collection) (*pb.CreateCollectionRequest, error) {
	design := want.Proto()
	for _, f := range design.Fields {
		f.FieldID = 0 // Milvus numbers them
	}
	encoded, err := proto.Marshal(design)
	if err != nil {
		return nil, fault.Invalid.Errorf("the schema of collection %q cannot be encoded: %w", want.Name, err)
	}
	return &pb.CreateCollectionRequest{
		DbName:           want.Database,
		CollectionName:   want.Name,
		Schema:           encoded,
		ShardsNum:        int32(want.Shards),
		NumPartitions:    int64(want.KeyPartitions),
		ConsistencyLevel: want.Consistency,
		Properties:       schema.Pairs(want.Properties),
	}, nil
}

// DropCollection removes a collection, and fails if it is missing.
func (m Maker) DropCollection(ctx context.Context, t protocol.Target) error {
	if _, err := m.catalog.Describe(ctx, t); err != nil {
		return err
	}
	_, err := m.milvus.DropCollection(ctx, &pb.DropCollectionRequest{DbName: t.Database, CollectionName: t.Collection})
	return err
}

// ensurePartition checks that a partition can be written to, making it first if create is set.
func (m Maker) ensurePartition(ctx context.Context, coll *schema.Collection, name string, create bool) error {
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
	case !create:
		return fault.NotFound.Errorf("collection %q has no partition %q", coll.Name, name)
	}
	err := m.createPartition(ctx, coll, name)
	if err != nil {
		if all, _ := m.catalog.Partitions(ctx, coll); all.Has(name) {
			return nil
		}
	}
	return err
}

// createPartitions makes those of the named partitions that are missing.
func (m Maker) createPartitions(ctx context.Context, coll *schema.Collection, names []string) error {
	made, err := m.catalog.Partitions(ctx, coll)
	for _, name := range names {
		if err == nil && !made.Has(name) {
			err = m.createPartition(ctx, coll, name)
		}
	}
	return err
}

func (m Maker) createPartition(ctx context.Context, coll *schema.Collection, name string) error {
	request := &pb.CreatePartitionRequest{DbName: coll.Database, CollectionName: coll.Name, PartitionName: name}
	if _, err := m.milvus.CreatePartition(ctx, request, milvusrpc.Patiently); err != nil {
		return fmt.Errorf("cannot create partition %q of collection %q: %w", name, coll.Name, err)
	}
	return nil
}
