package filter

import (
	"strings"
	"unicode/utf8"

	"milvusflight/internal/release"
)

// pattern is the right side of "like", with what its underscores stand for.
type pattern struct {
	text       string
	underscore underscore
}

type underscore uint8

const (
	itself underscore = iota
	oneByte
	oneCharacter
)

func (p *parser) like(o operand, literal value) node {
	p.checkMissing(o, p.negated())
	written := literal.text
	if p.cast(o, o.typeOf(), literal).kind != text || strings.Contains(written, `\`) {
		p.refuse("its pattern for \"like\" is no string, or has a backslash, which Milvus releases read differently")
	}
	if !utf8.ValidString(written) {
		p.refuse("its pattern for \"like\" is not valid text")
	}
	if !strings.Contains(written, "_") {
		return pattern{written, itself}.test(o)
	}
	return p.byRelease(release.UnderscoreIsItself, underscoreInPattern, func(isItself bool) node {
		if isItself {
			return pattern{written, itself}.test(o)
		}
		return p.likeWithWildUnderscore(o, written)
	})
}

const underscoreInPattern = `"_" in a pattern`

func (p *parser) likeWithWildUnderscore(o operand, written string) node {
	start := strings.TrimRight(written, "%_")
	wildcards := func() node {
		return p.byRelease(release.UnderscoreIsByte, underscoreInPattern, func(isByte bool) node {
			if isByte {
				return pattern{written, oneByte}.test(o)
			}
			return pattern{written, oneCharacter}.test(o)
		})
	}
	if strings.ContainsAny(start, "%_") {
		return wildcards()
	}
	return p.byRelease(release.LastUnderscoreIsOpen, underscoreInPattern, func(isOpen bool) node {
		if isOpen {
			return pattern{start + "%", itself}.test(o)
		}
		return wildcards()
	})
}

func (p pattern) test(o operand) node {
	return each(o, func(v value) bool { return v.kind == text && p.matches(v.text) })
}

// matches goes back only to the latest "%", since that can take up whatever an earlier one could.
func (p pattern) matches(s string) bool {
	rest := p.text
	var afterPercent, untaken string // the pattern after that "%", and the text that it has not taken up
	for s != "" {
		switch {
		case rest == "%":
			return true
		case strings.HasPrefix(rest, "%"):
			rest = rest[1:]
			afterPercent, untaken = rest, s
		case strings.HasPrefix(rest, "_") && p.underscore != itself:
			rest, s = rest[1:], p.skipOne(s)
		case rest != "" && rest[0] == s[0]:
			rest, s = rest[1:], s[1:]
		case untaken == "":
			return false
		default:
			untaken = p.skipOne(untaken)
			rest, s = afterPercent, untaken
		}
	}
	return strings.TrimLeft(rest, "%") == ""
}

func (p pattern) skipOne(s string) string {
	if p.underscore != oneCharacter {
		return s[1:]
	}
	_, size := utf8.DecodeRuneInString(s)
	return s[size:]
}
