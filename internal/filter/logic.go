package filter

import (
	"slices"
	"strings"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
)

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

// batch is the rows of one call of Choose.
type batch struct {
	columns []arrow.Array
	wanted  []bool          // before the filter
	ended   <-chan struct{} // closed once no result is needed
	fail    func(error)
}

func (b *batch) hasEnded() bool {
	select {
	case <-b.ended:
		return true
	default:
		return false
	}
}

// node sets one result per row.
type node interface {
	evaluate(b *batch, results []truth)
}

type nodeFunc func(b *batch, results []truth)

func (f nodeFunc) evaluate(b *batch, results []truth) { f(b, results) }

func allOf(nodes []node) node { return combine(nodes, func(a, b truth) truth { return min(a, b) }) }

func anyOf(nodes []node) node {
	return combine(mergeLists(nodes), func(a, b truth) truth { return max(a, b) })
}

func combine(nodes []node, merge func(a, b truth) truth) node {
	if len(nodes) == 1 {
		return nodes[0]
	}
	return nodeFunc(func(b *batch, results []truth) {
		nodes[0].evaluate(b, results)
		next := make([]truth, len(results))
		for _, n := range nodes[1:] {
			if b.hasEnded() {
				return
			}
			n.evaluate(b, next)
			for row := range results {
				results[row] = merge(results[row], next[row])
			}
		}
	})
}

func not(n node) node {
	return nodeFunc(func(b *batch, results []truth) {
		n.evaluate(b, results)
		for row := range results {
			results[row] = yes - results[row]
		}
	})
}

// each tests an operand in every row. A null makes the result unknown.
func each(o operand, test func(value) bool) node {
	const rowsBetweenLooks = 64
	return nodeFunc(func(b *batch, results []truth) {
		get := o.bind(b.columns)
		for row := range results {
			if row%rowsBetweenLooks == 0 && b.hasEnded() {
				return
			}
			if v := get(row); v.kind == null {
				results[row] = unknown
			} else {
				results[row] = truthOf(test(v))
			}
		}
	})
}

func isNull(o operand, emptyToo bool) node {
	return nodeFunc(func(b *batch, results []truth) {
		get := o.bind(b.columns)
		for row := range results {
			v := get(row)
			absent := v.kind == null || v.kind == missing
			nullInside := v.kind == jsonNull && len(o.path) > 0
			results[row] = truthOf(absent || nullInside || emptyToo && v.isEmptyJSON())
		}
	})
}

// oneOf tests whether an operand equals any of some values.
type oneOf struct {
	operand
	values []value

	prepare sync.Once // at first use, since most lists of a long chain are merged away
	test    node
}

func (n *oneOf) evaluate(b *batch, results []truth) {
	n.prepare.Do(func() {
		if len(n.values) != 1 {
			n.test = each(n.operand, newValueSet(n.values).has)
			return
		}
		only := canonical(n.values[0])
		n.test = each(n.operand, func(v value) bool { return canonical(v) == only })
	})
	n.test.evaluate(b, results)
}

// mergeLists makes one list of the alternatives that test one operand for equality.
func mergeLists(alternatives []node) (merged []node) {
	if len(alternatives) == 1 {
		return alternatives
	}
	type place struct {
		column int
		path   string
	}
	lists := map[place]*oneOf{}
	for _, n := range alternatives {
		list, ok := n.(*oneOf)
		if !ok {
			merged = append(merged, n)
			continue
		}
		at := place{list.column, strings.Join(list.path, "[")} // no key has a bracket
		if first := lists[at]; first != nil {
			first.values = append(first.values, list.values...)
			continue
		}
		lists[at] = &oneOf{operand: list.operand, values: slices.Clone(list.values)}
		merged = append(merged, lists[at])
	}
	return merged
}
