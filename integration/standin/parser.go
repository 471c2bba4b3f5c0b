package standin

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
)

// A small part of parser/planparserv2/Plan.g4: a scalar field against constants, "in", "like", "is null" of a field or
// a JSON path, array_contains, "and", "or" and "not". The rest is refused, and never guessed at.

var tokenPattern = regexp.MustCompile(
	`"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|\d[\d.]*(?:[eE][-+]?\d+)?|[$\w]+|[<>=!]=|&&|\|\||\S`)

// parser keeps its first error, and then has no more tokens.
type parser struct {
	collection *Collection
	zone       *time.Location // of a time that gives no offset
	tokens     []string
	err        error
}

func (c *Collection) parse(expression string) (condition, error) {
	return c.parseIn(c.zone(nil), expression)
}

func (c *Collection) parseIn(zone *time.Location, expression string) (condition, error) {
	if c.milvus.Release.Has(cutsHanTo16Bits) {
		expression = cutHan(expression)
	}
	p := &parser{collection: c, zone: zone, tokens: tokenPattern.FindAllString(expression, -1)}
	parsed := p.disjunction()
	if len(p.tokens) > 0 {
		p.fail("the stand-in does not know %q here", p.peek())
	}
	if p.err != nil {
		return nil, InvalidParameter.Errorf("cannot parse expression: %.200s, error: %v", expression, p.err)
	}
	return parsed, nil
}

var (
	escapePattern = regexp.MustCompile(`(?s)\\.`)
	hanPattern    = regexp.MustCompile(`\p{Han}`)
)

// cutHan gives each Han character an escape of four digits, unless the expression has an escape of a rarer kind.
func cutHan(expression string) string {
	for _, escape := range escapePattern.FindAllString(expression, -1) {
		if !strings.Contains(`\ntrf"'`, escape[1:]) {
			return expression
		}
	}
	return hanPattern.ReplaceAllStringFunc(expression, func(han string) string {
		return fmt.Sprintf(`\u%04x`, uint16([]rune(han)[0]))
	})
}

func (p *parser) fail(format string, args ...any) {
	if p.tokens = nil; p.err == nil {
		p.err = fmt.Errorf(format, args...)
	}
}

func (p *parser) release() Release { return p.collection.milvus.Release }

func (p *parser) peek() string {
	if len(p.tokens) == 0 {
		return ""
	}
	return p.tokens[0]
}

func (p *parser) next() string {
	token := p.peek()
	p.tokens = p.tokens[min(1, len(p.tokens)):]
	return token
}

// take moves past the next token if it is one of these.
func (p *parser) take(choices ...string) bool {
	return slices.Contains(choices, strings.ToLower(p.peek())) && p.next() != ""
}

func (p *parser) expect(token string) {
	if !p.take(token) {
		p.fail("the stand-in expects %q, not %q", token, p.peek())
	}
}

func (p *parser) disjunction() condition {
	parts := anyOf{p.conjunction()}
	for p.take("or", "||") {
		parts = append(parts, p.conjunction())
	}
	if len(parts) == 1 {
		return parts[0]
	}
	return parts
}

func (p *parser) conjunction() condition {
	parts := allOf{p.term()}
	for p.take("and", "&&") {
		parts = append(parts, p.term())
	}
	if len(parts) == 1 {
		return parts[0]
	}
	return parts
}

func (p *parser) term() condition {
	switch {
	case p.take("not", "!"):
		if p.release().Has(joinsKeepFirstNulls) {
			return flip{p.term()}
		}
		return negation{p.term()}
	case p.take("array_contains"):
		return p.arrayContains()
	case p.take("("):
		defer p.expect(")")
		return p.disjunction()
	case p.collection.Field(p.peek()) != nil:
		return p.testOf(p.field())
	}
	// The constant comes first, alone or as the lower end of a range.
	limit, operator, f := p.constant(), p.next(), p.field()
	mirrored := strings.NewReplacer("<", ">", ">", "<").Replace(operator)
	first := p.comparison(f, mirrored, limit)
	if strings.ContainsAny(p.peek(), "<>") {
		return allOf{first, p.testOf(f)}
	}
	return first
}

