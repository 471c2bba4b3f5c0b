package standin

import (
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
)

// The tests whose meaning differs between releases.

// like follows parser/planparserv2/pattern_match.go and core/src/common/RegexQuery.cpp.
func (p *parser) like(f *field) condition {
	pattern, _ := p.cast(f, p.constant()).(string)
	if f.GetDataType() != schemapb.DataType_VarChar || strings.Contains(pattern, `\`) {
		p.fail("the stand-in does not know the pattern %q on field %s", pattern, f.GetName())
	}
	wildcards := "%"
	if p.release().Has(underscoreIsWild) {
		wildcards = "%_"
	}
	switch prefix := strings.TrimRight(pattern, wildcards); {
	case strings.ContainsAny(prefix, wildcards) && !p.release().Has(underscoreIsWild):
		p.fail("unsupported pattern: %s, only prefix pattern match and equal match are supported", pattern)
	case strings.ContainsAny(prefix, wildcards):
	case prefix != pattern && p.release().Has(trimsLastWildcards):
		pattern = prefix + "%"
	}
	units := func(text string) string { return text }
	if p.release().Has(matchesBytes) {
		units = runePerByte
	}
	source := strings.ReplaceAll(regexp.QuoteMeta(units(pattern)), "%", ".*")
	if p.release().Has(underscoreIsWild) {
		source = strings.ReplaceAll(source, "_", ".")
	}
	matcher := regexp.MustCompile("(?s)^" + source + "$")
	return valueTest{f, func(value any) bool { return matcher.MatchString(units(value.(string))) }}
}

// runePerByte lets Go's regexp, which knows only characters, match bytes.
func runePerByte(text string) string {
	return string(each([]byte(text), func(b byte) rune { return rune(b) }))
}

// nullTestOfPath parses ["key"]... is [not] null, which Milvus turns into "exists" (core/src/common/Json.h).
func (p *parser) nullTestOfPath(f *field) condition {
	var path []string
	for p.take("[") {
		key, _ := p.cast(&field{DataType: schemapb.DataType_VarChar}, p.constant()).(string)
		path = append(path, key)
		p.expect("]")
	}
	if f.GetDataType() != schemapb.DataType_JSON || f.GetNullable() || !p.release().Has(nullTestsOfPaths) {
		p.fail("the stand-in does not know paths in field %s on this release", f.GetName())
	}
	p.expect("is")
	wantsValue := p.take("not")
	p.expect("null")
	emptyIsAbsent := p.release().Has(emptyJSONIsAbsent)
	return valueTest{f, func(text any) bool {
		found := valueAt(text.(string), path)
		absent := found == nil || emptyIsAbsent && isEmptyJSON(found)
		return absent != wantsValue
	}}
}

func valueAt(text string, path []string) (value any) {
	_ = json.Unmarshal([]byte(text), &value) // what is no JSON has no paths
	for _, key := range path {
		members, _ := value.(map[string]any)
		value = members[key]
	}
	return value
}

// isEmptyJSON is isObjectEmpty of core/src/common/Json.h.
func isEmptyJSON(value any) bool {
	switch value := value.(type) {
	case map[string]any:
		return isEmptyJSON(slices.Collect(maps.Values(value)))
	case []any:
		return !slices.Contains(each(value, isEmptyJSON), false)
	}
	return value == nil
}

// arrayContains follows core/src/exec/expression/JsonContainsExpr.cpp, for an array of Float or Double.
func (p *parser) arrayContains() condition {
	p.expect("(")
	f := p.field()
	p.expect(",")
	literal := p.constant()
	p.expect(")")
	ofFloats := f.GetElementType() == schemapb.DataType_Float
	if !ofFloats && f.GetElementType() != schemapb.DataType_Double {
		p.fail("the stand-in does not know array_contains on field %s", f.GetName())
	}
	wanted, _ := p.cast(&field{DataType: schemapb.DataType_Double}, literal).(float64)
	if ofFloats && p.release().Has(containsAsFloat) {
		wanted = float64(float32(wanted))
	}
	matches := func(element any) bool { return element == wanted }
	if whole, isWhole := literal.(int64); isWhole && p.release().Has(containsByLiteral) {
		matches = func(element any) bool { return int64(element.(float64)) == whole }
	}
	return valueTest{f, func(array any) bool { return slices.ContainsFunc(array.([]any), matches) }}
}
