package convert_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/convert"
	"milvusflight/internal/schema"
)

func TestColumnsMatchFields(t *testing.T) {
	type fields = []*schema.Field
	type columns = []harness.Column
	number := func(name string) *schema.Field { return &schema.Field{Name: name, Type: schema.Int64} }
	one := func(name string) harness.Column { return col(name, i64, `[1]`) }
	meta, auto := &schema.Field{Name: schema.MetaName, Type: schema.JSON, Dynamic: true}, &schema.Field{Name: "id", Type: schema.Int64, PrimaryKey: true, AutoID: true}
	for name, c := range map[string]struct {
		fields  fields
		columns columns
		options convert.Options
		want    string
	}{
		"letter case":        {fields: fields{key(), number("a")}, columns: columns{col("A", i64, `[2]`), one("ID")}, want: `map[a:2 id:1]`},
		"the exact name":     {fields: fields{key(), meta}, columns: columns{col("ID", i64, `[2]`), one("id")}, want: `map[$meta:{"ID":2} id:1]`},
		"two near columns":   {fields: fields{key()}, columns: columns{one("ID"), one("Id")}, want: `!only in letter case`},
		"two near fields":    {fields: fields{number("ab"), number("AB")}, columns: columns{one("Ab")}, want: `!only in letter case`},
		"a name twice":       {fields: fields{key()}, columns: columns{one("id"), one("id")}, want: `!two columns named "id"`},
		"a missing column":   {fields: fields{key(), number("a")}, columns: columns{one("id")}, want: `!needs a column for "a" (Int64)`},
		"an optional column": {fields: fields{key(), {Name: "a", Type: schema.Int64, Nullable: true}}, columns: columns{one("id")}, want: `map[a:<nil> id:1]`},
		"an extra column":    {fields: fields{key()}, columns: columns{one("id"), one("b")}, want: `!no field for column "b"`},
		"extras join $meta":  {fields: fields{meta}, columns: columns{col("$meta", utf8, `[" {\"a\":1 } "]`), col("b", utf8, `["x"]`), col("c", i64, `[null]`)}, want: `map[$meta:{"a":1,"b":"x"}]`},
		"a key twice":        {fields: fields{meta}, columns: columns{col("$meta", utf8, `["{\"a\":1}"]`), one("a")}, want: `!both here and as a column`},
		"$meta is a list":    {fields: fields{meta}, columns: columns{col("$meta", utf8, `["[]"]`)}, want: `!want a JSON object`},
		"$meta is too long":  {fields: fields{meta}, columns: columns{col("a", utf8, `["`+strings.Repeat("x", 65530)+`"]`)}, want: `!bytes of dynamic fields`},
		"auto ID":            {fields: fields{auto, number("a")}, columns: columns{one("a")}, want: `map[a:1]`},
		"new keys":           {fields: fields{auto, meta}, columns: columns{one("id")}, options: convert.Options{NewKeys: true}, want: `map[$meta:{}]`},
		"a delete":           {fields: fields{auto, number("a")}, columns: columns{one("id"), one("b")}, options: convert.Options{KeysOnly: true}, want: `map[id:1]`},
		"a computed field":   {fields: fields{key(), {Name: "a", Type: schema.Int64, FunctionOutput: true}}, columns: columns{one("id"), one("a")}, want: `map[id:1]`},
	} {
		t.Run(name, func(t *testing.T) {
			rows, err := sent(t, collection(c.fields...), c.options, harness.Table(t, c.columns...))
			if part, fails := strings.CutPrefix(c.want, "!"); fails {
				refused(t, err, part)
			} else if check.OK(t, err); fmt.Sprint(rows[0]) != c.want {
				t.Errorf("got %v, want %s", rows[0], c.want)
			}
		})
	}
}

func TestFitWeighsTheVeryRows(t *testing.T) {
	const room = 100_000
	field := &schema.Field{Name: "v", Type: schema.Text}
	rows := make([]harness.Row, 5000)
	for i := range rows {
		rows[i] = harness.Row{"v": strings.Repeat("x", 9000*(i/100%7/6))}
	}
	for _, from := range []arrow.DataType{utf8, arrow.BinaryTypes.LargeString, &arrow.DictionaryType{IndexType: i8, ValueType: utf8}} {
		record := harness.RecordAs([]arrow.Field{{Name: "v", Type: from}}, rows)
		plan, err := convert.NewPlan(collection(field), record.Schema(), convert.Options{})
		check.OK(t, err)
		batch, requests := newBatch(t, plan), 0
		for lo, hi := 0, 0; lo < len(rows); lo, requests = hi, requests+1 {
			hi = lo + plan.Fit(record, lo, len(rows), room)
			if check.OK(t, batch.Append(record, lo, hi, 0)); batch.Size() > room+1000 || requests > 200 {
				t.Fatalf("%s: request %d has %d bytes", from, requests, batch.Size())
			}
			batch.Reset()
		}
	}
}
