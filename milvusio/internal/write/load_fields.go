package write

import (
	"context"
	"slices"
	"strconv"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

// fieldChoice is which fields of a collection are loaded. The zero value is those that its schema says.
type fieldChoice struct {
	names       []string
	skipDynamic bool
}

// fieldsOf works out the choice of a loaded collection, which no call of Milvus gives.
// A vector with no index cannot be loaded, and up to 2.5 a query refuses any other field that is not.
func (l loader) fieldsOf(ctx context.Context, coll *schema.Collection) (fieldChoice, error) {
	indexes, err := indexer{l.milvus}.list(ctx, coll)
	if err != nil {
		return fieldChoice{}, err
	}
	refused := l.refusedFields(ctx, coll)
	choice, partial := fieldChoice{skipDynamic: refused[schema.MetaName]}, false
	for _, f := range indexable(coll) {
		skipped, _ := strconv.ParseBool(f.Params["field.skipLoad"])
		switch unindexed := holdsVectors(f) && indexOn(indexes, f.Name) == nil; {
		case f.Dynamic, skipped:
		case unindexed, refused[f.Name]:
			partial = true
		default:
			choice.names = append(choice.names, f.Name)
		}
	}
	if !partial {
		choice.names = nil
	}
	return choice, nil
}

// refusedFields returns the fields that Query calls not loaded. It names one at a time.
func (l loader) refusedFields(ctx context.Context, coll *schema.Collection) map[string]bool {
	request := &pb.QueryRequest{
		DbName: coll.Database, CollectionName: coll.Name, ConsistencyLevel: commonpb.ConsistencyLevel_Eventually,
		Expr: coll.Key().Name + " in []",
	}
	for _, f := range coll.Fields {
		if !coll.IsBM25Output(f) {
			request.OutputFields = append(request.OutputFields, f.Name)
		}
	}
	refused := map[string]bool{}
	for {
		_, err := l.milvus.Query(ctx, request)
		at := slices.IndexFunc(request.OutputFields, func(name string) bool {
			return milvusrpc.Says(err, "field "+name+" is not loaded")
		})
		if at < 0 {
			return refused
		}
		refused[request.OutputFields[at]] = true
		request.OutputFields = slices.Delete(request.OutputFields, at, at+1)
	}
}
