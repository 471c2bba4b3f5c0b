package filter

import (
	"cmp"
	"encoding/json"
	"math"
	"strconv"
	"strings"

	"milvusflight/internal/fault"
	"milvusflight/internal/literal"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

var textTests = map[string]func(s, part string) bool{
	"starts_with": strings.HasPrefix, "ends_with": strings.HasSuffix, "contains": strings.Contains,
}

// predicate compiles the protocol's "where", with Spark SQL's meaning.
func (f *Filter) predicate(p *protocol.Predicate, depth int) (node, error) {
	switch {
	case p == nil:
		return nil, fault.Invalid.Errorf(`"where" holds a null in place of a predicate`)
	case depth > MaxDepth:
		return nil, fault.Exhausted.Errorf(`"where" is nested more than %d deep`, MaxDepth)
	case p.Op != "and" && p.Op != "or" && p.Op != "not":
		return f.columnPredicate(p)
	case len(p.Args) == 0 || p.Op == "not" && len(p.Args) > 1:
		return nil, fault.Invalid.Errorf(`%q in "where" cannot have %d args`, p.Op, len(p.Args))
	}
	args := make([]node, len(p.Args))
	for i, arg := range p.Args {
		var err error
		if args[i], err = f.predicate(arg, depth+1); err != nil {
			return nil, err
		}
	}
	switch p.Op {
	case "and":
		return allOf(args), nil
	case "or":
		return anyOf(args), nil
	}
	return not(args[0]), nil
}

func (f *Filter) columnPredicate(p *protocol.Predicate) (node, error) {
	field, err := f.collection.Column(p.Column)
	if err != nil {
		return nil, err
	}
	o := operand{field: field, column: f.use(field), asText: true}
	values, err := literalsOf(field, p.Values)
	if err != nil {
		return nil, err
	}
	orders, isComparison := comparisons[milvusOperators[p.Op]]
	switch test := textTests[p.Op]; {
	case p.Op == "is_null" && len(values) == 0:
		return isNull(o, false), nil
	case p.Op == "in", p.Op == "=" && len(values) == 1:
		return &oneOf{operand: o, values: values}, nil
	case len(values) == 1 && test != nil && values[0].kind == text:
		return each(o, func(v value) bool { return test(v.text, values[0].text) }), nil
	case len(values) == 1 && isComparison:
		return each(o, func(v value) bool {
			order, ok := compare(v, values[0])
			if !ok { // NaN, which is above every number
				order = 1
			}
			return orders[order+1]
		}), nil
	}
	return nil, fault.Invalid.Errorf(`"where" has no op %q that takes %d values of column %q`,
		p.Op, len(values), p.Column)
}

var milvusOperators = map[string]string{"=": "==", "<": "<", "<=": "<=", ">": ">", ">=": ">="}

func literalsOf(field *schema.Field, raw []any) ([]value, error) {
	want := kindOf(field.Type)
	switch field.Type {
	case schema.JSON, schema.Geometry:
		want = text
	case schema.Timestamptz:
		want = integer
	}
	values := make([]value, len(raw))
	for i, item := range raw {
		switch item := item.(type) {
		case bool:
			values[i] = boolValue(item)
		case string:
			values[i] = value{kind: text, text: item}
		case json.Number:
			if n, err := item.Int64(); err == nil && want == integer {
				values[i] = value{kind: integer, integer: n}
			} else if x, err := item.Float64(); err == nil && !math.IsInf(x, 0) {
				values[i] = value{kind: float, float: x}
			}
		}
		if values[i].kind != want {
			shown, _ := json.Marshal(item)
			return nil, fault.Invalid.Errorf(`"where" cannot compare column %q, a %s, with %.80s`,
				field.Name, field.Type, shown)
		}
	}
	return values, nil
}

func needsEscape(r rune) bool { return r < ' ' || r > '~' || r == '\\' || r == '"' }

// Every page's query repeats the narrowing, so it stays small. What is left out only lets more rows through.
const (
	maxNarrowingParts = 64
	maxNarrowingBytes = 2 << 20
)

// Narrow returns a Milvus expression that every row which passes a valid predicate also passes, or "".
// It covers only what all Milvus servers agree on, and spares the query path from fetching the other rows.
func Narrow(c *schema.Collection, p *protocol.Predicate) string {
	var parts []string
	size := 0
	var add func(p *protocol.Predicate)
	add = func(p *protocol.Predicate) {
		switch {
		case p == nil || len(parts) == maxNarrowingParts:
		case p.Op == "and":
			for _, arg := range p.Args {
				add(arg)
			}
		default:
			if part := narrowTest(c, p); part != "" && size+len(part) <= maxNarrowingBytes {
				parts, size = append(parts, part), size+len(part)
			}
		}
	}
	add(p)
	return strings.Join(parts, " and ")
}

func narrowTest(c *schema.Collection, p *protocol.Predicate) string {
	field := c.Field(p.Column)
	keyLike := field != nil && (field.Type == schema.Int64 || field.Type == schema.VarChar)
	if !keyLike || reserved(field.Name) {
		return ""
	}
	values, _ := literalsOf(field, p.Values)
	literals := make([]string, len(values))
	for i, v := range values {
		if v.integer == math.MinInt64 || strings.ContainsFunc(v.text, needsEscape) {
			return ""
		}
		if literals[i] = strconv.FormatInt(v.integer, 10); v.kind == text {
			literals[i] = literal.Style{}.String(v.text)
		}
	}
	switch op := milvusOperators[p.Op]; {
	case len(literals) > 0 && p.Op == "in":
		return field.Name + " in [" + strings.Join(literals, ", ") + "]"
	case len(literals) == 1 && op != "":
		return field.Name + " " + op + " " + literals[0]
	}
	return ""
}

// NarrowsExactly reports whether Narrow's expression passes no row but those that pass the predicate.
func NarrowsExactly(c *schema.Collection, p *protocol.Predicate) bool {
	var whole func(p *protocol.Predicate) string
	whole = func(p *protocol.Predicate) string {
		if p.Op != "and" {
			return cmp.Or(narrowTest(c, p), "a test that is left out")
		}
		parts := make([]string, len(p.Args))
		for i, arg := range p.Args {
			parts[i] = whole(arg)
		}
		return strings.Join(parts, " and ")
	}
	return p == nil || whole(p) == Narrow(c, p)
}
