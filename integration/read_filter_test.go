package integration

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	expressions "milvusflight/internal/filter"
)

// filterMaker writes random expressions over the fields of everyScalar.
type filterMaker struct{ *rand.Rand }

func (m filterMaker) pick(choices ...string) string { return pickOne(m.Rand, choices...) }

func (m filterMaker) integer() string {
	return m.pick("0", "1", "2", "-3", "127", "300", "-40000", "9007199254740993")
}
func (m filterMaker) float() string   { return m.pick("0.1", "1.0", "2.5", "-1.5", "1e39") }
func (m filterMaker) text() string    { return strconv.Quote(m.pick(awkwardTexts...)) }
func (m filterMaker) boolean() string { return m.pick("true", "false") }

// operand returns a column or a place in one, and what makes literals that suit it.
func (m filterMaker) operand() (string, func() string) {
	number := pickOne(m.Rand, m.integer, m.float)
	switch m.IntN(8) {
	case 0:
		return m.pick("aInt8", "aInt16", "aInt32", "aInt64", "id"), m.integer
	case 1:
		return m.pick("aFloat", "aDouble", "manyFloat[0]", "manyDouble[1]"), number
	case 2:
		return m.pick("aVarChar", "manyVarChar[0]"), m.text
	case 3:
		return m.pick("aBool", "manyBool[0]"), m.boolean
	case 4:
		return m.pick("manyInt8[0]", "manyInt32[2]", "manyInt64[1]"), m.integer
	}
	path := m.pick(
		`doc["x"]`,
		`doc["y"]["z"]`,
		`doc['list'][1]`,
		`doc["a.b"]`,
		`doc["no"]`,
		`x`,
		`y["z"]`,
		`$meta["x"]`,
		`list[0]`,
	)
	return path, pickOne(m.Rand, m.integer, m.float, m.text, m.boolean)
}

func (m filterMaker) list(literal func() string) string {
	items := make([]string, 1+m.IntN(3))
	for i := range items {
		items[i] = literal()
	}
	return "[" + strings.Join(items, ", ") + "]"
}

func (m filterMaker) test() string {
	operand, literal := m.operand()
	op := m.pick("==", "!=", "<", "<=", ">", ">=")
	switch m.IntN(10) {
	case 0:
		return fmt.Sprint(literal(), " ", op, " ", operand)
	case 1:
		return fmt.Sprint(literal(), m.pick(" < ", " <= "), operand, m.pick(" < ", " <= "), literal())
	case 2, 3:
		return operand + m.pick(" in ", " not in ") + m.list(literal)
	case 4:
		text := m.pick("aVarChar", `doc["x"]`, "manyVarChar[0]")
		pattern := m.pick(`"a%"`, `"ab"`, `"a_%"`, `"%"`, `"zo%"`, `"日%"`, `"%c"`)
		return text + " like " + pattern
	case 5:
		list, literal := m.pick(`doc["list"]`, "list"), pickOne(m.Rand, m.integer, m.float, m.text, m.boolean)
		typed := map[int]func() string{0: m.integer, 1: m.integer, 2: m.float, 3: m.float, 4: m.text, 5: m.boolean}
		if m.IntN(2) == 0 {
			i := m.IntN(len(typed))
			lists := []string{"manyInt8", "manyInt64", "manyFloat", "manyDouble", "manyVarChar", "manyBool"}
			list, literal = lists[i], typed[i]
		}
		if m.IntN(2) == 0 {
			return fmt.Sprintf("%s(%s, %s)", m.pick("array_contains", "json_contains"), list, literal())
		}
		function := m.pick("array_contains_all", "array_contains_any", "JSON_CONTAINS_ANY")
		return fmt.Sprintf("%s(%s, %s)", function, list, m.list(literal))
	case 6:
		numbers := []string{"aInt8", "aInt32", "aInt64", "aFloat", "aDouble"}
		ofTwoColumns := m.pick(numbers...) + " " + op + " " + m.pick(numbers...)
		return m.pick(ofTwoColumns, "array_length(manyInt16) "+m.pick("==", "!=")+" 2")
	}
	return operand + " " + op + " " + literal()
}

