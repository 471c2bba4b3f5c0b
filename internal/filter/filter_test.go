package filter

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/cockroachdb/datadriven"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
)

// What Milvus 2.3 can answer is compared with its Query in integration/. The scripts cover nulls and later releases.

var dialects = []struct {
	releases string
	Dialect
}{
	{"2.3", Dialect{UnderscoreIsText: true, MissingIsFalse: true}},
	{"2.4 and 2.5", Dialect{MissingIsFalse: true}},
	{"later", Dialect{}},
}

func TestScripts(t *testing.T) {
	table := readTable(t)
	commands := script.Commands{"filter": table.filter, "where": table.where, "narrow": table.narrow}
	for _, name := range []string{"expressions", "refusals", "where", "narrow"} {
		t.Run(name, func(t *testing.T) { script.Run(t, "testdata/"+name, commands) })
	}
}

// table is the collection of testdata/rows.txt.
type table struct {
	collection *schema.Collection
	columns    map[string]arrow.Array
}

func readTable(t testing.TB) table {
	text, err := os.ReadFile("testdata/rows.txt")
	check.OK(t, err)
	tb := table{collection: &schema.Collection{Name: "c"}, columns: map[string]arrow.Array{}}
	for line := range strings.Lines(string(text)) {
		declaration, values, _ := strings.Cut(line, " = ")
		field := script.Field(t, declaration)
		column, _, err := array.FromJSON(memory.DefaultAllocator, field.ArrowType(false), strings.NewReader(values))
		check.OK(t, err)
		tb.collection.Fields = append(tb.collection.Fields, field)
		tb.columns[field.Name] = column
	}
	return tb
}

// passing returns the numbers of the rows that pass.
func (tb table) passing(f *Filter) (rows []int) {
	var columns []arrow.Array
	for _, field := range f.Columns() {
		if slices.Contains(schema.Hidden, field) {
			field = tb.collection.Key()
		}
		columns = append(columns, tb.columns[field.Name])
	}
	keep := slices.Repeat([]bool{true}, tb.columns["id"].Len())
	f.Apply(columns, keep)
	for row, kept := range keep {
		if kept {
			rows = append(rows, row)
		}
	}
	return rows
}

func (tb table) outcome(f *Filter, err error) string {
	if err != nil {
		return script.Refusal(err)
	}
	rows := tb.passing(f)
	if rows == nil {
		return "no rows"
	}
	return "rows " + strings.Trim(fmt.Sprint(rows), "[]")
}

func (tb table) filter(_ *testing.T, d *datadriven.TestData) string {
	var outcomes, lines []string
	for _, dialect := range dialects {
		outcome := tb.outcome(Compile(tb.collection, d.Input, dialect.Dialect, nil))
		outcomes, lines = append(outcomes, outcome), append(lines, dialect.releases+": "+outcome)
	}
	if distinct := slices.Compact(outcomes); len(distinct) == 1 {
		return distinct[0]
	}
	return strings.Join(lines, "\n")
}

func (tb table) where(t *testing.T, d *datadriven.TestData) string {
	return tb.outcome(Compile(tb.collection, "", Dialect{}, predicateOf(t, d)))
}

func (tb table) narrow(t *testing.T, d *datadriven.TestData) string {
	return cmp.Or(Narrow(tb.collection, predicateOf(t, d)), "nothing")
}

func predicateOf(t *testing.T, d *datadriven.TestData) *protocol.Predicate {
	var where protocol.Predicate
	check.OK(t, protocol.Unmarshal([]byte(d.Input), &where))
	return &where
}

func FuzzFilter(f *testing.F) {
	const longestSeed = 4 << 10
	for _, name := range []string{"expressions", "refusals"} {
		text, err := os.ReadFile("testdata/" + name)
		check.OK(f, err)
		for _, match := range regexp.MustCompile(`(?m)^filter\n(.+)`).FindAllStringSubmatch(string(text), -1) {
			if seed := script.Expand(match[1]); len(seed) <= longestSeed {
				f.Add(seed)
			}
		}
	}
	table := readTable(f)
	f.Fuzz(func(t *testing.T, expression string) {
		dialect := Dialect{MissingIsFalse: true}
		plain, err := Compile(table.collection, expression, dialect, nil)
		if fault.Is(err, fault.Internal) {
			t.Fatalf("an error with no kind: %v", err)
		}
		negated, _ := Compile(table.collection, "not ("+expression+")", dialect, nil)
		if plain == nil || negated == nil {
			return
		}
		for _, row := range table.passing(plain) {
			if slices.Contains(table.passing(negated), row) {
				t.Fatalf("row %d passes both %s and its negation", row, expression)
			}
		}
	})
}
