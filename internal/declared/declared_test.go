package declared

import (
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/check"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
)

func TestNotesKeepTheirForm(t *testing.T) {
	for text, want := range map[string]string{
		"timestamp<us>":      `Int64 "timestamp_ntz"`,
		"list<decimal<5,2>>": `Array {"list":"decimal(5,2)"}`,
		"map<utf8,struct<a:date32,b:list<bool>>>": `JSON {"map":["string",` +
			`{"struct":[["a","date"],["b",{"list":"boolean"}]]}]}`,
		"list<int64>":     "None ",
		"struct<a:uint8>": "None ",
	} {
		f, given := &schema.Field{}, script.ArrowType(t, text)
		noted := Declare(f, given)
		if got := f.Type.String() + " " + f.Declared; got != want || noted && !arrow.TypeEqual(Of(f), given) {
			t.Errorf("%s is stored as %s, and read as %v", text, got, Of(f))
		}
	}
}

func TestWhatWouldChangeIsRefused(t *testing.T) {
	for _, c := range [][2]string{
		{"decimal<3,1>", "1.25"}, {"decimal<3,1>", "100"}, {"decimal<3,1>", "1/2"}, {"binary", "no base64"},
		{"struct<a:int8>", `{"a": 128}`}, {"struct<a:int8>", `{"b": 1}`}, {"struct<a:utf8>", `{"a": 1}`},
		{"struct<a:int64>", `{"a": "(null)"}`}, {"map<int32,bool>", `{"x": true}`}, {"list<list<int8>>", `{}`},
		{"struct<a:timestamp<us>>", `{"a": "2024-01-01T00:00:00.0000001"}`},
	} {
		if AppendStored(array.NewBuilder(memory.DefaultAllocator, script.ArrowType(t, c[0])), c[1]) == nil {
			t.Errorf("%s takes %s", c[0], c[1])
		}
	}
}

func TestDecimalsKeepEveryDigit(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		digits := new(big.Int).Mul(big.NewInt(r.Int64()-r.Int64()), big.NewInt(r.Int64()))
		scale := r.IntN(maxPrecision + 1)
		text := new(big.Rat).SetFrac(digits, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale)), nil))
		decimal := &arrow.Decimal128Type{Precision: maxPrecision, Scale: int32(scale)}
		out := array.NewDecimal128Builder(memory.DefaultAllocator, decimal)
		check.OK(t, AppendStored(out, text.FloatString(scale)))
		if got := out.NewDecimal128Array().Value(0).BigInt(); got.Cmp(digits) != 0 {
			t.Fatalf("%s comes back as %s", digits, got)
		}
	}
}
