package filter

import (
	"slices"
	"strings"

	"milvusflight/internal/fault"
)

// Limits on a filter or predicate.
const (
	MaxBytes = 8 << 20
	MaxDepth = 200
)

// What it costs Milvus to parse a filter, in steps. It does so for every page, and goes on after its caller has gone.
// Each operator has a price, and "and" or "or" costs a step more for each operator before it in its brackets. On 2.3.5
// a step took 3 µs.
const (
	stepsPerOperator = 50
	longestChain     = 2000
	maxSteps         = longestChain * (stepsPerOperator + longestChain/2)
)

// Check holds an expression to the limits of every path. It needs no more than tokens, so it also measures what only
// Milvus can parse.
func Check(expression string) error {
	_, err := measure(expression)
	return err
}

// CheckForMilvus is Check, with the limit on what Milvus is asked to parse.
func CheckForMilvus(expression string) error {
	steps, err := measure(expression)
	if err == nil && steps > maxSteps {
		return fault.Exhausted.Errorf(`the filter would tie Milvus up, as a chain of more than %d "or" does. `+
			`Put the values of one field in a list, as in "id in [1, 2]", or split the read into several`, longestChain)
	}
	return err
}

func measure(expression string) (steps int64, err error) {
	if len(expression) > MaxBytes {
		return 0, fault.Exhausted.Errorf("the filter has %d bytes, and the limit is %d", len(expression), MaxBytes)
	}
	var g gauge
	for t := nextToken(expression, 0); t.kind != end; t = nextToken(expression, t.at+len(t.text)) {
		if g.take(t); g.depth > MaxDepth {
			return 0, fault.Exhausted.Errorf("the filter is nested more than %d deep", MaxDepth)
		}
	}
	return g.steps, nil
}

var (
	prefixes   = []string{"not", "!", "-", "+", "~", "exists"}
	joins      = []string{"and", "or", "&&", "||"}
	arithmetic = []string{"+", "-", "*", "/", "%", "**", "<<", ">>", "&", "|", "^"}
)

// gauge follows an expression's tokens. A bracket nests up to its end, and a prefix up to the end of its operand.
type gauge struct {
	depth        int
	steps        int64
	operators    int64
	bracket      bracket // the innermost
	outer        []bracket
	afterOperand bool
}

type bracket struct {
	depth           int
	operatorsBefore int64
	compared        bool // since the last "and", "or" or comma
}

func (g *gauge) take(t token) {
	if t.kind == number || t.kind == quoted {
		g.afterOperand = true
		return
	}
	name := strings.ToLower(t.text)
	_, compares := comparisons[name]
	endsOperand := false
	switch {
	case name == "(" || name == "[" || name == "{":
		g.depth++
		g.outer, g.bracket = append(g.outer, g.bracket), bracket{depth: g.depth, operatorsBefore: g.operators}
	case name == ")" || name == "]" || name == "}":
		g.closeBracket()
		endsOperand = true
	case !g.afterOperand && slices.Contains(prefixes, name):
		g.depth++
	case slices.Contains(joins, name):
		g.steps += g.operators - g.bracket.operatorsBefore
		g.countOperator()
		g.bracket.compared = false
	case slices.Contains(arithmetic, name):
		g.countOperator()
	case name == ",":
		g.depth, g.bracket.compared = g.bracket.depth, false
	case compares || name == "in" || name == "like":
		if g.bracket.compared {
			g.countOperator()
		}
		g.depth, g.bracket.compared = g.bracket.depth, true
	default:
		endsOperand = t.kind == word
	}
	g.afterOperand = endsOperand
}

func (g *gauge) countOperator() {
	g.operators++
	g.steps += stepsPerOperator
	g.depth = g.bracket.depth
}

func (g *gauge) closeBracket() {
	if last := len(g.outer) - 1; last >= 0 {
		g.depth, g.bracket, g.outer = g.bracket.depth-1, g.outer[last], g.outer[:last]
	}
}
