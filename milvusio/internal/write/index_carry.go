package write

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// carryIndexes gives a new schema the indexes that "create" names, then those of old that still fit, and if it is to
// be loaded the usual one for each vector that is left. A second call adds only what is missing.
func (st *step) carryIndexes(ctx context.Context, old, fresh *schema.Collection, toLoad bool) error {
	if _, err := st.indexer.ensure(ctx, fresh, &protocol.Create{Index: st.cmd.Create.Index}); err != nil {
		return err
	}
	indexes, err := st.indexer.list(ctx, old)
	if err != nil {
		return err
	}
	made, err := st.indexer.list(ctx, fresh)
	if err != nil {
		return err
	}
	for _, index := range indexes {
		if err := st.carryIndex(ctx, old, fresh, index, made); err != nil {
			return err
		}
	}
	_, err = st.indexer.ensure(ctx, fresh, &protocol.Create{Load: toLoad})
	return err
}

func (st *step) carryIndex(
	ctx context.Context, old, fresh *schema.Collection, index *pb.IndexDescription, made []*pb.IndexDescription,
) error {
	name := index.GetFieldName()
	if strings.HasPrefix(jsonPathOf(index), schema.MetaName) {
		name = schema.MetaName
	}
	heir := heirOf(name, old, fresh)
	if heir == nil {
		if fresh.Field(name) != nil && indexOn(made, name) == nil {
			st.warn(fmt.Sprintf("index %q is not kept, since field %q has another type", index.GetIndexName(), name))
		}
		return nil
	}
	carried := &pb.IndexDescription{FieldName: index.GetFieldName(), IndexName: index.GetIndexName()}
	if heir.Name != name {
		carried.FieldName, carried.IndexName = heir.Name, heir.Name
	}
	isDimension := func(param *commonpb.KeyValuePair) bool { return param.GetKey() == "dim" }
	carried.Params = slices.DeleteFunc(slices.Clone(index.GetParams()), isDimension)
	if slices.ContainsFunc(made, func(other *pb.IndexDescription) bool { return clash(carried, other) }) {
		return nil
	}
	err := st.indexer.rebuild(ctx, fresh, carried)
	if err == nil || isPassing(ctx, err) || !holdsVectors(heir) {
		return err
	}
	// Parameters such as IVF_PQ's m suit only some dimensions.
	metric := settingsOf(index.GetParams())["metric_type"]
	st.warn(fmt.Sprintf(`index %q does not suit the new field %q, which gets the usual index with metric %s: `+
		`for another, name it in "index" of "create" (%v)`, index.GetIndexName(), heir.Name, metric, err))
	return st.indexer.add(ctx, fresh, heir, map[string]any{"metric_type": metric})
}

// heirOf returns the field that can take the indexes of one of old's, or nil: its namesake of the same type, or where
// one vector has gone and one like it has come, that one.
func heirOf(name string, old, fresh *schema.Collection) *schema.Field {
	before, after := &schema.Collection{Fields: indexable(old)}, &schema.Collection{Fields: indexable(fresh)}
	was, heir := before.Field(name), after.Field(name)
	if gone, come := vectorsOnlyIn(before, after), vectorsOnlyIn(after, before); len(gone) == 1 && len(come) == 1 {
		if gone[0] == was {
			heir = come[0]
		}
	}
	if was == nil || heir == nil {
		return nil
	}
	sameType := was.Type == heir.Type && was.ElementType == heir.ElementType
	if !sameType || old.IsBM25Output(was) != fresh.IsBM25Output(heir) {
		return nil
	}
	return heir
}

func vectorsOnlyIn(one, other *schema.Collection) []*schema.Field {
	return slices.DeleteFunc(slices.Clone(one.Fields), func(f *schema.Field) bool {
		return !holdsVectors(f) || other.Field(f.Name) != nil
	})
}
