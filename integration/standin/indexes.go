package standin

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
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
	index, err := c.acceptIndex(r)
	if err != nil {
		return nil, err
	}
	for _, existing := range c.Indexes {
		samePlace := existing.GetFieldName() == index.GetFieldName() && pathOf(existing) == pathOf(index)
		asCreated := proto.CloneOf(existing)
		asCreated.Params = slices.DeleteFunc(asCreated.Params, isIndexProperty)
		switch {
		case proto.Equal(asCreated, index):
			return success()
		case samePlace, existing.GetIndexName() == index.GetIndexName():
			return nil, Unexpected.Errorf("CreateIndex failed: at most one distinct index is allowed per field")
		}
	}
	c.Indexes = append(c.Indexes, index)
	return success()
}

var (
	validIndexName = regexp.MustCompile(`^([A-Za-z_][\w\[\]]*)?$`) // proxy/util.go, validateIndexName
	pathKey        = regexp.MustCompile(`\["([^"]*)"\]`)
)

// acceptIndex returns the index as describeIndexTask gives it, named as in datacoord/index_service.go.
func (c *Collection) acceptIndex(r *milvuspb.CreateIndexRequest) (*milvuspb.IndexDescription, error) {
	f, params := cmp.Or(c.leaf(r.GetFieldName()), c.Field(metaName)), r.GetExtraParams()
	kind, metric := valueOf(params, "index_type"), valueOf(params, "metric_type")
	beyondMetric := slices.ContainsFunc(params, func(p *commonpb.KeyValuePair) bool {
		return p.GetKey() != "index_type" && p.GetKey() != "metric_type" && p.GetValue() != "{}"
	})
	switch {
	case !validIndexName.MatchString(r.GetIndexName()):
		return nil, InvalidParameter.Errorf("Invalid index name: %s", r.GetIndexName())
	case f == nil:
		return nil, Unexpected.Errorf("cannot create index on non-exist field: %s", r.GetFieldName())
	case kind != "" && !slices.Contains(indexTypes, kind):
		return nil, InvalidParameter.Errorf("invalid index type: %s", kind)
	case kind == "AUTOINDEX" && holdsVectors(f) && beyondMetric:
		return nil, InvalidParameter.Errorf("only metric type can be passed when use AutoIndex")
	case kind != "AUTOINDEX" && holdsVectors(f) && metric == "":
		return nil, InvalidParameter.Errorf("metric type not set for vector index")
	}
	index := &milvuspb.IndexDescription{FieldName: f.GetName(), Params: params, State: commonpb.IndexState_Finished}
	path := cmp.Or(pathOf(index), r.GetFieldName())
	root, _, _ := strings.Cut(path, `["`)
	if f.GetDataType() == schemapb.DataType_JSON && cmp.Or(c.Field(root), c.Field(metaName)).GetName() != f.GetName() {
		return nil, InvalidParameter.Errorf("fieldID not match with field name")
	}
	keys := each(pathKey.FindAllStringSubmatch(path, -1), func(match []string) string { return match[1] })
	if f.GetIsDynamic() && root != metaName {
		keys = slices.Insert(keys, 0, root)
	}
	if f.GetIsDynamic() && len(keys) > 0 {
		index.FieldName = keys[0]
	}
	index.IndexName = cmp.Or(r.GetIndexName(), strings.Join(slices.Insert(keys, 0, f.GetName()), "/"))
	return index, nil
}

func pathOf(index *milvuspb.IndexDescription) string { return valueOf(index.GetParams(), "json_path") }

// isIndexProperty is IsConfigableIndexParam of pkg/util/indexparams.
func isIndexProperty(p *commonpb.KeyValuePair) bool {
	return slices.Contains([]string{"mmap.enabled", "indexoffsetcache.enabled", "warmup"}, p.GetKey())
}

// AlterIndex follows proxy/task_index.go. The properties join the parameters that DescribeIndex gives.
func (s service) AlterIndex(ctx context.Context, r *milvuspb.AlterIndexRequest) (*commonpb.Status, error) {
	if !s.Release.Has(altersIndexes) {
		return nil, unimplemented("AlterIndex")
	}
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	at := slices.IndexFunc(c.Indexes, func(index *milvuspb.IndexDescription) bool {
		return index.GetIndexName() == r.GetIndexName()
	})
	switch {
	case c.load != nil:
		return nil, Unexpected.Errorf("can't alter index on loaded collection, please release the collection first")
	case at < 0:
		return nil, IndexNotFound.Errorf("index not found[indexName=%s]", r.GetIndexName())
	}
	for _, property := range r.GetExtraParams() {
		if !isIndexProperty(property) {
			return nil, InvalidParameter.Errorf("%s is not a configable index property", property.GetKey())
		}
		replaced := func(p *commonpb.KeyValuePair) bool { return p.GetKey() == property.GetKey() }
		c.Indexes[at].Params = append(slices.DeleteFunc(c.Indexes[at].Params, replaced), property)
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
