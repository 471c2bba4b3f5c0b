package write

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

// What DescribeIndex gives is not always what CreateIndex takes.

// indexProperties are set by AlterIndex and described among the parameters. An AUTOINDEX cannot be created with them.
var indexProperties = []string{"mmap.enabled", "indexoffsetcache.enabled", "warmup"}

// copy gives fresh the indexes of old. One that fresh has in the way is replaced, so a second call catches up.
func (x indexer) copy(ctx context.Context, old, fresh *schema.Collection) error {
	wanted, err := x.list(ctx, old)
	if len(wanted) == 0 {
		return err
	}
	made, err := x.list(ctx, fresh)
	if err != nil {
		return err
	}
	for _, index := range made {
		inTheWay := func(other *pb.IndexDescription) bool { return clash(index, other) }
		if !hasIndex(wanted, index) && slices.ContainsFunc(wanted, inTheWay) {
			if err := x.drop(ctx, fresh, index); err != nil {
				return err
			}
		}
	}
	for _, index := range wanted {
		if !hasIndex(made, index) {
			if err := x.rebuild(ctx, fresh, index); err != nil {
				return err
			}
		}
	}
	return nil
}

func hasIndex(list []*pb.IndexDescription, index *pb.IndexDescription) bool {
	return slices.ContainsFunc(list, func(other *pb.IndexDescription) bool {
		sameNames := other.GetIndexName() == index.GetIndexName() && other.GetFieldName() == index.GetFieldName()
		return sameNames && maps.Equal(settingsOf(other.GetParams()), settingsOf(index.GetParams()))
	})
}

// clash reports whether a collection can have only one of two indexes. A JSON field has one for each path.
func clash(a, b *pb.IndexDescription) bool {
	samePlace := a.GetFieldName() == b.GetFieldName() && jsonPathOf(a) == jsonPathOf(b)
	return samePlace || a.GetIndexName() == b.GetIndexName()
}

func jsonPathOf(index *pb.IndexDescription) string { return settingsOf(index.GetParams())["json_path"] }

func (x indexer) drop(ctx context.Context, coll *schema.Collection, index *pb.IndexDescription) error {
	request := &pb.DropIndexRequest{DbName: coll.Database, CollectionName: coll.Name, IndexName: index.GetIndexName()}
	if _, err := x.milvus.DropIndex(ctx, request, milvusrpc.Patiently); err != nil {
		return fmt.Errorf("cannot follow a change to index %q: %w", index.GetIndexName(), err)
	}
	return nil
}

func (x indexer) rebuild(ctx context.Context, coll *schema.Collection, described *pb.IndexDescription) error {
	name := described.GetIndexName()
	index := &pb.IndexDescription{FieldName: described.GetFieldName(), IndexName: name}
	// Milvus names an index after its field and path, as in meta/key, but takes no such name. It gives it again.
	if strings.ContainsAny(name, "/$") || strings.Contains(name, "[") && name == index.FieldName {
		index.IndexName = ""
	}
	// An index of dynamic fields is described under its path's first key, which may also name a field.
	if strings.HasPrefix(jsonPathOf(described), schema.MetaName) {
		index.FieldName = schema.MetaName
	}
	alter := &pb.AlterIndexRequest{DbName: coll.Database, CollectionName: coll.Name, IndexName: name}
	for _, param := range described.GetParams() {
		if slices.Contains(indexProperties, param.GetKey()) {
			alter.ExtraParams = append(alter.ExtraParams, param)
		} else {
			index.Params = append(index.Params, param)
		}
	}
	if err := x.create(ctx, coll, index); err != nil || alter.ExtraParams == nil {
		return err
	}
	// A Milvus with no AlterIndex has no use for the properties either.
	if _, err := x.milvus.AlterIndex(ctx, alter, milvusrpc.Patiently); err != nil && !fault.Is(err, fault.Unsupported) {
		return fmt.Errorf("cannot set the properties of index %q: %w", name, err)
	}
	return nil
}

// settingsOf flattens an index's parameters, some of which may be nested as JSON under "params".
func settingsOf(params []*commonpb.KeyValuePair) map[string]string {
	outer, settings := schema.MapOf(params), map[string]string{}
	var nested map[string]any
	if json.Unmarshal([]byte(outer["params"]), &nested) == nil {
		delete(outer, "params")
	}
	for key, value := range nested {
		settings[key] = fmt.Sprint(value)
	}
	maps.Copy(settings, outer)
	return settings
}
