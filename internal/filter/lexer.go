package filter

import (
	"regexp"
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

var (
	numberPattern = regexp.MustCompile(`^(?:0[xXbB][0-9a-fA-F]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)`)
	wordPattern   = regexp.MustCompile(`^(?:\$meta|[A-Za-z_][A-Za-z0-9_]*)`)
	symbols       = []string{
		"<<", ">>", "**", "<=", ">=", "==", "!=", "&&", "||", "<", ">", "(", ")", "[", "]", ",", "!", "+", "-",
	}
)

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
	}
	for _, s := range symbols {
		if strings.HasPrefix(rest, s) {
			return token{symbol, s, at}
		}
	}
	near := rest[:min(len(rest), 512)] // a regexp's cost can depend on all of its input
	if match := numberPattern.FindString(near); match != "" {
		return token{number, match, at}
	}
	if match := wordPattern.FindString(near); match != "" {
		return token{word, match, at}
	}
	_, size := utf8.DecodeRuneInString(rest)
	return token{stray, rest[:size], at}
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
