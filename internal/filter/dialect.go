package filter

import (
	"milvusflight/internal/fault"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// Dialect says whose meaning an expression has.
type Dialect struct {
	Milvus release.Release
	Backup bool // there is no Milvus to leave a filter to
}

// hasNoRelease reports whether the rows are a backup's that names no release, and so has none to differ from.
func (d Dialect) hasNoRelease() bool { return d.Backup && !d.Milvus.Named() }

func (d Dialect) mayHave(b *release.Behaviour) bool { return !d.Milvus.Tells(b) || d.Milvus.Has(b) }

// byRelease builds a test as the release means it. Where the version does not tell, the test is left to Milvus, and in
// a backup it holds as long as both meanings agree.
func (p *parser) byRelease(b *release.Behaviour, what string, build func(has bool) node) node {
	const untold = "releases of Milvus differ on %s, and the version %q does not tell which this is"
	switch {
	case p.Milvus.Tells(b):
		return build(p.Milvus.Has(b))
	case p.hasNoRelease():
		return build(false)
	case !p.Backup:
		p.refuse(untold, what, p.Milvus)
	}
	differ := fault.Unsupported.Errorf(
		"the filter has two meanings for a row of this backup: "+untold+". Filter the rows after reading them",
		what, p.Milvus)
	return agreeing(build(true), build(false), differ)
}

// agreeing is either of two tests, and fails the batch where they differ on a wanted row.
func agreeing(one, other node, differ error) node {
	return nodeFunc(func(b *batch, results []truth) {
		others := make([]truth, len(results))
		one.evaluate(b, results)
		other.evaluate(b, others)
		for row, wanted := range b.wanted {
			if wanted && results[row] != others[row] {
				b.fail(differ)
				return
			}
		}
	})
}

// avoid leaves the filter to a Milvus that may have a quirk. A backup keeps the plain meaning.
func (p *parser) avoid(quirk *release.Behaviour, what string) {
	if !p.Backup && p.mayHave(quirk) {
		p.refuse("Milvus %s has its own result for %s", quirk.Releases(), what)
	}
}

// tally counts what has been parsed, for the quirks that take more than one test to show.
type tally struct {
	ands, ors       int
	nullables       int // operands whose column is nullable
	nullTests       int // of those operands
	pathNullTests   int
	negatedNullable bool
}

// equalities counts the tests of a nullable column by "==", "!=" and "in".
type equalities struct {
	tests   int
	negated bool
}

func (p *parser) noteEquality(o operand, unequal bool) {
	negated := unequal || p.nots > 0
	if o.field.Nullable {
		before := p.equalities[o.field]
		p.equalities[o.field] = equalities{before.tests + 1, before.negated || negated}
		p.seen.negatedNullable = p.seen.negatedNullable || negated
	}
	if negated && o.isElement() {
		p.avoid(release.RewritesForgetShortArrays, "a negated test of an array's element")
	}
}

// checkNegated looks at what was parsed under one "not", given the tally before it.
func (p *parser) checkNegated(before tally) {
	if p.seen.nullables == before.nullables {
		return
	}
	p.seen.negatedNullable = true
	if p.seen.ands+p.seen.ors > before.ands+before.ors {
		p.avoid(release.JoinsLoseNulls, `"not" of "and" or "or" with a nullable field`)
	}
	if p.seen.nullTests > before.nullTests {
		p.avoid(release.NullTestsUpsetNot, `"not" of a null test`)
	}
}

// checkWhole looks at the tests that upset each other from anywhere in a filter.
func (p *parser) checkWhole() {
	if p.seen.pathNullTests > 0 && p.seen.negatedNullable {
		p.avoid(release.NullTestsUpsetNot, "a null test of a JSON path beside a negated test of a nullable field")
	}
	for _, e := range p.equalities {
		if p.seen.ors > 0 && e.tests > 1 && e.negated {
			p.avoid(release.RewritesForgetNulls, `"or" with equalities and inequalities of one nullable field`)
		}
	}
}

// checkList looks at a list of "in".
func (p *parser) checkList(o operand, values []value) {
	negatedNullable := p.nots > 0 && o.field.Nullable
	if len(values) == 0 && negatedNullable && o.mayBeMissing() {
		p.avoid(release.EmptyListIgnoresNulls, `"not in []" of a path or index in a nullable field`)
	}
	if o.typeOf() != schema.Bool || len(values) < 2 {
		return
	}
	if negatedNullable {
		p.avoid(release.RewritesForgetNulls, `"not in" with several booleans`)
	}
	if o.isElement() {
		p.avoid(release.RewritesForgetShortArrays, `"in" with several booleans`)
	}
}

func (p *parser) checkMissing(o operand, negated bool) {
	missingIsFalse := p.Milvus.Has(release.MissingPathIsFalse) || p.hasNoRelease()
	if negated && o.mayBeMissing() && !missingIsFalse {
		p.refuse("it negates a test of a path or index in %q, "+
			"whose result for a missing value differs between Milvus releases", o.field.Name)
	}
}
