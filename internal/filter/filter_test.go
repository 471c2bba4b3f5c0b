package filter

import (
	"cmp"
	"context"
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
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
)

// What Milvus 2.3 can answer is compared with its Query in integration/. The scripts cover nulls and later releases.

// versions has the last release before each change of meaning, and the first after it.
var versions = []string{
	"2.3.5",
	"2.4.0",
	"2.5.0",
	"2.5.3",
	"2.5.4",
	"2.5.9",
	"2.5.10",
	"2.5.27",
	"2.6.0",
	"2.6.1",
	"2.6.2",
	"2.6.3",
	"2.6.4",
	"2.6.7",
	"2.6.8",
	"2.6.10",
	"2.6.11",
	"2.6.18",
	"2.6.19",
	"2.6.20",
	"3.0.0",
}

// vagueVersions name a line, and nothing.
var vagueVersions = []string{"2.6-dev", "master"}

func TestScripts(t *testing.T) {
	table := readTable(t)
	commands := script.Commands{
		"filter": table.filter, "where": table.where, "narrow": table.narrow, "limits": limits, "bracket": bracketed,
	}
	for _, name := range []string{"expressions", "releases", "refusals", "limits", "where", "narrow"} {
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
func (tb table) passing(ctx context.Context, f *Filter) (rows []int, err error) {
	var columns []arrow.Array
	for _, field := range f.Columns() {
		if slices.Contains(schema.Hidden, field) {
			field = tb.collection.Key()
		}
		columns = append(columns, tb.columns[field.Name])
	}
	keep := slices.Repeat([]bool{true}, tb.columns["id"].Len())
	err = f.Choose(ctx, columns, keep)
	for row, kept := range keep {
		if kept {
			rows = append(rows, row)
		}
	}
	return rows, err
}

func (tb table) outcome(f *Filter, err error) string {
	if err != nil {
		return script.Refusal(err)
	}
	rows, err := tb.passing(context.Background(), f)
	if err != nil {
		return "while reading, " + script.Refusal(err)
	}
	if rows == nil {
		return "no rows"
	}
	return "rows " + strings.Trim(fmt.Sprint(rows), "[]")
}

func (tb table) filter(t *testing.T, d *datadriven.TestData) string {
	outcomeOn := func(version string) string {
		dialect := Dialect{Milvus: release.Parse(version), Backup: d.HasArg("backup")}
		return tb.outcome(Compile(t.Context(), tb.collection, d.Input, dialect, nil))
	}
	var outcomes, lines []string
	for _, version := range versions {
		if outcome := outcomeOn(version); outcomes == nil || outcome != outcomes[len(outcomes)-1] {
			outcomes, lines = append(outcomes, outcome), append(lines, "from "+version+": "+outcome)
		}
	}
	for _, version := range vagueVersions {
		outcome := outcomeOn(version)
		outcomes, lines = append(outcomes, outcome), append(lines, version+": "+outcome)
	}
	if distinct := slices.Compact(outcomes); len(distinct) == 1 {
		return distinct[0]
	}
	return strings.ReplaceAll(strings.Join(lines, "\n"), "the filter cannot be evaluated on storage: ", "")
}

func bracketed(_ *testing.T, d *datadriven.TestData) string { return BracketRanges(d.Input) }

func limits(_ *testing.T, d *datadriven.TestData) string {
	if err := Check(d.Input); err != nil {
		return script.Refusal(err)
	}
	if err := CheckForMilvus(d.Input); err != nil {
		return "only on storage: " + script.Refusal(err)
	}
	return "within"
}

func (tb table) where(t *testing.T, d *datadriven.TestData) string {
	return tb.outcome(CompileWhere(tb.collection, predicateOf(t, d)))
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
	for _, name := range []string{"expressions", "releases", "refusals"} {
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
		dialect := Dialect{Backup: true}
		plain, err := Compile(t.Context(), table.collection, expression, dialect, nil)
		if fault.Is(err, fault.Internal) {
			t.Fatalf("an error with no kind: %v", err)
		}
		negated, _ := Compile(t.Context(), table.collection, "not ("+expression+")", dialect, nil)
		if plain == nil || negated == nil {
			return
		}
		passing, err := table.passing(t.Context(), plain)
		check.OK(t, err)
		if same, err := Compile(t.Context(), table.collection, BracketRanges(expression), dialect, nil); err == nil {
			if got, want := table.outcome(same, nil), table.outcome(plain, nil); got != want {
				t.Fatalf("%s keeps %s, and with its ranges in parentheses %s", expression, want, got)
			}
		}
		failing, err := table.passing(t.Context(), negated)
		check.OK(t, err)
		for _, row := range passing {
			if slices.Contains(failing, row) {
				t.Fatalf("row %d passes both %s and its negation", row, expression)
			}
		}
	})
}
