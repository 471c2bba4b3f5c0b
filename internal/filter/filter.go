// Package filter chooses rows by their values, a column at a time. It has two front ends: Milvus's boolean
// expressions, with Milvus's meaning, and the protocol's predicates, with Spark SQL's.
//
// Whatever it cannot evaluate just as Milvus would is refused as fault.Unsupported,
// so that Milvus can be asked instead.
package filter

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// Limits on a filter or predicate.
const (
	MaxBytes = 8 << 20
	MaxDepth = 200
)

// Filter is a compiled condition. It is safe for concurrent use.
type Filter struct {
	collection *schema.Collection
	columns    []*schema.Field
	root       node
}

// Compile returns the filter that needs both conditions, either of which may be absent; or nil if both are.
func Compile(c *schema.Collection, expression string, dialect Dialect, where *protocol.Predicate) (*Filter, error) {
	f := &Filter{collection: c}
	var both []node
	if expression != "" {
		n, err := parse(f, expression, dialect)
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

// Columns lists the fields that the filter reads.
func (f *Filter) Columns() []*schema.Field { return f.columns }

// Apply clears keep for each row whose condition is not true. The arrays are those of Columns.
func (f *Filter) Apply(columns []arrow.Array, keep []bool) {
	results := make([]truth, len(keep))
	f.root(columns, results)
	for row, result := range results {
		keep[row] = keep[row] && result == yes
	}
}

// use returns the field's place among Columns.
func (f *Filter) use(field *schema.Field) int {
	if !slices.Contains(f.columns, field) {
		f.columns = append(f.columns, field)
	}
	return slices.Index(f.columns, field)
}

// truth is SQL's logic, ordered so that "and" is the minimum and "or" the maximum.
type truth uint8

const (
	no truth = iota
	unknown
	yes
)

func truthOf(b bool) truth {
	if b {
		return yes
	}
	return no
}

// node sets one result per row.
type node func(columns []arrow.Array, results []truth)

func allOf(nodes []node) node { return combine(nodes, func(a, b truth) truth { return min(a, b) }) }
func anyOf(nodes []node) node { return combine(nodes, func(a, b truth) truth { return max(a, b) }) }

func combine(nodes []node, merge func(a, b truth) truth) node {
	if len(nodes) == 1 {
		return nodes[0]
	}
	return func(columns []arrow.Array, results []truth) {
		nodes[0](columns, results)
		next := make([]truth, len(results))
		for _, n := range nodes[1:] {
			n(columns, next)
			for row := range results {
				results[row] = merge(results[row], next[row])
			}
		}
	}
}

func not(n node) node {
	return func(columns []arrow.Array, results []truth) {
		n(columns, results)
		for row := range results {
			results[row] = yes - results[row]
		}
	}
}

// each tests an operand in every row. A null makes the result unknown.
func each(o operand, test func(value) bool) node {
	return func(columns []arrow.Array, results []truth) {
		get := o.bind(columns)
		for row := range results {
			if v := get(row); v.kind == null {
				results[row] = unknown
			} else {
				results[row] = truthOf(test(v))
			}
		}
	}
}

func isNull(o operand) node {
	return func(columns []arrow.Array, results []truth) {
		get := o.bind(columns)
		for row := range results {
			k := get(row).kind
			results[row] = truthOf(k == null || k == missing || k == jsonNull && len(o.path) > 0)
		}
	}
}
