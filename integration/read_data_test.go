package integration

import (
	"fmt"
	"math"
	"math/rand/v2"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/schema"
)

var (
	fromStorage = client.ReadOptions{Method: "storage"}
	fromFlushed = client.ReadOptions{Method: "storage", Consistency: "flushed"}
	fromQuery   = client.ReadOptions{Method: "query"}
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func pickOne[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func intKey() *schema.Field { return &schema.Field{Name: "id", Type: schema.Int64, PrimaryKey: true} }
func textKey() *schema.Field {
	return &schema.Field{Name: "id", Type: schema.VarChar, MaxLength: 100, PrimaryKey: true}
}

func floatVector(dim int) *schema.Field {
	return &schema.Field{Name: "vec", Type: schema.FloatVector, Dim: dim}
}

// plainFields are a key, a string and a vector.
func plainFields(dim int) []*schema.Field {
	return []*schema.Field{intKey(), {Name: "VarChar", Type: schema.VarChar, MaxLength: 100}, floatVector(dim)}
}

// everyScalar has a field of each type of Milvus 2.3 that is no vector, and an array of each that can be in one.
func everyScalar() []*schema.Field {
	fields := []*schema.Field{{Name: "doc", Type: schema.JSON}}
	types := []schema.Type{
		schema.Bool,
		schema.Int8,
		schema.Int16,
		schema.Int32,
		schema.Int64,
		schema.Float,
		schema.Double,
		schema.VarChar,
	}
	for _, t := range types {
		scalar := &schema.Field{Name: "a" + t.String(), Type: t}
		list := &schema.Field{Name: "many" + t.String(), Type: schema.Array, ElementType: t, MaxCapacity: 8}
		if t == schema.VarChar {
			scalar.MaxLength, list.MaxLength = 100, 100
		}
		fields = append(fields, scalar, list)
	}
	return append(fields, &schema.Field{Name: schema.MetaName, Type: schema.JSON, Dynamic: true})
}

var awkwardTexts = []string{
	"",
	"a",
	"ab",
	"abc",
	"a_c",
	"a%c",
	"b",
	"B",
	"zoë",
	"日本語",
	`quo"te`,
	"it's",
	`back\slash`,
	" ",
	"<&>",
	"line\nbreak",
}

// randomValue draws from few enough values that filters match some rows, the extremes among them.
func randomValue(r *rand.Rand, f *schema.Field) any {
	if f.Nullable && r.IntN(4) == 0 {
		return nil
	}
	switch f.Type {
	case schema.Bool:
		return r.IntN(2) == 0
	case schema.Int8, schema.Int16, schema.Int32, schema.Int64:
		top := int64(math.MaxInt64) >> (64 - 8<<(f.Type-schema.Int8))
		return pickOne(r, r.Int64N(7)-3, r.Int64N(7)-3, r.Int64N(top), top, -top-1)
	case schema.Float:
		return float64(float32(pickOne(r, 0, 0.1, 1, 2, -1.5, 3e38, r.NormFloat64())))
	case schema.Double:
		return pickOne(r, 0, 0.1, 1, 2, -1.5, 1e300, r.NormFloat64())
	case schema.VarChar:
		return pickOne(r, awkwardTexts...)
	case schema.Timestamptz:
		return r.Int64N(2e15)
	case schema.JSON:
		return randomJSON(r)
	case schema.Array:
		elements := []any{}
		for range r.IntN(4) {
			elements = append(elements, randomValue(r, f.Element()))
		}
		return elements
	case schema.FloatVector:
		vector := make([]float32, f.Dim)
		for i := range vector {
			vector[i] = math.Float32frombits(r.Uint32()&0x807fffff | 0x3f000000)
		}
		return vector
	}
	stored := make([]byte, f.Width())
	for i := range stored {
		stored[i] = byte(r.Uint32()) & 0xbb // no half is NaN or infinite
	}
	return stored
}

func randomJSON(r *rand.Rand) string {
	leaf := func() string {
		return pickOne(
			r,
			"0",
			"1",
			"2",
			"-3",
			"1.0",
			"0.1",
			"2.5",
			"9007199254740993",
			`"a"`,
			`"abc"`,
			`"zoë"`,
			`"1"`,
			"true",
			"false",
			"null",
			"[]",
			"{}",
		)
	}
	members := ""
	x, y := `"x":`+leaf(), `"y":{"z":`+leaf()+`}`
	list := fmt.Sprintf(`"list":[%s,%s,%s]`, leaf(), leaf(), leaf())
	for _, member := range []string{x, y, list, `"a.b":` + leaf()} {
		if r.IntN(5) > 0 {
			members += "," + member
		}
	}
	return "{" + members[min(1, len(members)):] + "}"
}

// randomRows makes the rows with the keys numbered from one up to another.
func randomRows(r *rand.Rand, fields []*schema.Field, from, to int) []harness.Row {
	var rows []harness.Row
	for n := from; n < to; n++ {
		row := harness.Row{}
		for _, f := range fields {
			switch {
			case f.AutoID:
			case f.PrimaryKey && f.Type == schema.VarChar:
				row[f.Name] = fmt.Sprint(awkwardTexts[uint(n)%uint(len(awkwardTexts))], n)
			case f.PrimaryKey:
				row[f.Name] = int64(n)
			default:
				row[f.Name] = randomValue(r, f)
			}
		}
		rows = append(rows, row)
	}
	return rows
}
