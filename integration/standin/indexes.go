package standin

import (
	"cmp"
	"context"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/protobuf/proto"
)

// An index is only its description, and is built at once.

// indexTypes are the common ones of indexparamcheck/index_type.go. The stand-in does not ask which suits a field.
var indexTypes = []string{
	"AUTOINDEX", "FLAT", "IVF_FLAT", "IVF_PQ", "IVF_SQ8", "SCANN", "HNSW", "DISKANN", "BIN_FLAT", "BIN_IVF_FLAT",
	"SPARSE_INVERTED_INDEX", "SPARSE_WAND", "STL_SORT", "Trie", "INVERTED", "BITMAP", "RTREE",
}

func (c *Collection) indexOn(fieldName string) *milvuspb.IndexDescription {
	for _, index := range c.Indexes {
		if index.GetFieldName() == fieldName {
			return index
		}
	}
	return nil
}

// CreateIndex follows proxy/task_index.go and datacoord/index_meta.go.
func (s service) CreateIndex(ctx context.Context, r *milvuspb.CreateIndexRequest) (*commonpb.Status, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	if c.Field(r.GetFieldName()) == nil {
		return nil, Unexpected.Errorf("cannot create index on non-exist field: %s", r.GetFieldName())
	}
	if kind := valueOf(r.GetExtraParams(), "index_type"); kind != "" && !slices.Contains(indexTypes, kind) {
		return nil, InvalidParameter.Errorf("invalid index type: %s", kind)
	}
	index := &milvuspb.IndexDescription{
		IndexName: cmp.Or(r.GetIndexName(), r.GetFieldName()), FieldName: r.GetFieldName(),
		Params: r.GetExtraParams(), State: commonpb.IndexState_Finished,
	}
	switch existing := c.indexOn(r.GetFieldName()); {
	case existing == nil:
		c.Indexes = append(c.Indexes, index)
	case !proto.Equal(existing, index):
		return nil, Unexpected.Errorf("CreateIndex failed: at most one distinct index is allowed per field")
	}
	return success()
}

func (s service) DescribeIndex(
	ctx context.Context,
	r *milvuspb.DescribeIndexRequest,
) (*milvuspb.DescribeIndexResponse, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	found := slices.DeleteFunc(slices.Clone(c.Indexes), func(index *milvuspb.IndexDescription) bool {
		return r.GetIndexName() != "" && index.GetIndexName() != r.GetIndexName()
	})
	if len(found) == 0 {
		return nil, IndexNotFound.Errorf("index not found[collection=%s]", r.GetCollectionName())
	}
	return &milvuspb.DescribeIndexResponse{IndexDescriptions: found}, nil
}

func (s service) DropIndex(ctx context.Context, r *milvuspb.DropIndexRequest) (*commonpb.Status, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	if c.load != nil {
		return nil, Unexpected.Errorf("index cannot be dropped, collection is loaded, please release it first")
	}
	c.Indexes = slices.DeleteFunc(c.Indexes, func(index *milvuspb.IndexDescription) bool {
		return index.GetIndexName() == r.GetIndexName()
	})
	return success()
}
