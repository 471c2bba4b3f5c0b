package datafile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

func saved(t testing.TB, content string) string {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// readAll gives each row as its values by name, and the line that each begins on.
func readAll(t testing.TB, target Target, content string) (s *arrow.Schema, rows []string, lines []int, err error) {
	set, err := Open(t.Context(), []string{saved(t, content)}, target)
	if err != nil {
		return nil, nil, nil, err
	}
	err = set.Files[0].Read(t.Context(), nil, func(b Batch) error {
		for i := range int(b.NumRows()) {
			row := map[string]string{}
			for c, column := range b.Columns() {
				row[b.ColumnName(c)] = column.ValueStr(i)
			}
			rows, lines = append(rows, fmt.Sprint(row)), append(lines, b.Line(i))
		}
		return nil
	})
	return set.Files[0].Schema, rows, lines, err
}

func TestJSONAsPeopleSaveIt(t *testing.T) {
	const (
		a     = `{"id":9007199254740993,"name":"zoë 😀 }\"","price":2.0,"vec":[1.0,0.5],"doc":{"a":[1,2]}}`
		b     = `{"id":2,"name":"b","price":2.5,"vec":[3.0,4.0],"doc":{}}`
		clean = a + "\n" + b + "\n"
	)
	encoded := func(text string, err error) string { return text }
	_, want, _, err := readAll(t, Target{Key: "id"}, clean)
	if err != nil || want[0] != `map[doc:{"a":[1,2]} id:9007199254740993 name:zoë 😀 }" price:2 vec:[1,0.5]]` {
		t.Fatal(want, err)
	}
	for name, content := range map[string]string{
		"a byte-order mark":   "\ufeff" + clean,
		"joined files":        "\ufeff" + a + "\n\ufeff" + b,
		"UTF-16":              encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)),
		"UTF-16 with no mark": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(clean)),
		"UTF-32":              encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewEncoder().String(clean)),
		"CRLF and blanks":     "\r\n" + a + "\r\n \r\n" + b + "\r\n\r\n",
		"an array":            "[" + a + "," + b + "]",
		"mjson":               "{ \"rows\" : [\n" + a + ",\n" + b + "]\n}\n{\"rows\":[]}",
		"indented":            strings.NewReplacer(",", ",\n\t", ":", ": ").Replace(clean),
		"another order":       a + `{"doc":{},"vec":[3.0,4.0],"price":2.5,"name":"b","id":2}`,
		"whole numbers":       strings.ReplaceAll(clean, ".0", ""),
		"a key as a float":    strings.Replace(clean, `"id":2`, `"id":2.0`, 1),
		"escapes": strings.NewReplacer(
			"ë", `\u00eb`, "😀", `\ud83d\ude00`, `"id"`, `"\u0069d"`,
		).Replace(clean),
	} {
		if _, got, _, err := readAll(t, Target{Key: "id"}, content); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s: got %v: %v", name, got, err)
		}
	}
}

func TestBadJSONNamesItsLine(t *testing.T) {
	const good = `{"id":1,"s":"a","v":[0.5]}` + "\n\n"
	for bad, says := range map[string]string{
		`{"id":2` + "\n" + good:            "line 3: the row that begins here is not valid JSON by line 4",
		`{"id":2,"s":"cut`:                 "line 3: the row is not valid JSON",
		`{"id":2,}`:                        "line 3: the row is not valid JSON",
		`{"id":2,"v":[NaN]}`:               "line 3: the row is not valid JSON",
		`id,s,v`:                           `line 3: got "id,s,v", want a row`,
		"[" + good:                         "line 5: the file ends",
		"[" + good + ",]":                  `line 5: got "]"`,
		`{"rows":[` + good + `],"more":1}`: `line 5: got ",\"more\":1}"`,
		"{\"id\":2,\n\"s\":\"caf\xe9\"}":   "line 4: got the byte 0xe9",
		`{"id":2,"s":"\ud83d"}`:            "line 3: key \"s\": got \"\\ud83d\", want text without half",
		`{"id":2,"id":3}`:                  `line 3: got the key "id" twice`,
		`{"id":9223372036854775808}`: "line 3: key \"id\": got 9223372036854775808, " +
			"want a whole number that fits",
		`{"id":2.5}`:     "line 3: key \"id\": got 2.5",
		`{"id":2,"s":5}`: `line 3: key "s" has 5, and a value of another type`,
		`{"id":2,"v":[9007199254740993]}`: `line 3: key "v": element 0: got 9007199254740993, ` +
			`which loses digits`,
		`{"id":2,"v":["0.5"]}`:                   `line 3: key "v" has ["0.5"]`,
		`{"id":2,"v":[1e999]}`:                   `line 3: key "v": element 0: got 1e999`,
		`{"id":2,"$meta":[]}`:                    `line 3: want a JSON object under "$meta"`,
		`{"id":2,"x":1,"$meta":"{\"x\": true}"}`: `line 3: got the key "x" twice`,
	} {
		if _, _, _, err := readAll(t, Target{Key: "id"}, good+bad); !check.Mentions(err, "f, "+says) {
			t.Errorf("%s: got %v, want %s", bad, err, says)
		}
	}
}