func (m filterMaker) expression(depth int) string {
	switch {
	case depth == 0 || m.IntN(2) == 0:
		return m.test()
	case m.IntN(3) == 0:
		return m.pick("not (", "!(") + m.expression(depth-1) + ")"
	case m.IntN(2) == 0:
		return "(" + m.expression(depth-1) + ")" + m.pick(" and ", " && ") + m.expression(depth-1)
	}
	return m.expression(depth-1) + m.pick(" or ", " || ", " and ") + m.expression(depth-1)
}

func TestReadFiltersAsMilvusDoes(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Folder)
	server, r, fields := env.Server(t), seeded(20), append(everyScalar(), intKey(), floatVector(2))
	c := env.Reserve(t).Create(fields...)
	rows := randomRows(r, fields, 0, 200)
	c.Insert("", rows)
	c.Flush()
	c.Load()
	keys := func(rows []harness.Row) (ids []int64) {
		for _, row := range rows {
			ids = append(ids, row["id"].(int64))
		}
		slices.Sort(ids)
		return ids
	}
	const filters = 500
	compared := 0
	for range filters {
		filter := filterMaker{r}.expression(2)
		want, milvusErr := c.QueryLoaded(filter, "id")
		options := client.ReadOptions{
			Method:      "storage",
			Consistency: "flushed",
			Columns:     []string{"id"},
			Filter:      filter,
		}
		got, err := harness.TryRows(server.Client, c.Name, options)
		if status.Code(err) == codes.Unimplemented || milvusErr != nil { // one of the two has no such filter
			continue
		}
		check.OK(t, err)
		if options.Method = "query"; expressions.BracketRanges(filter) != filter {
			queried, err := harness.TryRows(server.Client, c.Name, options)
			check.OK(t, err)
			harness.SameRows(t, queried, want, "id")
		}
		if compared++; !slices.Equal(keys(got), keys(want)) {
			odd := slices.IndexFunc(rows, func(row harness.Row) bool {
				return slices.Contains(keys(got), row["id"].(int64)) != slices.Contains(keys(want), row["id"].(int64))
			})
			var named []string
			for name := range rows[odd] {
				if strings.Contains(filter, name) || name == "$meta" {
					named = append(named, name)
				}
			}
			example := harness.Only(rows[odd:odd+1], named...)
			t.Errorf("%s keeps %d rows, and %d in Milvus; they differ on %v", filter, len(got), len(want), example)
		}
	}
	if compared < filters/2 {
		t.Fatalf("only %d of %d filters were compared", compared, filters)
	}

	// What storage cannot evaluate goes to Milvus, with a warning.
	got := server.Rows(c.Name, client.ReadOptions{Filter: "id % 50 == 7", Consistency: "flushed"})
	harness.SameRows(t, got, []harness.Row{rows[7], rows[57], rows[107], rows[157]}, "id")
	if warnings := server.Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], "arithmetic") {
		t.Fatalf("the fallback warned %q", warnings)
	}
}

func TestReadHoldsFiltersToTheirLimitsOnEveryPath(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Folder)
	server, fields := env.Server(t), append(everyScalar(), intKey(), floatVector(2))
	c := env.Reserve(t).Create(fields...)
	rows := randomRows(seeded(21), fields, 0, 10)
	c.Insert("", rows)
	c.Flush()
	c.Load()
	read := func(method, filter string) ([]harness.Row, error) {
		options := client.ReadOptions{Method: method, Consistency: "flushed", Filter: filter}
		return harness.TryRows(server.Client, c.Name, options)
	}
	deep := "id + 1 > 0 and " + strings.Repeat("(", 2000) + "id > 0" + strings.Repeat(")", 2000)
	for _, method := range []string{"auto", "query", "storage"} {
		_, err := read(method, deep)
		harness.Refused(t, err, codes.ResourceExhausted, "nested more than 200 deep")
	}

	chain := strings.Repeat("id == -1 or ", 100_000) + "id == 7"
	got, err := read("auto", chain)
	check.OK(t, err)
	harness.SameRows(t, got, rows[7:8], "id")
	_, err = read("query", chain)
	harness.Refused(t, err, codes.ResourceExhausted, "id in [1, 2]")
	got, err = read("query", "id in ["+strings.Repeat("100, ", 10_000)+"7]")
	check.OK(t, err)
	harness.SameRows(t, got, rows[7:8], "id")
	got, err = read("query", strings.Repeat("6 < id < 8 or ", 100)+"id == 7")
	check.OK(t, err)
	harness.SameRows(t, got, rows[7:8], "id")
}
