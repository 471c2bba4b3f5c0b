package filter

import (
	"maps"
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
	g, err := measure(expression)
	if err == nil && g.steps > maxSteps {
		return fault.Exhausted.Errorf(`the filter would tie Milvus up, as a chain of more than %d "or" does. `+
			`Put the values of one field in a list, as in "id in [1, 2]", or split the read into several`, longestChain)
	}
	return err
}

// BracketRanges puts parentheses around each range, such as 0 < x < 5, that "and" or "or" follows. The meaning is the
// same, and without them Milvus's parser takes seconds over a dozen tests.
func BracketRanges(expression string) string {
	g, err := measure(expression)
	if err != nil {
		return expression
	}
	var out strings.Builder
	copied := 0
	for _, at := range slices.Sorted(maps.Keys(g.parentheses)) {
		out.WriteString(expression[copied:at] + g.parentheses[at])
		copied = at
	}
	return out.String() + expression[copied:]
}

func measure(expression string) (*gauge, error) {
	if len(expression) > MaxBytes {
		return nil, fault.Exhausted.Errorf("the filter has %d bytes, and the limit is %d", len(expression), MaxBytes)
	}
	g := &gauge{parentheses: map[int]string{}}
	for t := nextToken(expression, 0); t.kind != end; t = nextToken(expression, t.at+len(t.text)) {
		if g.take(t); g.depth > MaxDepth {
			return nil, fault.Exhausted.Errorf("the filter is nested more than %d deep", MaxDepth)
		}
	}
	return g, nil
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
	parentheses  map[int]string // that ranges lack, by offset
}

type bracket struct {
	depth           int
	operatorsBefore int64
	test            // since the last "and", "or" or comma
}

type test struct{ start, comparisons int }

func (g *gauge) take(t token) {
	if t.kind == number || t.kind == quoted {
		g.afterOperand = true
		return
	}
	name := strings.ToLower(t.text)
	_, compares := comparisons[name]
	endsOperand, next := false, test{start: t.at + len(t.text)}
	switch {
	case name == "(" || name == "[" || name == "{":
		g.depth++
		g.outer = append(g.outer, g.bracket)
		g.bracket = bracket{depth: g.depth, operatorsBefore: g.operators, test: next}
	case name == ")" || name == "]" || name == "}":
		g.closeBracket()
		endsOperand = true
	case !g.afterOperand && slices.Contains(prefixes, name):
		g.depth++
	case slices.Contains(joins, name):
		g.steps += g.operators - g.bracket.operatorsBefore
		g.countOperator()
		if g.bracket.comparisons > 1 {
			g.parentheses[g.bracket.start], g.parentheses[t.at] = "(", ")"
		}
		g.bracket.test = next
	case slices.Contains(arithmetic, name):
		g.countOperator()
	case name == ",":
		g.depth, g.bracket.test = g.bracket.depth, next
	case compares || name == "in" || name == "like":
		g.depth = g.bracket.depth
		if g.bracket.comparisons++; g.bracket.comparisons > 1 {
			g.countOperator()
		}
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
