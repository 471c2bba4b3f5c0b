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
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

const codeNoIndex = 700

type indexerCalls interface {
	DescribeIndex(context.Context, *pb.DescribeIndexRequest, ...option) (*pb.DescribeIndexResponse, error)
	CreateIndex(context.Context, *pb.CreateIndexRequest, ...option) (*commonpb.Status, error)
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

// ensure makes the indexes that create names, and with Load one for every vector. An index that is there stays.
func (x indexer) ensure(ctx context.Context, coll *schema.Collection, create *protocol.Create) error {
	wanted, err := wantedIndexes(coll, create)
	if len(wanted) == 0 {
		return err
	}
	existing, err := x.list(ctx, coll)
	if err != nil {
		return err
	}
	for _, index := range existing {
		delete(wanted, index.GetFieldName())
	}
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		index := &pb.IndexDescription{FieldName: name, Params: indexParams(coll, coll.Field(name), wanted[name])}
		err := x.create(ctx, coll, index)
		if wanted[name] == nil && milvusrpc.Says(err, "only support FLAT") { // Milvus Lite 2.4, of half floats
			index.Params = indexParams(coll, coll.Field(name), map[string]any{"index_type": "FLAT"})
			err = x.create(ctx, coll, index)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// wantedIndexes returns the parameters that were given for each field to index, which are nil where none were.
func wantedIndexes(coll *schema.Collection, create *protocol.Create) (map[string]map[string]any, error) {
	wanted := map[string]map[string]any{}
	for name, params := range create.Index {
		f := fieldInAnyCase(coll, name)
		if f == nil {
			return nil, fault.Invalid.Errorf(`"index" of "create" names column %q, which collection %q does not have`,
				name, coll.Name)
		}
		wanted[f.Name] = params
	}
	for _, f := range coll.Fields {
		if _, named := wanted[f.Name]; !named && create.Load && schema.IsVector(f.Type) {
			wanted[f.Name] = nil
		}
	}
	return wanted, nil
}

func fieldInAnyCase(coll *schema.Collection, name string) *schema.Field {
	if f := coll.Field(name); f != nil {
		return f
	}
	for _, f := range coll.Fields {
		if strings.EqualFold(f.Name, name) {
			return f
		}
	}
	return nil
}

// indexParams fills in the type and metric that given leaves out, and nests the rest as Milvus's SDKs do.
func indexParams(coll *schema.Collection, f *schema.Field, given map[string]any) []*commonpb.KeyValuePair {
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
	}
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
	_, err := x.milvus.CreateIndex(ctx, request, milvusrpc.Patiently)
	if err == nil {
		return nil
	}
	// Another writer may have made it meanwhile.
	existing, _ := x.list(ctx, coll)
	onField := func(other *pb.IndexDescription) bool { return other.GetFieldName() == field }
	if index.GetIndexName() == "" && slices.ContainsFunc(existing, onField) {
		return nil
	}
	return fmt.Errorf("cannot index field %q: %w", field, err)
}
