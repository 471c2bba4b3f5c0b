package compare

import (
	"context"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/check"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
	"milvusflight/milvusio/internal/read"
)

// paths gives one record on each path.
type paths struct {
	records map[string]arrow.Record
	count   int64
}

func (p paths) Plan(_ context.Context, cmd protocol.Read) (*read.Plan, error) {
	report := protocol.Report{Method: cmd.Method, EstimatedRows: p.count}
	return &read.Plan{Schema: p.records[cmd.Method].Schema(), Report: report}, nil
}

func (p paths) Run(_ context.Context, plan *read.Plan, visit func(arrow.Record) error) error {
	return visit(p.records[plan.Report.Method])
}

func TestDifferences(t *testing.T) {
	record := func(keys, values string) arrow.Record { return script.Record(t, "id utf8 "+keys, "n int64 "+values) }
	stored := record(`["a", "b", "b"]`, "[1, 2, 3]")
	for _, c := range []struct {
		queried arrow.Record
		count   int64
		want    []string
	}{
		{record(`["b", "a"]`, "[3, 1]"), 3, nil},
		{record(`["b", "a"]`, "[2, 1]"), 3, nil},
		{record(`["b", "a"]`, "[3, 1]"), 2, []string{"storage has 3 rows, and count(*) is 2"}},
		{record(`["b", "a"]`, "[3, null]"), 3, []string{`key "a" differs in "n"`}},
		{record(`["a", "c"]`, "[1, 2]"), 3, []string{
			`key "c" comes from Query, and is not on storage`, `key "b" is on storage, and Query does not give it`,
		}},
	} {
		records := map[string]arrow.Record{protocol.MethodStorage: stored, protocol.MethodQuery: c.queried}
		var seen int64
		progress := func(int64) func(int64) { return func(rows int64) { seen += rows } }
		got, err := Paths(t.Context(), paths{records, c.count}, &schema.Field{Name: "id"}, protocol.Read{}, progress)
		check.OK(t, err)
		counts := []int64{got.StorageRows, got.StorageKeys, got.QueryRows, got.Differences, seen}
		if !slices.Equal(got.Examples, c.want) || !slices.Equal(counts, []int64{3, 2, 2, int64(len(c.want)), 5}) {
			t.Errorf("want %q, got %+v after %d rows", c.want, got, seen)
		}
	}
}
