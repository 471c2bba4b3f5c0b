package query

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sort"
	"strings"

	"milvusflight/internal/schema"
)

// splitCounts bounds the count(*) queries that one plan spends on finding boundaries.
const splitCounts = 48

// keyLine lays the keys that a collection may have along the numbers from 0 to length, in order.
type keyLine struct {
	length uint64
	at     func(point uint64) Key
}

// split cuts all keys into ranges of about equal rows, by halving the fullest stretch of the key line.
// The ranges cover every key whatever the counts were, so only the balance depends on them.
func (q Query) split(ctx context.Context, rows, tasks int64) ([]Range, error) {
	line, err := q.findKeyLine(ctx)
	if err != nil || line.length == 0 {
		return []Range{{}}, err
	}
	type stretch struct {
		from, to uint64
		below    int64 // rows before it
		rows     int64
	}
	stretches, target := []stretch{{0, line.length, 0, rows}}, rows/tasks
	for range splitCounts {
		s := slices.MaxFunc(stretches, func(a, b stretch) int { return cmp.Compare(a.rows, b.rows) })
		if s.rows <= target || s.to-s.from < 2 {
			break
		}
		middle := s.from + (s.to-s.from)/2
		below, err := q.count(ctx, Range{Through: new(line.at(middle))})
		if err != nil {
			return nil, err
		}
		i := slices.Index(stretches, s)
		stretches = slices.Replace(stretches, i, i+1,
			stretch{s.from, middle, s.below, below - s.below}, stretch{middle, s.to, below, s.below + s.rows - below})
	}
	ranges, filled := []Range{{}}, int64(0)
	for _, s := range stretches {
		if filled > 0 && s.rows > 0 && filled+s.rows/2 > target {
			boundary := new(line.at(s.from))
			ranges[len(ranges)-1].Through = boundary
			ranges, filled = append(ranges, Range{After: boundary}), 0
		}
		filled += s.rows
	}
	return ranges, nil
}

// findKeyLine starts from the lowest key, and searches for the shortest line from there that has no key beyond its end.
func (q Query) findKeyLine(ctx context.Context) (keyLine, error) {
	lowest, err := q.firstKeys(ctx, Range{}, 1)
	if err != nil || len(lowest) == 0 {
		return keyLine{}, err
	}
	lines := numberLines(lowest[0].Number)
	if q.Collection.Key().Type == schema.VarChar {
		lines = textLines(lowest[0].Text)
	}
	shortest := sort.Search(len(lines)-1, func(i int) bool {
		var beyond []Key
		if err == nil {
			beyond, err = q.firstKeys(ctx, Range{After: new(lines[i].at(lines[i].length))}, 1)
		}
		return len(beyond) == 0
	})
	return lines[shortest], err
}

func numberLines(lowest int64) []keyLine {
	room := uint64(math.MaxInt64) - uint64(lowest)
	at := func(point uint64) Key { return Key{Number: lowest + int64(point)} }
	var lines []keyLine
	for length := uint64(1); length != 0 && length < room; length <<= 1 {
		lines = append(lines, keyLine{length, at})
	}
	return append(lines, keyLine{room, at})
}

// textLines counts in a few printable digits after ever shorter prefixes of the lowest key.
func textLines(lowest string) []keyLine {
	const digits, places = " -.0123456789:ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz~", 8
	base, length := uint64(len(digits)), uint64(1)
	for range places {
		length *= base
	}
	var lines []keyLine
	for runes := []rune(lowest); ; runes = runes[:len(runes)-1] {
		prefix := string(runes)
		lines = append(lines, keyLine{length - 1, func(point uint64) Key {
			var text strings.Builder
			for unit := length / base; unit > 0; unit /= base {
				text.WriteByte(digits[point/unit%base])
			}
			return Key{Text: prefix + text.String()}
		}})
		if len(runes) == 0 {
			return lines
		}
	}
}
