package datafile

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/tidwall/gjson"

	"milvusflight/internal/schema"
)

// arrowType holds a field's JSON values without loss. A vector stays text, which the write parses and checks.
func arrowType(f *schema.Field) arrow.DataType {
	switch t := f.Type; {
	case t == schema.Bool:
		return arrow.FixedWidthTypes.Boolean
	case schema.IsInteger(t):
		return arrow.PrimitiveTypes.Int64
	case t == schema.Float, t == schema.Double:
		return arrow.PrimitiveTypes.Float64
	case t == schema.Array, t == schema.ArrayOfVector:
		return arrow.ListOf(arrowType(f.Element()))
	case t == schema.StructArray:
		var members []arrow.Field
		for _, member := range f.Fields {
			members = append(members, arrow.Field{Name: member.Name, Type: arrowType(member.Element()), Nullable: true})
		}
		return arrow.ListOf(arrow.StructOf(members...))
	}
	return arrow.BinaryTypes.String
}

func excerpt(v gjson.Result) string {
	if short := fmt.Sprintf("%.40s", v.Raw); short != v.Raw {
		return strings.Join(strings.Fields(short), " ") + "..."
	}
	return v.Raw
}

func unwanted(v gjson.Result, want string) error {
	return fmt.Errorf("got %s, want %s", excerpt(v), want)
}

// appendValue appends to a builder of the field's arrowType.
func appendValue(builder array.Builder, f *schema.Field, v gjson.Result) (err error) {
	if v.Type == gjson.Null {
		builder.AppendNull()
		return nil
	}
	switch b := builder.(type) {
	case *array.BooleanBuilder:
		if !v.IsBool() {
			return unwanted(v, "true or false")
		}
		b.Append(v.Bool())
	case *array.Int64Builder:
		n, ok := wholeNumber(digitsOf(v))
		if !ok {
			return unwanted(v, "a whole number that fits 64 bits")
		}
		b.Append(n)
	case *array.Float64Builder:
		x, ok := floatOf(v)
		if !ok {
			return unwanted(v, "a number that fits a 64-bit float")
		}
		if f.Name == "" && losesDigits(v, x) { // no field of the collection asks for a float
			return fmt.Errorf("got %s, which loses digits in a column of floats: "+
				"give the column a type with --type, or create the collection first", excerpt(v))
		}
		b.Append(x)
	case *array.StringBuilder:
		var s string
		s, err = textOf(f, v)
		b.Append(s)
	case *array.ListBuilder:
		err = appendList(b, f, v)
	case *array.StructBuilder:
		err = appendStruct(b, f, v)
	}
	return err
}

func appendList(b *array.ListBuilder, f *schema.Field, v gjson.Result) (err error) {
	if !v.IsArray() {
		return unwanted(v, "a list")
	}
	if b.Append(true); f.Type != schema.StructArray {
		f = f.Element()
	}
	v.ForEach(func(index, element gjson.Result) bool {
		if err = appendValue(b.ValueBuilder(), f, element); err != nil {
			err = fmt.Errorf("element %d: %w", index.Int(), err)
		}
		return err == nil
	})
	return err
}

func appendStruct(b *array.StructBuilder, f *schema.Field, v gjson.Result) error {
	members := v.Map()
	b.Append(true)
	for m, member := range f.Fields {
		value, ok := members[member.Name]
		if !ok || len(members) != len(f.Fields) {
			return unwanted(v, "an object of the struct array's fields and no others")
		}
		if err := appendValue(b.FieldBuilder(m), member.Element(), value); err != nil {
			return fmt.Errorf("%q: %w", member.Name, err)
		}
	}
	return nil
}

// numeral has a short exponent, which bounds the work of reading it exactly.
var numeral = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?$`)

// digitsOf also takes a number in quotes, which is how JavaScript and protobuf keep all 64 bits of one.
func digitsOf(v gjson.Result) string {
	switch {
	case v.Type == gjson.Number:
		return v.Raw
	case v.Type == gjson.String && numeral.MatchString(v.Str):
		return v.Str
	}
	return ""
}

func wholeNumber(digits string) (int64, bool) {
	if n, err := strconv.ParseInt(digits, 10, 64); err == nil || !numeral.MatchString(digits) {
		return n, err == nil
	}
	exact, ok := new(big.Rat).SetString(digits)
	if !ok || !exact.IsInt() || !exact.Num().IsInt64() {
		return 0, false
	}
	return exact.Num().Int64(), true
}

// notFinite is how Spark writes the floats that JSON lacks.
var notFinite = map[string]float64{"NaN": math.NaN(), "Infinity": math.Inf(1), "-Infinity": math.Inf(-1)}

func floatOf(v gjson.Result) (float64, bool) {
	if v.Type == gjson.Number {
		return v.Num, !math.IsInf(v.Num, 0)
	}
	if x, ok := notFinite[v.Str]; ok {
		return x, true
	}
	x, err := strconv.ParseFloat(digitsOf(v), 64)
	return x, err == nil
}

// losesDigits reports whether v is an integer that its float does not give back.
func losesDigits(v gjson.Result, x float64) bool {
	if large := math.Abs(x) >= 1<<53; !large || kindOf(v) != whole {
		return false
	}
	return v.Raw != strconv.FormatFloat(x, 'f', -1, 64) && v.Raw != strconv.FormatFloat(x, 'f', 0, 64)
}

const replacement = "\ufffd"

// writtenReplacements counts the replacement characters that JSON text holds, plain or escaped.
func writtenReplacements(raw string) int {
	return strings.Count(raw, replacement) + strings.Count(strings.ToLower(raw), `\ufffd`)
}

func textOf(f *schema.Field, v gjson.Result) (string, error) {
	switch {
	case f.Type == schema.JSON:
		return compact(document(v)), nil
	case v.Type != gjson.String && (schema.IsVector(f.Type) || schema.IsString(f.Type) && kindOf(v) == whole):
		return v.Raw, nil
	case v.Type != gjson.String:
		return "", unwanted(v, "a string")
	}
	if n := strings.Count(v.Str, replacement); n > 0 && n > writtenReplacements(v.Raw) {
		return "", unwanted(v, "text without half of a surrogate pair")
	}
	return v.Str, nil
}

// document unquotes a string that holds a JSON object or list, as Milvus's own import does. Spark writes JSON so.
func document(v gjson.Result) gjson.Result {
	if inner := gjson.Parse(v.Str); inner.Type == gjson.JSON && gjson.Valid(v.Str) {
		return inner
	}
	return v
}

// compact drops white space, so that how a file was indented does not show in the collection.
func compact(v gjson.Result) string {
	if v.Type != gjson.JSON {
		return v.Raw
	}
	return v.Get("@ugly").Raw
}
