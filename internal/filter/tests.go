package filter

import (
	"regexp"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/tidwall/gjson"

	"milvusflight/internal/schema"
)

// What each test of a Milvus expression means.

func (o operand) mayBeMissing() bool { return o.isJSON() || len(o.path) > 0 }

// typeOf is the type of a column or of an array's element.
func (o operand) typeOf() schema.Type {
	if o.field.Type == schema.Array && len(o.path) > 0 {
		return o.field.ElementType
	}
	return o.field.Type
}

func (p *parser) checkNegation(o operand, negated bool) {
	if negated && o.mayBeMissing() && !p.MissingIsFalse {
		p.refuse("it negates a test of a path or index in %q, "+
			"whose result for a missing value differs between Milvus releases", o.field.Name)
	}
}

// cast gives a literal the type that Milvus compares it in.
func (p *parser) cast(o operand, t schema.Type, v value) value {
	switch want := kindOf(t); {
	case t == schema.JSON:
	case want == float && v.isNumber():
		// A Float column rounds the literal. The elements of an array are widened instead.
		if v = (value{kind: float, float: v.number()}); o.field.Type == schema.Float {
			v.float = float64(float32(v.float))
		}
	case want != v.kind:
		p.refuse("it compares %q, which holds %s values, with another type", o.field.Name, t)
	}
	return v
}

var mirrored = map[string]string{"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}

func (p *parser) compare(left term, op string, right term) node {
	if !left.isOperand() {
		left, op, right = right, mirrored[op], left
	}
	orders := comparisons[op]
	switch {
	case !left.isOperand():
		p.refuse("it compares two constants")
	case right.isOperand():
		return p.compareColumns(left, op, right)
	case left.length:
		return p.compareLength(left.operand, orders, right.literal)
	case right.literal.kind == boolean && op != "==" && op != "!=":
		p.refuse("it orders booleans")
	}
	o := left.operand
	p.checkNegation(o, p.negated || op == "!=" && o.isJSON())
	literal := p.cast(o, o.typeOf(), right.literal)
	return each(o, func(v value) bool {
		if order, ok := compare(v, literal); ok {
			return orders[order+1]
		}
		return op == "!=" && (o.isJSON() || v.kind != missing)
	})
}

func (p *parser) compareLength(o operand, orders [3]bool, literal value) node {
	if o.typeOf() != schema.Array || literal.kind != integer {
		p.refuse("it uses array_length other than to compare an Array column's length with an integer")
	}
	return func(columns []arrow.Array, results []truth) {
		lists := columns[o.column].(*array.List)
		each(o, func(v value) bool {
			start, end := lists.ValueOffsets(int(v.integer))
			order, _ := compare(value{kind: integer, integer: end - start}, literal)
			return orders[order+1]
		})(columns, results)
	}
}

func (p *parser) compareColumns(left term, op string, right term) node {
	a, b := kindOf(left.field.Type), kindOf(right.field.Type)
	numbers := (value{kind: a}).isNumber() && (value{kind: b}).isNumber()
	if left.length || right.length || !numbers && (a != text || b != text) {
		p.refuse("it compares %q with %q", left.field.Name, right.field.Name)
	}
	single := left.field.Type == schema.Float || right.field.Type == schema.Float
	round := func(v value) value { // as C++ does, in which Milvus compares
		if single && v.kind == integer {
			return value{kind: float, float: float64(float32(v.integer))}
		}
		return v
	}
	orders := comparisons[op]
	return func(columns []arrow.Array, results []truth) {
		getLeft, getRight := left.bind(columns), right.bind(columns)
		for row := range results {
			x, y := getLeft(row), getRight(row)
			if order, ok := compare(round(x), round(y)); ok {
				results[row] = truthOf(orders[order+1])
			} else if results[row] = truthOf(op == "!="); x.kind == null || y.kind == null {
				results[row] = unknown
			}
		}
	}
}

func (p *parser) castAll(o operand, t schema.Type, values []value) []value {
	for i, v := range values {
		if values[i] = p.cast(o, t, v); values[i].kind != values[0].kind {
			p.refuse("a list for %q mixes types", o.field.Name)
		}
	}
	return values
}

func (p *parser) in(o operand, values []value) node {
	p.checkNegation(o, p.negated)
	if kindOf(o.typeOf()) == other && !o.isJSON() {
		p.refuse("it uses \"in\" on %q, a %s", o.field.Name, o.field.Type)
	}
	return each(o, newValueSet(p.castAll(o, o.typeOf(), values)).has)
}

func (p *parser) like(o operand, pattern value) node {
	p.checkNegation(o, p.negated)
	if p.cast(o, o.typeOf(), pattern).kind != text || strings.Contains(pattern.text, `\`) {
		p.refuse("its pattern for \"like\" is no string, or has a backslash, which Milvus releases read differently")
	}
	wildcards := "%_"
	if p.UnderscoreIsText {
		wildcards = "%"
	}
	if prefix := strings.TrimRight(pattern.text, "%"); !strings.ContainsAny(prefix, wildcards) {
		open := prefix != pattern.text
		return each(o, func(v value) bool {
			return v.kind == text && strings.HasPrefix(v.text, prefix) && (open || v.text == prefix)
		})
	}
	expression := strings.ReplaceAll(regexp.QuoteMeta(pattern.text), "%", ".*")
	if !p.UnderscoreIsText {
		expression = strings.ReplaceAll(expression, "_", ".")
	}
	matcher, err := regexp.Compile("(?s)^" + expression + "$")
	if err != nil {
		p.refuse("its pattern for \"like\" is not valid text")
	}
	return each(o, func(v value) bool { return v.kind == text && matcher.MatchString(v.text) })
}

// contains tests whether an array holds all of the values, or any.
func (p *parser) contains(o operand, values []value, all bool) node {
	p.checkNegation(o, p.negated)
	elementType := schema.JSON
	if !o.isJSON() {
		elementType = o.field.ElementType
	}
	if !o.isJSON() && o.typeOf() != schema.Array || len(values) == 0 {
		p.refuse("it looks for nothing, or in %q, which is no array", o.field.Name)
	}
	values = p.castAll(o, elementType, values)
	wanted := newValueSet(values)
	return func(columns []arrow.Array, results []truth) {
		elementsOf := jsonElements
		if lists, ok := columns[o.column].(*array.List); ok {
			elementsOf = listElements(lists)
		}
		var elements []value
		each(o, func(v value) bool {
			elements = elementsOf(elements[:0], v)
			// In JSON an integer is found only as an integer, while 1.0 finds 1.
			elements = slices.DeleteFunc(elements, func(e value) bool {
				floatForInteger := e.kind == float && values[0].kind == integer
				return !wanted.has(e) || floatForInteger
			})
			if !all || len(elements) < len(wanted) {
				return !all && len(elements) > 0
			}
			return len(newValueSet(elements)) == len(wanted)
		})(columns, results)
	}
}

func jsonElements(elements []value, v value) []value {
	if v.kind == jsonArray {
		gjson.Parse(v.text).ForEach(func(_, element gjson.Result) bool {
			elements = append(elements, fromJSON(element))
			return true
		})
	}
	return elements
}

func listElements(lists *array.List) func([]value, value) []value {
	get := cells(lists.ListValues())
	return func(elements []value, v value) []value {
		start, end := lists.ValueOffsets(int(v.integer))
		for i := start; i < end; i++ {
			elements = append(elements, get(int(i)))
		}
		return elements
	}
}
