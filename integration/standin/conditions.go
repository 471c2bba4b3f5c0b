package standin

import (
	"cmp"
	"slices"
)

// truth has a third value, for a comparison with null. In this order "and" is the least and "or" the greatest.
type truth int

const (
	no truth = iota
	unknown
	yes
)

func truthOf(ok bool) truth {
	if ok {
		return yes
	}
	return no
}

// condition is a parsed expression.
type condition interface{ test(storedRow) truth }

type allOf []condition

func (all allOf) test(row storedRow) truth {
	result := yes
	for _, part := range all {
		result = min(result, part.test(row))
	}
	return result
}

type anyOf []condition

func (parts anyOf) test(row storedRow) truth {
	result := no
	for _, part := range parts {
		result = max(result, part.test(row))
	}
	return result
}

type negation struct{ of condition }

func (n negation) test(row storedRow) truth { return yes - n.of.test(row) }

// flip is "not" where "and" and "or" merge only their parts' results, and pass on the nulls of the first part
// (core/src/exec/expression/LogicalUnaryExpr.cpp). Milvus may run cheap parts first; here they run as written.
type flip struct{ of condition }

func (f flip) test(row storedRow) truth {
	if firstTest(f.of).test(row) == unknown {
		return unknown
	}
	return truthOf(f.of.test(row) != yes)
}

func firstTest(c condition) condition {
	switch c := c.(type) {
	case allOf:
		return firstTest(c[0])
	case anyOf:
		return firstTest(c[0])
	case flip:
		return firstTest(c.of)
	}
	return c
}

// valueTest is any other test of one field, which is unknown for a null.
type valueTest struct {
	field *field
	holds func(value any) bool
}

func (v valueTest) test(row storedRow) truth {
	value := row.value(v.field)
	if value == nil {
		return unknown
	}
	return truthOf(v.holds(value))
}

type isNull struct{ field *field }

func (n isNull) test(row storedRow) truth { return truthOf(row.value(n.field) == nil) }

// oneOf is "in", and "==".
type oneOf struct {
	field  *field
	values []any
}

func (o oneOf) test(row storedRow) truth {
	value := row.value(o.field)
	if value == nil {
		return unknown
	}
	return truthOf(slices.Contains(o.values, value))
}

// bound is "<", "<=", ">" and ">=", with the field on the left.
type bound struct {
	field    *field
	operator string
	limit    any
}

func (b bound) test(row storedRow) truth {
	value := row.value(b.field)
	if value == nil {
		return unknown
	}
	holdsFor := map[string][]int{"<": {-1}, "<=": {-1, 0}, ">": {1}, ">=": {0, 1}}[b.operator]
	return truthOf(slices.Contains(holdsFor, order(value, b.limit)))
}

// order compares two numbers or strings of one type.
func order(a, b any) int {
	switch a := a.(type) {
	case int64:
		return cmp.Compare(a, b.(int64))
	case float64:
		return cmp.Compare(a, b.(float64))
	}
	return cmp.Compare(a.(string), b.(string))
}
