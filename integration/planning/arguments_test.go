package planning

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"milvusflight/integration/standin"
)

// arguments are those of a line of a script. Each can be taken once, and a mistyped one fails the test.
type arguments struct {
	t      *testing.T
	place  string
	values map[string][]string
}

func argumentsOf(t *testing.T, place string, args []datadriven.CmdArg) arguments {
	a := arguments{t, place, map[string][]string{}}
	for _, arg := range args {
		a.values[arg.Key] = arg.Vals
	}
	return a
}

func (a arguments) checkAllUsed() {
	if len(a.values) > 0 {
		a.t.Fatalf("%s: unknown arguments %v", a.place, slices.Sorted(maps.Keys(a.values)))
	}
}

func (a arguments) list(key string) []string {
	defer delete(a.values, key)
	return a.values[key]
}

func (a arguments) flag(key string) bool {
	_, given := a.values[key]
	delete(a.values, key)
	return given
}

func (a arguments) text(key, otherwise string) string {
	if values := a.list(key); len(values) > 0 {
		return strings.Join(values, ", ")
	}
	return otherwise
}

func (a arguments) parse(text string) int64 {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		a.t.Fatalf("%s: %v", a.place, err)
	}
	return n
}

// number is 0 if it is not given.
func (a arguments) number(key string) int64 { return a.parse(a.text(key, "0")) }

// numbers reads 3, 0..9 or (0..2, 7).
func (a arguments) numbers(key string) (numbers []int) {
	for _, part := range a.list(key) {
		ends := strings.Split(part, "..")
		for n := a.parse(ends[0]); n <= a.parse(ends[len(ends)-1]); n++ {
			numbers = append(numbers, int(n))
		}
	}
	return numbers
}

var (
	timestampPattern = regexp.MustCompile(`^now([-+]\d+s?)*$`)
	offsetPattern    = regexp.MustCompile(`([-+]\d+)(s?)`)
)

// timestamp reads "ts": now, with offsets in ticks or seconds, as in now-60s+1.
func (a arguments) timestamp(otherwise string) uint64 {
	text, timestamp := a.text("ts", otherwise), now
	if !timestampPattern.MatchString(text) {
		a.t.Fatalf("%s: %q is no timestamp", a.place, text)
	}
	for _, offset := range offsetPattern.FindAllStringSubmatch(text, -1) {
		unit := map[string]uint64{"": 1, "s": standin.Second}[offset[2]]
		timestamp += uint64(a.parse(offset[1])) * unit
	}
	return timestamp
}

// choice looks an argument up among those that it may be.
func choice[T any](a arguments, key, otherwise string, choices map[string]T) T {
	text := a.text(key, otherwise)
	chosen, ok := choices[text]
	if !ok {
		a.t.Fatalf("%s: %s is %q, and may be %v", a.place, key, text, slices.Sorted(maps.Keys(choices)))
	}
	return chosen
}
