package filter

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/tidwall/gjson"

	"milvusflight/internal/schema"
)

type kind uint8

const (
	null    kind = iota // the column's own
	missing             // a JSON path or an array index that leads nowhere
	jsonNull
	boolean // in integer, as 0 or 1
	integer
	float
	text
	jsonArray  // in text
	jsonObject // in text
	list       // of an Array column: its row number is in integer
	other
)

// value is a cell or a literal. It lives on the stack, and text borrows from its array.
type value struct {
	kind    kind
	integer int64
	float   float64
	text    string
}

func boolValue(b bool) value {
	if b {
		return value{kind: boolean, integer: 1}
	}
	return value{kind: boolean}
}

func (v value) isNumber() bool { return v.kind == integer || v.kind == float }

func (v value) isInteger() bool { return v.kind == integer }

// rounded is the nearest Float to a float.
func (v value) rounded() value { return value{kind: float, float: float64(float32(v.float))} }

func (v value) fitsFloat() bool { return v == v.rounded() }

// isEmptyJSON reports whether an array or object holds no value but null, at any depth.
func (v value) isEmptyJSON() bool {
	if v.kind != jsonArray && v.kind != jsonObject {
		return false
	}
	empty := true
	gjson.Parse(v.text).ForEach(func(_, member gjson.Result) bool {
		empty = member.Type == gjson.Null || fromJSON(member).isEmptyJSON()
		return empty
	})
	return empty
}

func (v value) number() float64 {
	if v.kind == integer {
		return float64(v.integer)
	}
	return v.float
}

// compare orders two values. It is not ok for different kinds of thing, or for NaN.
func compare(a, b value) (order int, ok bool) {
	switch {
	case a.kind == b.kind && (a.kind == integer || a.kind == boolean):
		return cmp.Compare(a.integer, b.integer), true
	case a.isNumber() && b.isNumber():
		x, y := a.number(), b.number()
		return cmp.Compare(x, y), !math.IsNaN(x) && !math.IsNaN(y)
	case a.kind == text && b.kind == text:
		return strings.Compare(a.text, b.text), true
	}
	return 0, false
}

// comparisons says for each operator which orders satisfy it: less, equal, greater.
var comparisons = map[string][3]bool{
	"<": {true, false, false}, "<=": {true, true, false}, "==": {false, true, false},
	">": {false, false, true}, ">=": {false, true, true}, "!=": {true, false, true},
}

// valueSet finds values that compare as equal.
type valueSet map[value]struct{}

func newValueSet(values []value) valueSet {
	set := valueSet{}
	for _, v := range values {
		set[canonical(v)] = struct{}{}
	}
	return set
}

func (s valueSet) has(v value) bool {
	_, ok := s[canonical(v)]
	return ok
}

func canonical(v value) value {
	if v.kind == float && v.float == math.Trunc(v.float) && math.Abs(v.float) < 1<<63 {
		return value{kind: integer, integer: int64(v.float)}
	}
	return v
}

// operand is a column, or a place inside a JSON or Array column.
type operand struct {
	field  *schema.Field
	column int
	path   []string
	asText bool // a JSON column is only its text
}

func (o operand) isJSON() bool { return o.field.Type == schema.JSON && !o.asText }

// bind returns the operand's value in each row of these columns.
func (o operand) bind(columns []arrow.Array) func(row int) value {
	a := columns[o.column]
	get := cells(a)
	switch {
	case o.isJSON():
		get = jsonCells(a.(*array.String), o.path)
	case len(o.path) > 0:
		lists := a.(*array.List)
		elements := cells(lists.ListValues())
		index, _ := strconv.ParseInt(o.path[0], 10, 32)
		get = func(row int) value {
			if start, end := lists.ValueOffsets(row); start+index < end {
				return elements(int(start + index))
			}
			return value{kind: missing}
		}
	}
	if a.NullN() == 0 {
		return get
	}
	return func(row int) value {
		if a.IsNull(row) {
			return value{}
		}
		return get(row)
	}
}

func cells(a arrow.Array) func(row int) value {
	switch a := a.(type) {
	case *array.Boolean:
		return func(row int) value { return boolValue(a.Value(row)) }
	case *array.Int8:
		return integers(a.Int8Values())
	case *array.Int16:
		return integers(a.Int16Values())
	case *array.Int32:
		return integers(a.Int32Values())
	case *array.Int64:
		return integers(a.Int64Values())
	case *array.Timestamp:
		return integers(a.TimestampValues())
	case *array.Float32:
		return func(row int) value { return value{kind: float, float: float64(a.Value(row))} }
	case *array.Float64:
		return func(row int) value { return value{kind: float, float: a.Value(row)} }
	case *array.String:
		return func(row int) value { return value{kind: text, text: a.Value(row)} }
	case *array.List:
		return func(row int) value { return value{kind: list, integer: int64(row)} }
	}
	return func(int) value { return value{kind: other} }
}

func integers[T ~int8 | ~int16 | ~int32 | ~int64](values []T) func(row int) value {
	return func(row int) value { return value{kind: integer, integer: int64(values[row])} }
}

func jsonCells(documents *array.String, path []string) func(row int) value {
	if len(path) == 0 {
		return func(row int) value { return fromJSON(gjson.Parse(documents.Value(row))) }
	}
	escaped := make([]string, len(path))
	for i, step := range path {
		escaped[i] = gjson.Escape(step)
	}
	query := strings.Join(escaped, ".")
	return func(row int) value {
		// gjson would look for the first brace even inside a document that is a string.
		document := strings.TrimLeft(documents.Value(row), " \t\r\n")
		if !strings.HasPrefix(document, "{") && !strings.HasPrefix(document, "[") {
			return value{kind: missing}
		}
		return fromJSON(gjson.Get(document, query))
	}
}

func fromJSON(r gjson.Result) value {
	switch {
	case !r.Exists():
		return value{kind: missing}
	case r.Type == gjson.Null:
		return value{kind: jsonNull}
	case r.IsBool():
		return boolValue(r.Bool())
	case r.Type == gjson.String:
		return value{kind: text, text: r.Str}
	case r.Type == gjson.Number:
		if !strings.ContainsAny(r.Raw, ".eE") {
			if n, err := strconv.ParseInt(r.Raw, 10, 64); err == nil {
				return value{kind: integer, integer: n}
			}
		}
		return value{kind: float, float: r.Num}
	case r.IsArray():
		return value{kind: jsonArray, text: r.Raw}
	}
	return value{kind: jsonObject, text: r.Raw}
}

// kindOf is what a scalar type's cells are, or other.
func kindOf(t schema.Type) kind {
	switch {
	case t == schema.Bool:
		return boolean
	case schema.IsInteger(t):
		return integer
	case t == schema.Float || t == schema.Double:
		return float
	case schema.IsString(t):
		return text
	}
	return other
}
