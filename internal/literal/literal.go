// Package literal writes values into Milvus's expressions, so that each release reads back the value that was meant.
package literal

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"milvusflight/internal/fault"
	"milvusflight/internal/release"
)

// Style is how one server wants its strings. The zero value suits any server, for text with no Han character.
type Style struct{ escapesWideHan bool }

// For returns the style of a release.
func For(milvus release.Release) Style { return Style{milvus.Has(release.CutsWideHan)} }

// AppendString quotes text. It escapes as little as it can, since Milvus Lite knows few escapes.
func (s Style) AppendString(dst []byte, text string) []byte {
	dst = append(dst, '"')
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\r':
			dst = append(dst, `\r`...)
		case s.mustEscape(r):
			dst = append(dst, longEscape(r)...)
		default:
			dst = append(dst, text[:size]...)
		}
		text = text[size:]
	}
	return append(dst, '"')
}

// String is AppendString for one value.
func (s Style) String(text string) string { return string(s.AppendString(nil, text)) }

// AppendInt writes a number. Milvus reads a sign apart from its digits, so the lowest takes a subtraction.
func AppendInt(dst []byte, n int64) []byte {
	if n == math.MinInt64 {
		return append(strconv.AppendInt(dst, n+1, 10), "-1"...)
	}
	return strconv.AppendInt(dst, n, 10)
}

func (s Style) mustEscape(r rune) bool {
	return s.escapesWideHan && r > 0xFFFF && unicode.Is(unicode.Han, r)
}

func longEscape(r rune) string { return fmt.Sprintf(`\U%08x`, r) }

// Quoted is a regular expression whose one group is a string of an expression, with its quotes.
const Quoted = `(?s)("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')`

// quotedPattern finds a string, with what makes it a raw string or a key: r"...", name["..."] or ]["..."].
var quotedPattern = regexp.MustCompile(`(\b[rR]|(?:\w+|\])\s*\[\s*)?` + Quoted)

// Expression returns a user's expression with its strings in this style.
func (s Style) Expression(expression string) (rewritten string, err error) {
	if !strings.ContainsFunc(expression, s.mustEscape) {
		return expression, nil
	}
	rewritten = quotedPattern.ReplaceAllStringFunc(expression, func(match string) string {
		parts := quotedPattern.FindStringSubmatch(match)
		opening, quoted := strings.ToLower(strings.Join(strings.Fields(parts[1]), "")), parts[2]
		if opening == "r" || !strings.ContainsFunc(quoted, s.mustEscape) { // Milvus leaves a raw string alone
			return match
		}
		if isKey := opening != "" && opening != "in["; isKey {
			err = fault.Unsupported.Errorf("the filter has the key %.80s, which this Milvus would misread: "+
				"it cannot name a key with a Han character above U+FFFF", quoted)
		}
		var escaped strings.Builder
		for _, r := range match {
			if s.mustEscape(r) {
				escaped.WriteString(longEscape(r))
			} else {
				escaped.WriteRune(r)
			}
		}
		return escaped.String()
	})
	return rewritten, err
}
