package filter

import (
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/tidwall/gjson"

	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// What each test of a Milvus expression means.

func (o operand) mayBeMissing() bool { return o.isJSON() || len(o.path) > 0 }

func (o operand) isElement() bool { return o.field.Type == schema.Array && len(o.path) > 0 }

// typeOf is the type of a column or of an array's element.
func (o operand) typeOf() schema.Type {
	if o.isElement() {
		return o.field.ElementType
	}
	return o.field.Type
}

func (p *parser) isNull(o operand) node {
	if o.field.Nullable {
		p.seen.nullTests++
	}
	if !o.isJSON() || len(o.path) == 0 {
		return isNull(o, false)
	}
	const what = "a null test of a JSON path"
	p.seen.pathNullTests++
	p.avoid(release.EarlyNullTestsOfPaths, what)
	return p.byRelease(release.EmptyJSONIsNull, what, func(emptyToo bool) node { return isNull(o, emptyToo) })
}

// cast gives a literal the type that Milvus compares it in.
func (p *parser) cast(o operand, t schema.Type, v value) value {
	switch want := kindOf(t); {
	case t == schema.JSON:
	case want == float && v.isNumber():
		// A Float column rounds the literal. The elements of an array are widened instead.
		if v = (value{kind: float, float: v.number()}); o.field.Type == schema.Float {
			v = v.rounded()
		}
		if o.isElement() && t == schema.Float && !v.fitsFloat() {
			p.avoid(release.RoundsForFloatArrays, floatElements)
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
	switch {
	case !left.isOperand():
		p.refuse("it compares two constants")
	case right.isOperand():
		return p.compareColumns(left, op, right)
	case left.length:
		return p.compareLength(left.operand, comparisons[op], right.literal)
	case right.literal.kind == boolean && op != "==" && op != "!=":
		p.refuse("it orders booleans")
	}
	o := left.operand
	p.checkMissing(o, p.negated() || op == "!=" && o.isJSON())
	literal := p.cast(o, o.typeOf(), right.literal)
	if op == "==" || op == "!=" {
		p.noteEquality(o, op == "!=")
	}
	if o.typeOf() != schema.Float || literal.fitsFloat() || left.inRange {
		return compareWith(o, op, literal)
	}
	return p.byRelease(release.RoundsForFloatArrays, floatElements, func(rounds bool) node {
		if rounds {
			return compareWith(o, op, literal.rounded())
		}
		return compareWith(o, op, literal)
	})
}

const floatElements = "a Float array and a number such as 0.1"

func compareWith(o operand, op string, literal value) node {
	// In JSON an integer may meet a float. Where floats skip integers, "==" then rounds and a list does not.
	mayRound := o.isJSON() && math.Abs(literal.number()) >= 1<<53
	if op == "==" && !mayRound {
		return &oneOf{operand: o, values: []value{literal}}
	}
	orders := comparisons[op]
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
	return nodeFunc(func(b *batch, results []truth) {
		lists := b.columns[o.column].(*array.List)
		each(o, func(v value) bool {
			start, end := lists.ValueOffsets(int(v.integer))
			order, _ := compare(value{kind: integer, integer: end - start}, literal)
			return orders[order+1]
		}).evaluate(b, results)
	})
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
	return nodeFunc(func(b *batch, results []truth) {
		getLeft, getRight := left.bind(b.columns), right.bind(b.columns)
		for row := range results {
			x, y := getLeft(row), getRight(row)
			if order, ok := compare(round(x), round(y)); ok {
				results[row] = truthOf(orders[order+1])
			} else if results[row] = truthOf(op == "!="); x.kind == null || y.kind == null {
				results[row] = unknown
			}
		}
	})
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
	p.checkMissing(o, p.negated())
	if kindOf(o.typeOf()) == other && !o.isJSON() {
		p.refuse("it uses \"in\" on %q, a %s", o.field.Name, o.field.Type)
	}
	p.noteEquality(o, false)
	p.checkList(o, values)
	return &oneOf{operand: o, values: p.castAll(o, o.typeOf(), values)}
}

// contains tests whether an array holds all of the values, or any.
func (p *parser) contains(o operand, values []value, all bool) node {
	p.checkMissing(o, p.negated())
	elementType := schema.JSON
	if !o.isJSON() {
		elementType = o.field.ElementType
	}
	if !o.isJSON() && o.typeOf() != schema.Array || len(values) == 0 {
		p.refuse("it looks for nothing, or in %q, which is no array", o.field.Name)
	}
	if kindOf(elementType) == float && slices.ContainsFunc(values, value.isInteger) {
		p.avoid(release.ContainsTruncates, "an integer sought in an array of floats")
	}
	values = p.castAll(o, elementType, values)
	s := search{in: o, values: values, all: all}
	switch inexact := func(v value) bool { return !v.fitsFloat() }; {
	case o.isJSON() && values[0].isInteger():
		return p.byRelease(release.IntegerFindsWholeFloat, "whether 1 is found in [1.0]", func(found bool) node {
			s.skipsFloats = !found
			return s.test()
		})
	case elementType == schema.Float && slices.ContainsFunc(values, inexact):
		return p.byRelease(release.RoundsForFloatArrays, floatElements, func(rounds bool) node {
			s.rounds = rounds
			return s.test()
		})
	}
	return s.test()
}

// search looks for values in an array.
type search struct {
	in          operand
	values      []value
	all         bool // and not just any
	rounds      bool // the values, to Float
	skipsFloats bool
}

func (s search) test() node {
	values := slices.Clone(s.values)
	if s.rounds {
		for i, v := range values {
			values[i] = v.rounded()
		}
	}
	wanted := newValueSet(values)
	unwanted := func(e value) bool { return !wanted.has(e) || s.skipsFloats && e.kind == float }
	return nodeFunc(func(b *batch, results []truth) {
		elementsOf := jsonElements
		if lists, ok := b.columns[s.in.column].(*array.List); ok {
			elementsOf = listElements(lists)
		}
		var found []value
		each(s.in, func(v value) bool {
			found = slices.DeleteFunc(elementsOf(found[:0], v), unwanted)
			if !s.all {
				return len(found) > 0
			}
			return len(found) >= len(wanted) && len(newValueSet(found)) == len(wanted)
		}).evaluate(b, results)
	})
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
