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

	"milvusflight/internal/blueprint"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

const codeNoIndex = 700

type indexerCalls interface {
	DescribeIndex(context.Context, *pb.DescribeIndexRequest, ...option) (*pb.DescribeIndexResponse, error)
	CreateIndex(context.Context, *pb.CreateIndexRequest, ...option) (*commonpb.Status, error)
	AlterIndex(context.Context, *pb.AlterIndexRequest, ...option) (*commonpb.Status, error)
	DropIndex(context.Context, *pb.DropIndexRequest, ...option) (*commonpb.Status, error)
}

// indexer lists and makes a collection's indexes.
type indexer struct{ milvus indexerCalls }

func (x indexer) list(ctx context.Context, coll *schema.Collection) ([]*pb.IndexDescription, error) {
	request := &pb.DescribeIndexRequest{DbName: coll.Database, CollectionName: coll.Name}
	reply, err := x.milvus.DescribeIndex(ctx, request, milvusrpc.Patiently)
	if milvusrpc.HasCode(err, codeNoIndex) || milvusrpc.Says(err, "index not found") {
		return nil, nil
	}
	return reply.GetIndexDescriptions(), err
}

// ensure makes the indexes that create names, and with Load one for every vector.
// An index that is there stays, and contradictions say how it differs from the one that was named.
func (x indexer) ensure(
	ctx context.Context, coll *schema.Collection, create *protocol.Create,
) (contradictions []string, err error) {
	wanted, err := wantedIndexes(coll, create)
	if len(wanted) == 0 {
		return nil, err
	}
	existing, err := x.list(ctx, coll)
	if err != nil {
		return nil, err
	}
	for _, f := range indexable(coll) {
		given, isWanted := wanted[f.Name]
		if index := indexOn(existing, f.Name); index != nil {
			contradictions = append(contradictions, contradictionsOf(index, given)...)
		} else if isWanted {
			if err := x.add(ctx, coll, f, given); err != nil {
				return nil, err
			}
		}
	}
	return contradictions, nil
}

func (x indexer) add(ctx context.Context, coll *schema.Collection, f *schema.Field, given map[string]any) error {
	index := &pb.IndexDescription{FieldName: f.Name, Params: indexParams(defaultIndex(coll, f), given)}
	err := x.create(ctx, coll, index)
	if given == nil && milvusrpc.Says(err, "only support FLAT") { // Milvus Lite 2.4, of half floats
		index.Params = indexParams(defaultIndex(coll, f), map[string]any{"index_type": "FLAT"})
		err = x.create(ctx, coll, index)
	}
	if err != nil { // another writer may have made it meanwhile
		if existing, _ := x.list(ctx, coll); indexOn(existing, f.Name) != nil {
			return nil
		}
	}
	return err
}

func indexOn(indexes []*pb.IndexDescription, field string) *pb.IndexDescription {
	for _, index := range indexes {
		if index.GetFieldName() == field {
			return index
		}
	}
	return nil
}

func contradictionsOf(index *pb.IndexDescription, given map[string]any) []string {
	has, wanted := settingsOf(index.GetParams()), settingsOf(indexParams(map[string]string{}, given))
	for _, key := range slices.Sorted(maps.Keys(wanted)) {
		if !strings.EqualFold(has[key], wanted[key]) {
			return []string{fmt.Sprintf("field %q has an index whose %s is %q, not %q",
				index.GetFieldName(), key, has[key], wanted[key])}
		}
	}
	return nil
}

// indexable returns the fields as indexes and loads name them: a struct array as its members, such as clips[vec].
func indexable(coll *schema.Collection) (fields []*schema.Field) {
	for _, f := range coll.Fields {
		if f.Type != schema.StructArray {
			fields = append(fields, f)
		}
		for _, member := range f.Fields {
			named := *member
			named.Name = f.Name + "[" + member.Name + "]"
			fields = append(fields, &named)
		}
	}
	return fields
}

func holdsVectors(f *schema.Field) bool {
	return schema.IsVector(f.Type) || f.Type == schema.ArrayOfVector
}

// wantedIndexes returns the parameters that were given for each field to index, which are nil where none were.
func wantedIndexes(coll *schema.Collection, create *protocol.Create) (map[string]map[string]any, error) {
	flat := &schema.Collection{Fields: indexable(coll)}
	wanted := map[string]map[string]any{}
	for name, params := range create.Index {
		f := blueprint.FieldInAnyCase(flat, name)
		if f == nil {
			return nil, fault.Invalid.Errorf(`"index" of "create" names column %q, which collection %q does not have`,
				name, coll.Name)
		}
		wanted[f.Name] = params
	}
	for _, f := range flat.Fields {
		if _, named := wanted[f.Name]; !named && create.Load && holdsVectors(f) {
			wanted[f.Name] = nil
		}
	}
	return wanted, nil
}

// defaultIndex is the type and metric of a vector's index where none is given.
func defaultIndex(coll *schema.Collection, f *schema.Field) map[string]string {
	params := map[string]string{}
	switch {
	case coll.IsBM25Output(f):
		params["index_type"], params["metric_type"] = "SPARSE_INVERTED_INDEX", "BM25"
	case f.Type == schema.SparseVector:
		params["index_type"], params["metric_type"] = "SPARSE_INVERTED_INDEX", "IP"
	case f.Type == schema.BinaryVector:
		params["index_type"], params["metric_type"] = "BIN_FLAT", "HAMMING"
	case schema.IsDense(f.Type):
		params["index_type"], params["metric_type"] = "AUTOINDEX", "COSINE"
	case f.Type == schema.ArrayOfVector && f.ElementType == schema.BinaryVector:
		params["index_type"], params["metric_type"] = "HNSW", "MAX_SIM_HAMMING"
	case f.Type == schema.ArrayOfVector:
		params["index_type"], params["metric_type"] = "AUTOINDEX", "MAX_SIM_COSINE"
	}
	return params
}

// indexParams adds given to params, and nests all but the type and metric as Milvus's SDKs do.
func indexParams(params map[string]string, given map[string]any) []*commonpb.KeyValuePair {
	nested := map[string]any{}
	for key, value := range given {
		if inner, ok := value.(map[string]any); ok && key == "params" {
			maps.Copy(nested, inner)
		} else if key == "index_type" || key == "metric_type" {
			params[key] = fmt.Sprint(value)
		} else {
			nested[key] = value
		}
	}
	if len(nested) > 0 {
		text, _ := json.Marshal(nested) // it came from JSON
		params["params"] = string(text)
	}
	return schema.Pairs(params)
}

func (x indexer) create(ctx context.Context, coll *schema.Collection, index *pb.IndexDescription) error {
	field := index.GetFieldName()
	request := &pb.CreateIndexRequest{
		DbName: coll.Database, CollectionName: coll.Name,
		FieldName: field, IndexName: index.GetIndexName(), ExtraParams: index.GetParams(),
	}
	if _, err := x.milvus.CreateIndex(ctx, request, milvusrpc.Patiently); err != nil {
		return fmt.Errorf("cannot index field %q: %w", field, err)
	}
	return nil
}