func TestJSONTakesTheTypesOfItsTarget(t *testing.T) {
	fields := []*schema.Field{
		{Name: "id", Type: schema.Int64}, {Name: "x", Type: schema.Float},
		{Name: "doc", Type: schema.JSON}, {Name: "s", Type: schema.VarChar},
		{Name: "clips", Type: schema.StructArray, Fields: []*schema.Field{
			{Name: "v", Type: schema.ArrayOfVector, ElementType: schema.FloatVector},
		}},
	}
	const content = `{"ID":"9007199254740993","x":"NaN","doc":"{\"a\": 1}","s":7,` +
		`"clips":[{"v":[1,2]}],"more":null,"$meta":{"big":1e400}}
		{"ID":1e2,"doc":"text"}`
	_, rows, _, err := readAll(t, Target{Fields: fields, Dynamic: true}, content)
	const want = `[map[$meta:{"more":null,"big":1e400} ID:9007199254740993 clips:[{"v":"[1,2]"}] ` +
		`doc:{"a":1} s:7 x:NaN] map[$meta:{} ID:100 clips:(null) doc:"text" s:(null) x:(null)]]`
	if got := strings.ReplaceAll(fmt.Sprint(rows), "\n", ""); err != nil || got != want {
		t.Errorf("got %s: %v", got, err)
	}
	_, _, _, err = readAll(t, Target{Fields: fields}, content)
	if !check.Mentions(err, `line 1: the collection has no field for the key "more"`) {
		t.Error(err)
	}
}

func TestTypesOfANewCollection(t *testing.T) {
	for _, c := range []struct {
		target        Target
		content, want string
	}{
		{
			Target{},
			`{"a":1,"b":1,"c":true,"d":[[1]],"e":["x"]}{"a":2,"b":1.5,"c":null,"d":{},"e":[]}`,
			"a Int64, b Double, c Bool null, d JSON, e Array",
		},
		{Target{Dynamic: true}, `{"a":1,"b":1}{"a":2}`, "a Int64, $meta utf8"},
		{Target{}, `{"v":[1,0]}`, "v list<item: float64, nullable>"},
		{
			Target{},
			`{"v":[1,0.5],"n":[1],"m":{"1":2}}`,
			"v list<item: float64, nullable>, n list<item: int64, nullable>, m JSON",
		},
		{Target{}, `{"m":{"1":2},"doc":{"a":2}}`, "m SparseFloatVector, doc JSON"},
		{
			Target{Vectors: []string{"m"}},
			`{"v":[0.5],"m":{"indices":[1],"values":[2]}}`,
			"v list<item: float64, nullable>, m SparseFloatVector",
		},
		{Target{Types: map[string]schema.Type{"a": schema.JSON}}, `{"a":1}{"a":"x"}`, "a JSON"},
	} {
		s, _, _, err := readAll(t, c.target, c.content)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, column := range s.Fields() {
			f, _ := schema.FromMetadata(column)
			shown := fmt.Sprint(column.Type)
			if f.Type != 0 {
				shown = f.Type.String()
			}
			if f.Nullable {
				shown += " null"
			}
			got = append(got, column.Name+" "+shown)
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%s: got %q", c.content, got)
		}
	}
}

func TestLinesAreCountedAcrossBatches(t *testing.T) {
	row := `{"s":"` + strings.Repeat(`\"}`, 30_000) + "\"}\r\n\r\n"
	_, rows, lines, err := readAll(t, Target{}, strings.Repeat(row, 100))
	if err != nil || len(rows) != 100 || rows[99] != rows[0] || lines[99] != 199 {
		t.Fatal(len(rows), lines, err)
	}
}

func FuzzJSON(f *testing.F) {
	for _, seed := range []string{
		`{"id":1,"v":[0.5],"d":{"1":2}}`,
		`{"rows":[{"a":"\ud83d"},{"$meta":"{}"}]}`,
		"\xff\xfe[\x00]\x00",
		"[{\"a\":\"\xe9\x00\"}",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		if _, _, _, err := readAll(t, Target{}, content); err != nil && strings.Contains(err.Error(), "runtime error") {
			t.Fatal(err)
		}
	})
}
