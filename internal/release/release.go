// Package release is the one place that knows how Milvus's releases differ. Code asks a Release whether it has a
// Behaviour, and never compares numbers. The behaviours are the rows of table.go.
package release

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// OldLite stands for the version of Milvus Lite 2.4, which gives none.
const OldLite = "Milvus Lite 2.4"

// newLitePrefix starts the version of Milvus Lite 3, whose numbers are its own.
const newLitePrefix = "milvus_lite"

// Release is what a server's version tells of it: one release, a line such as 2.6, or nothing.
type Release struct {
	text       string
	candidates span // the releases that it may be
}

var (
	patchPattern = regexp.MustCompile(`\d+\.\d+\.\d+`)
	linePattern  = regexp.MustCompile(`\d+\.\d+`)
)

// Parse reads any text that a server gives as its version:
//
//	v2.3.5-lite, 2.6.15, hotfix-2.5.13-20260401-fb6124f        that release
//	2.6-20260404-31fb3fc, ...(Compatible with Milvus 2.6)      some release of that line
//	master-20260807-954c4e7, unknown-20260608-7ea6e3526        any release
func Parse(text string) Release {
	r := Release{text: strings.TrimSpace(text), candidates: span{last: endless}}
	if r.isLite() {
		return r
	}
	for _, pattern := range []*regexp.Regexp{patchPattern, linePattern} {
		if name := pattern.FindString(text); name != "" {
			r.candidates = spanOf(name)
			break
		}
	}
	return r
}

// String returns the text that Parse read.
func (r Release) String() string { return r.text }

func (r Release) isLite() bool { return r.text == OldLite || strings.HasPrefix(r.text, newLitePrefix) }

// Named reports whether the version names a product, a release or at least a line.
func (r Release) Named() bool { return r.isLite() || r.candidates.last != endless }

// Has reports whether to act as though the server has a behaviour. Where its version does not tell, that is the
// reading which the behaviour's row calls safe.
func (r Release) Has(b *Behaviour) bool {
	if told := r.tell(b); told != untold {
		return told == yes
	}
	return b.unknown.has
}

// Tells reports whether the version settles a behaviour. Ask it first where neither reading is safe.
func (r Release) Tells(b *Behaviour) bool { return r.tell(b) != untold }

// SurelyHas is Has with no benefit of the doubt, for choosing a feature that a job could do without.
func (r Release) SurelyHas(b *Behaviour) bool { return r.tell(b) == yes }

func (r Release) tell(b *Behaviour) answer {
	switch {
	case r.text == OldLite:
		return b.lite2
	case r.isLite():
		return b.lite3
	case slices.ContainsFunc(b.spans, r.candidates.within):
		return yes
	case slices.ContainsFunc(b.spans, r.candidates.overlaps):
		return untold
	case r.Named():
		return no
	}
	return untold
}

// number is a release's major, minor and patch.
type number [3]int

var endless = number{math.MaxInt, math.MaxInt, math.MaxInt}

func (n number) atMost(other number) bool { return slices.Compare(n[:], other[:]) <= 0 }

// span is the releases from first to last, both included.
type span struct{ first, last number }

// spanOf returns the releases that a name covers: "2.6.1" is one, and "2.6" every patch of its line.
func spanOf(name string) span {
	s := span{last: endless}
	for i, part := range strings.Split(name, ".") {
		s.first[i], _ = strconv.Atoi(part) // digits; too many give the largest number
		s.last[i] = s.first[i]
	}
	return s
}

func (s span) within(other span) bool {
	return other.first.atMost(s.first) && s.last.atMost(other.last)
}

func (s span) overlaps(other span) bool {
	return s.first.atMost(other.last) && other.first.atMost(s.last)
}
