package release

import (
	"regexp"
	"strings"
)

// Behaviour is something that some Milvus releases do, and others do not.
type Behaviour struct {
	// in lists the releases that have it: "from 2.5.8", "up to 2.3", "2.4.0 to 2.4.6" or "2.4", several joined by
	// " and ", or "none". A line such as 2.4 is all of its patches, so a backport is "2.5.18 to 2.5".
	in string
	// lite2 and lite3 are what was seen on Milvus Lite 2.4 and 3. Left out, they read as an unknown release does.
	lite2, lite3 answer
	// source is a place that shows it: a release line, a path in its source, and text to look for there. The text is in
	// no release on the row's other side. Where the line's last release lacks the behaviour, it shows that lack.
	source string
	// unknown is how to read a server whose version does not tell, and why that is safe.
	unknown reading

	spans []span // of in
}

// Releases says in words which releases have the behaviour, for a message.
func (b *Behaviour) Releases() string {
	parts := strings.Split(b.in, " and ")
	for i, words := range parts {
		if first, ok := strings.CutPrefix(words, "from "); ok {
			parts[i] = first + " or later"
		}
		if first, line, ok := strings.Cut(words, " to "); ok && strings.HasPrefix(first, line+".") {
			parts[i] = first + " or a later " + line
		}
	}
	return strings.Join(parts, ", or ")
}

type answer uint8

const (
	untold answer = iota
	no
	yes
)

type reading struct {
	has bool
	why string
}

func assumeYes(why string) reading { return reading{true, why} }
func assumeNo(why string) reading  { return reading{false, why} }

// neitherIsSafe marks a row whose users ask Tells first, and leave the matter to Milvus or refuse if it does not.
func neitherIsSafe(instead string) reading { return reading{false, instead} }

// notAsked marks a row that no code asks about, since what it does is right for every release.
func notAsked(instead string) reading { return reading{false, instead} }

// table is every row, in order.
var table []*Behaviour

func row(b Behaviour) *Behaviour {
	if b.in != "none" {
		for words := range strings.SplitSeq(b.in, " and ") {
			b.spans = append(b.spans, parseSpan(words))
		}
	}
	table = append(table, &b)
	return &b
}

var spanPattern = regexp.MustCompile(`^(from |up to )?(\d+\.\d+(?:\.\d+)?)(?: to (\d+\.\d+(?:\.\d+)?))?$`)

// parseSpan panics on a mistake in the table, which every test then shows.
func parseSpan(words string) span {
	match := spanPattern.FindStringSubmatch(words)
	if match == nil {
		panic("the table of releases cannot read " + words)
	}
	opening, s, lastName := match[1], spanOf(match[2]), match[3]
	switch {
	case opening == "from ":
		s.last = endless
	case opening == "up to ":
		s.first = number{}
	case lastName != "":
		s.last = spanOf(lastName).last
	}
	return s
}