func (p *parser) field() *field {
	name := p.next()
	f := p.collection.Field(name)
	if f == nil {
		p.fail("field %s not exist", name)
	}
	return f
}

// testOf parses what follows a field.
func (p *parser) testOf(f *field) condition {
	switch {
	case p.take("not"):
		p.expect("in")
		return negation{p.list(f)}
	case p.take("in"):
		return p.list(f)
	case p.take("like"):
		return p.like(f)
	case p.peek() == "[":
		return p.nullTestOfPath(f)
	case p.release().Has(Nulls) && p.take("is"):
		defer p.expect("null")
		if p.take("not") {
			return negation{isNull{f}}
		}
		return isNull{f}
	}
	return p.comparison(f, p.next(), p.constant())
}

func (p *parser) comparison(f *field, operator string, constant any) condition {
	value := p.cast(f, constant)
	switch {
	case operator == "==":
		return oneOf{f, []any{value}}
	case operator == "!=":
		return negation{oneOf{f, []any{value}}}
	case f.GetDataType() == schemapb.DataType_Bool, !slices.Contains([]string{"<", "<=", ">", ">="}, operator):
		p.fail("the stand-in does not know %q on field %s", operator, f.GetName())
	}
	return bound{f, operator, value}
}

func (p *parser) list(f *field) condition {
	list := oneOf{field: f}
	p.expect("[")
	for more := p.peek() != "]"; more; more = p.take(",") {
		list.values = append(list.values, p.cast(f, p.constant()))
	}
	p.expect("]")
	return list
}

// constant reads a sign apart from its digits, as Milvus does. The lowest Int64 so takes a subtraction.
func (p *parser) constant() any {
	if p.take("iso") {
		return p.moment()
	}
	sign := int64(1)
	if p.take("-") {
		sign = -1
	}
	token := p.next()
	if n, err := strconv.ParseInt(token, 10, 64); err == nil {
		if p.take("-") {
			less, _ := p.cast(&field{DataType: schemapb.DataType_Int64}, p.constant()).(int64)
			return sign*n - less
		}
		return sign * n
	}
	if x, err := strconv.ParseFloat(token, 64); err == nil && strings.ContainsAny(token, ".eE") {
		return float64(sign) * x
	}
	if text, ok := unquote(token); ok {
		return text
	}
	if word := strings.ToLower(token); word == "true" || word == "false" {
		return word == "true"
	}
	p.fail("%q is no field, and no constant that the stand-in knows", token)
	return nil
}

// unquote is convertEscapeSingle of parser/planparserv2/utils.go.
func unquote(token string) (string, bool) {
	if len(token) < 2 || !strings.ContainsAny(token[:1], `"'`) {
		return "", false
	}
	inner := strings.NewReplacer(`\\`, `\\`, `\'`, `'`, `\"`, `\"`, `"`, `\"`).Replace(token[1 : len(token)-1])
	text, err := strconv.Unquote(`"` + inner + `"`)
	return text, err == nil
}

// cast gives a constant the type of a field's values (parser/planparserv2/utils.go, castValue).
func (p *parser) cast(f *field, constant any) any {
	t := f.GetDataType()
	isFloat := t == schemapb.DataType_Float || t == schemapb.DataType_Double
	var fits bool
	switch v := constant.(type) {
	case int64:
		if isFloat {
			return p.cast(f, float64(v))
		}
		fits = t >= schemapb.DataType_Int8 && t <= schemapb.DataType_Int64
	case float64:
		if fits = isFloat; t == schemapb.DataType_Float {
			return float64(float32(v))
		}
	case string:
		fits = t == schemapb.DataType_VarChar
	case time.Time:
		if t == schemapb.DataType_Timestamptz {
			return v.UnixMicro()
		}
	case bool:
		fits = t == schemapb.DataType_Bool
	}
	if !fits {
		p.fail("the stand-in cannot compare field %s, a %s, with %v", f.GetName(), t, constant)
	}
	return constant
}
