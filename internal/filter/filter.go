// Package filter chooses rows by their values, a column at a time. It has two front ends: Milvus's boolean
// expressions, with Milvus's meaning, and the protocol's predicates, with Spark SQL's.
//
// Whatever it cannot evaluate just as Milvus would is refused as fault.Unsupported,
// so that Milvus can be asked instead.
package filter

import (
	"context"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// Filter is a compiled condition. It is safe for concurrent use.
type Filter struct {
	collection *schema.Collection
	columns    []*schema.Field
	root       node
}

// Compile returns the filter that needs both conditions, either of which may be absent; or nil if both are.
func Compile(
	ctx context.Context, c *schema.Collection, expression string, dialect Dialect, where *protocol.Predicate,
) (*Filter, error) {
	f := &Filter{collection: c}
	var both []node
	if expression != "" {
		n, err := parse(ctx, f, expression, dialect)
		if err != nil {
			return nil, err
		}
		both = append(both, n)
	}
	if where != nil {
		n, err := f.predicate(where, 0)
		if err != nil {
			return nil, err
		}
		both = append(both, n)
	}
	if both == nil {
		return nil, nil
	}
	f.root = allOf(both)
	return f, nil
}

// CompileWhere is Compile for a predicate alone, which has been parsed already.
func CompileWhere(c *schema.Collection, where *protocol.Predicate) (*Filter, error) {
	return Compile(context.Background(), c, "", Dialect{}, where)
}

// Columns lists the fields that the filter reads.
func (f *Filter) Columns() []*schema.Field { return f.columns }

// Choose clears keep for each row whose condition is not true. The arrays are those of Columns. It stops soon after the
// context ends. After an error, keep means nothing.
func (f *Filter) Choose(ctx context.Context, columns []arrow.Array, keep []bool) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	results := make([]truth, len(keep))
	f.root.evaluate(&batch{columns: columns, wanted: keep, ended: ctx.Done(), fail: fail}, results)
	for row, result := range results {
		keep[row] = keep[row] && result == yes
	}
	return context.Cause(ctx)
}

// use returns the field's place among Columns.
func (f *Filter) use(field *schema.Field) int {
	if !slices.Contains(f.columns, field) {
		f.columns = append(f.columns, field)
	}
	return slices.Index(f.columns, field)
}
