package filter

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

type tokenKind uint8

const (
	end tokenKind = iota
	symbol
	word
	number
	quoted
	stray
)

type token struct {
	kind tokenKind
	text string // as written
	at   int
}

var keywords = map[string]bool{
	"and": true, "or": true, "not": true, "in": true, "like": true, "is": true, "null": true, "exists": true,
	"true": true, "false": true, "interval": true, "iso": true, "threshold": true,
}

// reserved reports whether some release of Milvus reads a name as a keyword or a function's.
func reserved(name string) bool {
	name = strings.ToLower(name)
	return keywords[name] || functions[name]
}

var functions = map[string]bool{
	"array_contains": true, "array_contains_all": true, "array_contains_any": true, "array_length": true,
	"json_contains": true, "json_contains_all": true, "json_contains_any": true, "element_filter": true,
	"match_all": true, "match_any": true, "match_exact": true, "match_least": true, "match_most": true,
	"text_match": true, "text_match_fuzzy": true, "phrase_match": true, "minimum_should_match": true,
	"st_contains": true, "st_crosses": true, "st_dwithin": true, "st_equals": true, "st_intersects": true,
	"st_isvalid": true, "st_overlaps": true, "st_touches": true, "st_within": true, "random_sample": true,
}

var symbols = []string{
	"<<", ">>", "**", "<=", ">=", "==", "!=", "&&", "||", "<", ">", "(", ")", "[", "]", ",", "!", "+", "-",
}

const decimalDigits = "0123456789"

// nextToken reads the token at or after an offset.
func nextToken(source string, at int) token {
	rest := strings.TrimLeft(source[at:], " \t\r\n")
	at = len(source) - len(rest)
	if rest == "" {
		return token{end, "", at}
	}
	if quote := rest[0]; quote == '"' || quote == '\'' {
		for i := 1; i < len(rest); i++ {
			switch rest[i] {
			case '\\':
				i++
			case quote:
				return token{quoted, rest[:i+1], at}
			}
		}
		return token{stray, rest, at}
	}
	if size := numberSize(rest); size > 0 {
		return token{number, rest[:size], at}
	}
	if size := wordSize(rest); size > 0 {
		return token{word, rest[:size], at}
	}
	for _, s := range symbols {
		if strings.HasPrefix(rest, s) {
			return token{symbol, s, at}
		}
	}
	_, size := utf8.DecodeRuneInString(rest)
	return token{stray, rest[:size], at}
}

// numberSize is the length of the number that s starts with, or 0.
func numberSize(s string) int {
	if len(s) > 2 && s[0] == '0' && strings.Contains("xXbB", s[1:2]) {
		if rest := strings.TrimLeft(s[2:], decimalDigits+"abcdefABCDEF"); len(rest) < len(s)-2 {
			return len(s) - len(rest)
		}
	}
	if !startsWithDigit(strings.TrimPrefix(s, ".")) {
		return 0
	}
	rest := skipDigits(s)
	if fraction, ok := strings.CutPrefix(rest, "."); ok {
		rest = skipDigits(fraction)
	}
	if exponent, ok := cutOneOf(rest, "eE"); ok {
		if exponent, _ = cutOneOf(exponent, "+-"); startsWithDigit(exponent) {
			rest = skipDigits(exponent)
		}
	}
	return len(s) - len(rest)
}

func startsWithDigit(s string) bool { return s != "" && '0' <= s[0] && s[0] <= '9' }

func skipDigits(s string) string { return strings.TrimLeft(s, decimalDigits) }

func cutOneOf(s, firsts string) (string, bool) {
	if s != "" && strings.Contains(firsts, s[:1]) {
		return s[1:], true
	}
	return s, false
}

// wordSize is the length of the name that s starts with, or 0. It is for what starts with no number.
func wordSize(s string) int {
	if strings.HasPrefix(s, "$meta") {
		return len("$meta")
	}
	inName := func(r rune) bool {
		isLetter := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
		return isLetter || r == '_' || '0' <= r && r <= '9'
	}
	return len(s) - len(strings.TrimLeftFunc(s, inName))
}

// unquote reads a string literal, which has Go's escapes and may escape either quote.
func unquote(literal string) (string, bool) {
	var out []byte
	for rest := literal[1 : len(literal)-1]; rest != ""; {
		if strings.HasPrefix(rest, `\'`) || strings.HasPrefix(rest, `\"`) {
			out, rest = append(out, rest[1]), rest[2:]
			continue
		}
		r, multibyte, tail, err := strconv.UnquoteChar(rest, 0)
		if err != nil {
			return "", false
		}
		if rest = tail; multibyte {
			out = utf8.AppendRune(out, r)
		} else {
			out = append(out, byte(r))
		}
	}
	return string(out), true
}

func parseNumber(literal string) (value, bool) {
	if n, err := strconv.ParseInt(literal, 0, 64); err == nil {
		return value{kind: integer, integer: n}, true
	}
	x, err := strconv.ParseFloat(literal, 64)
	return value{kind: float, float: x}, err == nil && strings.ContainsAny(literal, ".eE")
}
