package filter

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// parser reads this much of Milvus's grammar, and stops at the first error by panicking with a refusal:
//
//	or       = and {("or" | "||") and}
//	and      = unary {("and" | "&&") unary}
//	unary    = ("not" | "!") unary | "(" or ")" | function "(" operand "," literals ")" | test
//	test     = term op term [op term] | operand ["not"] "in" list | operand "like" string
//	         | operand "is" ["not"] "null"
//	term     = literal | operand | "array_length" "(" operand ")"
//	operand  = name {"[" (string | integer) "]"}
type parser struct {
	*Filter
	Dialect
	ctx        context.Context
	source     string
	token      token
	nots       int // around the token
	seen       tally
	equalities map[*schema.Field]equalities
}

type refusal struct{ error }

func parse(ctx context.Context, f *Filter, source string, dialect Dialect) (n node, err error) {
	if err := Check(source); err != nil {
		return nil, err
	}
	defer func() {
		if r := recover(); r != nil {
			refused, ok := r.(refusal)
			if !ok {
				panic(r)
			}
			n, err = nil, refused.error
		}
	}()
	p := &parser{Filter: f, Dialect: dialect, ctx: ctx, source: source, token: nextToken(source, 0)}
	p.equalities = map[*schema.Field]equalities{}
	if n = p.or(); p.token.kind != end {
		p.unexpected()
	}
	p.checkWhole()
	return n, nil
}

func (p *parser) refuse(format string, args ...any) {
	why := fmt.Sprintf(format, args...)
	panic(refusal{fault.Unsupported.Errorf("the filter cannot be evaluated on storage: %s", why)})
}

func (p *parser) unexpected() {
	switch t := p.token; {
	case t.kind == end:
		p.refuse("it ends too early")
	case slices.Contains(arithmetic, t.text) || t.text == "~":
		p.refuse("it uses arithmetic (%q at byte %d)", t.text, t.at)
	default:
		p.refuse("%.40q at byte %d is not expected", t.text, t.at)
	}
}

func (p *parser) advance() token {
	if err := p.ctx.Err(); err != nil {
		panic(refusal{err})
	}
	t := p.token
	p.token = nextToken(p.source, t.at+len(t.text))
	return t
}

// accept moves past the token if it is one of these. Keywords have any letter case.
func (p *parser) accept(texts ...string) bool {
	for _, text := range texts {
		if strings.EqualFold(p.token.text, text) {
			p.advance()
			return true
		}
	}
	return false
}

func (p *parser) expect(text string) {
	if !p.accept(text) {
		p.unexpected()
	}
}

func (p *parser) or() node {
	nodes := []node{p.and()}
	for p.accept("or", "||") {
		p.seen.ors++
		nodes = append(nodes, p.and())
	}
	return anyOf(nodes)
}

func (p *parser) and() node {
	nodes := []node{p.unary()}
	for p.accept("and", "&&") {
		p.seen.ands++
		nodes = append(nodes, p.unary())
	}
	return allOf(nodes)
}

func (p *parser) unary() node {
	switch name := strings.ToLower(p.token.text); {
	case p.accept("not", "!"):
		return p.negate(p.unary)
	case p.accept("("):
		n := p.or()
		p.expect(")")
		return n
	case p.atCall() && name != "array_length":
		return p.function(name)
	}
	return p.test()
}

func (p *parser) negate(parse func() node) node {
	before := p.seen
	p.nots++
	n := parse()
	p.nots--
	p.checkNegated(before)
	return not(n)
}

func (p *parser) negated() bool { return p.nots%2 == 1 }

func (p *parser) atCall() bool {
	return p.token.kind == word && nextToken(p.source, p.token.at+len(p.token.text)).text == "("
}

func (p *parser) function(name string) node {
	_, variant, _ := strings.Cut(name, "_")
	if !strings.HasPrefix(name, "json_") && !strings.HasPrefix(name, "array_") ||
		variant != "contains" && variant != "contains_all" && variant != "contains_any" {
		p.refuse("it uses the function %s", p.token.text)
	}
	p.advance()
	p.expect("(")
	o := p.operand()
	p.expect(",")
	var values []value
	if variant == "contains" {
		values = []value{p.literal()}
	} else {
		values = p.list()
	}
	p.expect(")")
	return p.contains(o, values, variant == "contains_all")
}

