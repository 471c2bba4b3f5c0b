package filter

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"milvusflight/internal/check"
	"milvusflight/internal/protocol"
)

func equalityChain(terms int) (string, *protocol.Predicate) {
	tests, where := make([]string, terms), &protocol.Predicate{Op: "or"}
	for i := range tests {
		tests[i] = fmt.Sprint("id == ", 2+i)
		number := json.Number(fmt.Sprint(2 + i))
		where.Args = append(where.Args, &protocol.Predicate{Op: "=", Column: "id", Values: []any{number}})
	}
	return strings.Join(tests, " or "), where
}

func TestAChainOfEqualitiesIsOneList(t *testing.T) {
	table := readTable(t)
	expression, where := equalityChain(100_000)
	ofExpression, err := Compile(t.Context(), table.collection, expression, Dialect{}, nil)
	check.OK(t, err)
	ofWhere, err := CompileWhere(table.collection, where)
	check.OK(t, err)
	for _, f := range []*Filter{ofExpression, ofWhere} {
		if _, isList := f.root.(*oneOf); !isList || table.outcome(f, nil) != "rows 2 3" {
			t.Errorf("the chain is a %T, and keeps %s", f.root, table.outcome(f, nil))
		}
	}
}

func TestMergedListsKeepWhatTheirTestsKeep(t *testing.T) {
	table, random := readTable(t), rand.New(rand.NewPCG(1, 2))
	tests := []string{
		`n == 1`, `n in [2, 7]`, `id == 1`, `x == 0.1`, `x == 2`, `s == "abc"`, `tags[0] == "b"`, `tags[1] == "b"`,
		`doc["k"] == 1.0`, `doc["k"] == true`, `doc["k"][0] == 1`, `color == "red"`, `color in [1]`, `n > 1`,
	}
	passing := func(expression string) []int {
		f, err := Compile(t.Context(), table.collection, expression, Dialect{Backup: true}, nil)
		check.OK(t, err)
		rows, err := table.passing(t.Context(), f)
		check.OK(t, err)
		return rows
	}
	for range 500 {
		var chain, unmerged []string
		for range 2 + random.IntN(4) {
			test := tests[random.IntN(len(tests))]
			chain, unmerged = append(chain, test), append(unmerged, "not (not ("+test+"))")
		}
		for _, form := range []string{"%s", "not (%s)"} {
			expression := fmt.Sprintf(form, strings.Join(chain, " or "))
			want := passing(fmt.Sprintf(form, strings.Join(unmerged, " or ")))
			if got := passing(expression); !slices.Equal(got, want) {
				t.Fatalf("%s keeps %v, and its tests one by one keep %v", expression, got, want)
			}
		}
	}
}

func TestWorkStopsWithTheContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	runs := 0
	leaving := nodeFunc(func(*batch, []truth) {
		runs++
		cancel()
	})
	f := &Filter{root: anyOf(slices.Repeat([]node{leaving}, 1000))}
	if err := f.Choose(ctx, nil, []bool{true}); !errors.Is(err, context.Canceled) || runs != 1 {
		t.Fatalf("%d tests ran, and the error is %v", runs, err)
	}
	if _, err := Compile(ctx, readTable(t).collection, "id == 1", Dialect{}, nil); !errors.Is(err, context.Canceled) {
		t.Fatalf("compiling ended with %v", err)
	}
}

func TestNarrowingOfAHugePredicateIsSmall(t *testing.T) {
	table := readTable(t)
	_, where := equalityChain(100_000)
	where.Op = "and"
	long := strings.Repeat("a", maxNarrowingBytes)
	where.Args[0] = &protocol.Predicate{Op: "=", Column: "s", Values: []any{long}}
	narrowing := Narrow(table.collection, where)
	check.OK(t, CheckForMilvus(narrowing))
	if !strings.HasPrefix(narrowing, "id == 3 and id == 4") || len(narrowing) > 1000 {
		t.Fatalf("the narrowing has %d bytes, and starts %.40q", len(narrowing), narrowing)
	}
}
