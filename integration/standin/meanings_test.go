package standin_test

import (
	"cmp"
	"slices"
	"testing"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

// writeTellingRows stores rows on which the meanings of a filter differ.
func (s *session) writeTellingRows() {
	nulls := s.milvus.Release.Has(standin.Nulls)
	s.fields = append(plainFields(),
		&schema.Field{Name: "doc", Type: schema.JSON},
		&schema.Field{Name: "a", Type: schema.Int64, Nullable: nulls},
		&schema.Field{Name: "b", Type: schema.Int64, Nullable: nulls},
		&schema.Field{Name: "floats", Type: schema.Array, ElementType: schema.Float, MaxCapacity: 4})
	table := []struct {
		text, doc string
		a, b      any
		float     float32
	}{
		0: {"ab", `{"tags":["x"]}`, int64(0), int64(0), 0.1},
		1: {"abc", `{"tags":[]}`, int64(0), nil, 0.5},
		2: {"abcd", `{"tags":{}}`, nil, int64(0), 1},
		3: {"ab_", `{"tags":null}`, int64(2), nil, 1.5},
		4: {"abé", `{}`, nil, int64(2), 2},
		5: {"𠮷田", `{"tags":[{"k":null}]}`, nil, nil, 2},
		6: {"\u0bb7田", `{"tags":0}`, int64(2), int64(2), 2}, // what 16 bits leave of the one above
	}
	rows := s.rows(0, len(table))
	for i, given := range table {
		row := rows[i]
		row["id"], row["text"], row["doc"] = int64(i), given.text, given.doc
		row["a"], row["b"], row["floats"] = given.a, given.b, []any{float64(given.float)}
		if !nulls {
			row["a"], row["b"] = cmp.Or(given.a, any(int64(0))), cmp.Or(given.b, any(int64(0)))
		}
	}
	s.write(createAndLoad, rows)
}

func keysOf(rows []harness.Row) (keys []int64) {
	for _, row := range rows {
		keys = append(keys, row["id"].(int64))
	}
	slices.Sort(keys)
	return keys
}

// readBy returns a read's rows, and the path that gave them.
func (s *session) readBy(t *testing.T, o client.ReadOptions) (rows []harness.Row, path string) {
	t.Helper()
	o.Database = s.docs.Database
	reader, err := s.Read(t.Context(), s.docs.Name, o)
	check.OK(t, err)
	defer reader.Release()
	rows, err = harness.Collect(reader)
	check.OK(t, err)
	path, _ = reader.Method()
	return rows, path
}

// sessionsOfTellingRows starts each release once, under its own version or another.
func sessionsOfTellingRows(t *testing.T) func(release, version string) *session {
	started := map[[2]string]*session{}
	return func(release, version string) *session {
		key := [2]string{release, version}
		if started[key] == nil {
			started[key] = newSession(t, standin.Config{Release: release, Version: version})
			started[key].writeTellingRows()
		}
		return started[key]
	}
}

func TestAFilterKeepsTheRowsThatItsReleaseWould(t *testing.T) {
	const (
		storage, query = "storage", "query"
		nightly        = "master-20260807-954c4e7"

		pathIsNull = `doc["tags"] is null`
		lastIsWild = `text like "ab_"`
		twoAreWild = `text like "a_c%"`
		neither    = `not (a > 1 or b > 1)`
		hasATenth  = `array_contains(floats, 0.1)`
		hasOne     = `array_contains(floats, 1)`
	)
	on := sessionsOfTellingRows(t)
	for _, c := range []struct {
		filter, release, version, path string
		keys                           []int64
	}{
		{pathIsNull, "2.5.10", "", storage, []int64{3, 4}},
		{pathIsNull, "2.6.1", "", storage, []int64{3, 4}},
		{pathIsNull, "2.6.2", "", storage, []int64{1, 2, 3, 4, 5}},
		{pathIsNull, "3.0.0", "", storage, []int64{1, 2, 3, 4, 5}},
		{pathIsNull, "2.6.1", "2.6", query, []int64{3, 4}},
		{pathIsNull, "2.6.20", "2.6", query, []int64{1, 2, 3, 4, 5}},

		{lastIsWild, "2.3.5", "", storage, []int64{3}},
		{lastIsWild, "2.4.23", "", storage, []int64{0, 1, 2, 3, 4}},
		{lastIsWild, "2.5.9", "", storage, []int64{0, 1, 2, 3, 4}},
		{lastIsWild, "2.5.10", "", storage, []int64{1, 3}},
		{lastIsWild, "2.6.20", "", storage, []int64{1, 3}},
		{lastIsWild, "2.6.20", "2.6", storage, []int64{1, 3}},
		{lastIsWild, "3.0.0", "", storage, []int64{1, 3, 4}},
		{lastIsWild, "3.0.0", nightly, query, []int64{1, 3, 4}},
		{twoAreWild, "2.3.5", "", storage, nil},
		{twoAreWild, "2.4.23", "", storage, []int64{1, 2}},

		{neither, "2.4.23", "", storage, []int64{0, 1, 2, 5}}, // which has zeros for the nulls
		{neither, "2.5.10", "", query, []int64{0, 1}},
		{neither, "2.6.10", "", query, []int64{0, 1}},
		{neither, "2.6.19", "", query, []int64{0}},
		{neither, "2.6.20", "", storage, []int64{0}},
		{neither, "2.6.1", "2.6", query, []int64{0, 1}},

		{hasATenth, "2.4.23", "", storage, nil},
		{hasATenth, "2.6.19", "", storage, nil},
		{hasATenth, "2.6.20", "", storage, []int64{0}},
		{hasATenth, "3.0.0", "", storage, []int64{0}},
		{hasATenth, "2.6.20", "2.6", query, []int64{0}},
		{hasOne, "2.5.10", "", query, []int64{2, 3}},
		{hasOne, "2.6.1", "", storage, []int64{2}},
	} {
		s := on(c.release, c.version)
		t.Run(c.filter+" on "+c.release+" "+c.version, func(t *testing.T) {
			want, err := s.docs.TryQuery(c.filter)
			check.OK(t, err)
			if got := keysOf(want); !slices.Equal(got, c.keys) {
				t.Fatalf("the stand-in gives the keys %v, want %v", got, c.keys)
			}
			got, path := s.readBy(t, client.ReadOptions{Filter: c.filter})
			harness.SameRows(t, got, want, "id")
			if path != c.path {
				t.Errorf("it was read by %s, want %s", path, c.path)
			}
		})
	}
}

func TestAFilterFindsAHanCharacterAbove16Bits(t *testing.T) {
	on := sessionsOfTellingRows(t)
	if cut := keysOf(on("2.6.20", "").docs.Query(`text == "𠮷田"`)); !slices.Equal(cut, []int64{6}) {
		t.Fatalf("the stand-in finds the keys %v for the raw character, want that of its lower bits", cut)
	}
	for _, release := range []string{"2.3.5", "2.4.23", "2.6.20", "3.0.0"} {
		for _, filter := range []string{
			`text == "𠮷田"`, `text in ['𠮷田', "x"]`, `text like "𠮷%"`, `id > 4 and text != "ஷ田"`,
			`id > 4 and not (text < "𠮷")`,
		} {
			for _, method := range []string{"query", "storage"} {
				rows, _ := on(release, "").readBy(t, client.ReadOptions{Filter: filter, Method: method})
				if got := keysOf(rows); !slices.Equal(got, []int64{5}) {
					t.Errorf("%s by %s on %s gives the keys %v, want 5", filter, method, release, got)
				}
			}
		}
	}
}