func (p *parser) test() node {
	left := p.term()
	if left.isOperand() && !left.length {
		switch {
		case p.accept("in"):
			return p.in(left.operand, p.list())
		case p.accept("not"):
			p.expect("in")
			return p.negate(func() node { return p.in(left.operand, p.list()) })
		case p.accept("like"):
			return p.like(left.operand, p.literal())
		case p.accept("is"):
			n := p.isNull(left.operand)
			if p.accept("not") {
				n = not(n)
			}
			p.expect("null")
			return n
		}
	}
	op := p.comparison()
	right := p.term()
	if _, chained := comparisons[p.token.text]; !chained {
		return p.compare(left, op, right)
	}
	secondOp := p.comparison()
	last := p.term()
	oneDirection := op[0] == secondOp[0] && (op[0] == '<' || op[0] == '>')
	betweenLiterals := !left.isOperand() && right.isOperand() && !last.isOperand()
	if !oneDirection || !betweenLiterals {
		p.refuse("a chain of comparisons must be a range, such as 1 < x <= 5")
	}
	if right.mayBeMissing() && left.literal.kind != last.literal.kind {
		p.refuse("the ends of a range over %q differ in type", right.field.Name)
	}
	right.inRange = true
	return allOf([]node{p.compare(left, op, right), p.compare(right, secondOp, last)})
}

func (p *parser) comparison() string {
	if _, ok := comparisons[p.token.text]; !ok {
		p.unexpected()
	}
	return p.advance().text
}

// term is one side of a comparison.
type term struct {
	operand
	length  bool
	inRange bool
	literal value
}

func (t term) isOperand() bool { return t.field != nil }

func (p *parser) term() term {
	switch name := strings.ToLower(p.token.text); {
	case p.atCall() && p.accept("array_length"):
		p.expect("(")
		o := p.operand()
		p.expect(")")
		return term{operand: o, length: true}
	case p.atCall():
		p.refuse("it uses the function %s", p.token.text)
	case p.token.kind == word && name != "true" && name != "false":
		return term{operand: p.operand()}
	}
	return term{literal: p.literal()}
}

func (p *parser) operand() operand {
	if p.token.kind != word || keywords[strings.ToLower(p.token.text)] && p.collection.Field(p.token.text) == nil {
		p.unexpected()
	}
	name := p.advance().text
	o := operand{field: p.collection.Field(name)}
	if o.field == nil && p.collection.Meta() != nil {
		o.field, o.path = p.collection.Meta(), []string{name}
	}
	if o.field == nil {
		panic(refusal{fault.NotFound.Errorf("the filter names %q, which is not a field of collection %q",
			name, p.collection.Name)})
	}
	if _, err := p.collection.Column(o.field.Name); err != nil {
		panic(refusal{err})
	}
	for p.accept("[") {
		o.path = append(o.path, p.step(o))
		p.expect("]")
	}
	if o.field.Nullable {
		p.seen.nullables++
	}
	o.column = p.use(o.field)
	return o
}

func (p *parser) step(o operand) string {
	t := p.token
	digits := t.kind == number && skipDigits(t.text) == ""
	index := digits && len(t.text) < 10 && (t.text == "0" || t.text[0] != '0')
	key := t.kind == quoted && len(t.text) > 2 && !strings.ContainsAny(t.text[1:len(t.text)-1], `\"'[]`)
	switch {
	case index && (o.field.Type == schema.JSON || o.field.Type == schema.Array && len(o.path) == 0):
		return p.advance().text
	case key && o.field.Type == schema.JSON:
		p.advance()
		return t.text[1 : len(t.text)-1]
	}
	p.refuse("%.40s at byte %d is not a plain key or index of %q", t.text, t.at, o.field.Name)
	return ""
}

func (p *parser) list() []value {
	p.expect("[")
	var values []value
	for !p.accept("]") {
		if values = append(values, p.literal()); p.token.text != "]" {
			p.expect(",")
		}
	}
	return values
}

func (p *parser) literal() value {
	sign := ""
	if p.token.text == "-" || p.token.text == "+" {
		sign = p.advance().text
	}
	var v value
	ok := false
	switch t := p.token; {
	case t.kind == number:
		v, ok = parseNumber(sign + t.text)
	case sign != "":
	case t.kind == quoted:
		v.kind = text
		v.text, ok = unquote(t.text)
	case t.kind == word && (strings.EqualFold(t.text, "true") || strings.EqualFold(t.text, "false")):
		v, ok = boolValue(strings.EqualFold(t.text, "true")), true
	}
	if !ok {
		p.unexpected()
	}
	p.advance()
	return v
}
