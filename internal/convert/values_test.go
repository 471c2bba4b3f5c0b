package convert_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/convert"
	"milvusflight/internal/schema"
)

func structOf(namesAndTypes ...any) arrow.DataType {
	var members []arrow.Field
	for i := 0; i < len(namesAndTypes); i += 2 {
		members = append(members, arrow.Field{Name: namesAndTypes[i].(string), Type: namesAndTypes[i+1].(arrow.DataType), Nullable: true})
	}
	return arrow.StructOf(members...)
}

// Each case is one value: what Milvus gets, or after "!" a part of the refusal.
func TestValues(t *testing.T) {
	type F = schema.Field
	var (
		of       = func(t schema.Type) F { return F{Type: t} }
		vector   = func(t schema.Type, dim int) F { return F{Type: t, Dim: dim} }
		vec, txt = vector(schema.FloatVector, 2), F{Type: schema.VarChar, MaxLength: 30}
		sparse   = of(schema.SparseVector)
		bytes3   = F{Type: schema.Array, ElementType: schema.Int8, MaxCapacity: 3}
		list     = arrow.ListOf
		decimal  = &arrow.Decimal128Type{Precision: 10, Scale: 2}
		date     = arrow.FixedWidthTypes.Date32
		nanos    = &arrow.TimestampType{Unit: arrow.Nanosecond, TimeZone: "Asia/Tokyo"}
		naive    = &arrow.TimestampType{Unit: arrow.Second}
		mllib    = structOf("type", i8, "size", i32, "indices", list(i32), "values", list(f64))
		pairs    = structOf("values", list(f32), "indices", list(i32))
	)
	for _, c := range []struct {
		field       F
		from        arrow.DataType
		value, want string
	}{
		{of(schema.Bool), i8, `1`, `!Arrow type int8, which cannot be written`},
		{of(schema.Int8), u8, `127`, `127`},
		{of(schema.Int8), u8, `128`, `!got 128, want a whole number from -128 to 127`},
		{of(schema.Int16), i64, `-32769`, `!got -32769`},
		{of(schema.Int64), u64, `9223372036854775807`, `9223372036854775807`},
		{of(schema.Int64), u64, `9223372036854775808`, `!got 9223372036854775808`},
		{of(schema.Int32), f64, `3.0`, `3`},
		{of(schema.Int32), f64, `3.5`, `!got 3.5`},
		{of(schema.Int64), f64, `9223372036854775808`, `!fits 64 bits`},
		{of(schema.Int64), f64, `"NaN"`, `!got NaN`},
		{of(schema.Int64), decimal, `"-12.00"`, `-12`},
		{of(schema.Int64), decimal, `"12.50"`, `!got 12.50`},
		{of(schema.Int64), utf8, `"1"`, `!cannot be written`},
		{of(schema.Int32), date, `"1970-01-11"`, `10`},
		{of(schema.Int64), naive, `2`, `2000000`},
		{of(schema.Int64), nanos, `1500`, `!whole microseconds`},
		{of(schema.Int64), i64, `null`, `!neither nullable`},
		{F{Type: schema.Int64, Nullable: true}, arrow.Null, `null`, `<nil>`},
		{F{Type: schema.Int64, PrimaryKey: true}, i64, `null`, `!a primary key must have a value`},
		{F{Type: schema.Int64, Default: &schemapb.ValueField{Data: &schemapb.ValueField_LongData{LongData: 7}}}, i64, `null`, `7`},

		{of(schema.Float), f64, `0.1`, `0.10000000149011612`},
		{of(schema.Float), f64, `1e39`, `!within the range of a 32-bit float`},
		{of(schema.Double), f64, `"NaN"`, `NaN`},
		{of(schema.Double), decimal, `"-0.05"`, `-0.05`},
		{of(schema.Double), arrow.FixedWidthTypes.Float16, `1.5`, `1.5`},

		{txt, arrow.BinaryTypes.LargeString, `"日本語"`, `日本語`},
		{txt, arrow.BinaryTypes.StringView, `"longer than twelve bytes"`, `longer than twelve bytes`},
		{txt, &arrow.DictionaryType{IndexType: u8, ValueType: utf8}, `"a"`, `a`},
		{txt, utf8, `"` + strings.Repeat("é", 16) + `"`, `!got 32 bytes`},
		{txt, bin, `"/w=="`, `!want valid UTF-8`},
		{txt, u64, `18446744073709551615`, `18446744073709551615`},
		{txt, decimal, `"-0.05"`, `-0.05`},
		{txt, f64, `1.5`, `!cannot be written`},
		{txt, date, `"1969-12-31"`, `1969-12-31`},
		{txt, nanos, `-1`, `1969-12-31T23:59:59.999999999Z`},
		{txt, naive, `60`, `1970-01-01T00:01:00`},
		{txt, naive, `999999999999`, `!years 1 to 9999`},
		{of(schema.Timestamptz), nanos, `-1000`, `-1`},
		{of(schema.Timestamptz), nanos, `1`, `!whole microseconds`},
		{of(schema.Timestamptz), date, `"1970-01-02"`, `86400000000`},
		{of(schema.Geometry), bin, `"AQ=="`, `!cannot be written`},

		{of(schema.JSON), utf8, `"{\"a\": 1.0}"`, `{"a": 1.0}`},
		{of(schema.JSON), utf8, `"{a}"`, `!want valid JSON`},
		{of(schema.JSON), utf8, `""`, `!want valid JSON`},
		{of(schema.JSON), list(utf8), `["` + strings.Repeat("x", 65533) + `"]`, `!want at most 65536`},
		{of(schema.JSON), structOf("a", list(f32), `b"`, utf8, "c", date), `{"a":[1,0.1,null],"b\"":"\n","c":"2020-01-02"}`, `{"a":[1.0,0.1,null],"b\"":"\u000a","c":"2020-01-02"}`},
		{of(schema.JSON), structOf("a", f64), `{"a":"Inf"}`, `!"a": got +Inf`},
		{of(schema.JSON), arrow.MapOf(i32, bin), `[{"key":1,"value":"AQ=="}]`, `{"1":"AQ=="}`},
		{of(schema.JSON), arrow.MapOf(utf8, i8), `[{"key":"k","value":1},{"key":"k","value":2}]`, `!got key "k" twice`},

		{bytes3, arrow.LargeListOf(i64), `[1,-2]`, `[1 -2]`},
		{bytes3, list(i64), `[1,2,3,4]`, `!got 4 elements, want at most 3`},
		{bytes3, list(i64), `[1,300]`, `!element 1: got 300`},
		{bytes3, list(i64), `[null]`, `!element 0: got null`},

		{vec, arrow.FixedSizeListOf(2, f32), `[1,2]`, `[1 2]`},
		{vec, arrow.LargeListOf(f64), `[0.1,2]`, `[0.1 2]`},
		{vec, list(arrow.FixedWidthTypes.Float16), `[0.5,2]`, `[0.5 2]`},
		{vec, list(u8), `[255,0]`, `[255 0]`},
		{vec, bin, `"AACAPwAAAEA="`, `[1 2]`},
		{vec, utf8, `"[1, 2e0]"`, `[1 2]`},
		{vec, utf8, `"AACAPwAAAEA="`, `[1 2]`},
		{vec, mllib, `{"type":1,"values":[1,2]}`, `[1 2]`},
		{vec, mllib, `{"type":0,"size":2,"indices":[1],"values":[3]}`, `[0 3]`},
		{vec, mllib, `{"type":0,"size":3,"indices":[1],"values":[3]}`, `!got 3 values, want dimension 2`},
		{vec, mllib, `{"type":0,"size":2,"indices":[2],"values":[3]}`, `!got index 2`},
		{vec, list(f32), `[1,2,3]`, `!got 3 values, want dimension 2`},
		{vec, list(f32), `[1,"NaN"]`, `!element 1: got NaN`},
		{vec, list(f32), `[1,null]`, `!element 1: got null`},
		{vec, list(f64), `[1e39,1]`, `!element 0: got 1e+39`},
		{vec, bin, `"AACAPw=="`, `!got 4 bytes, want the 8`},
		{vec, bin, `"AACAPwAAgH8="`, `!element 1: got the bytes of a NaN`},
		{vec, utf8, `"[1,\"2\"]"`, `!want a JSON list of numbers`},
		{vec, utf8, `"[1,1e999]"`, `!element 1: got +Inf`},
		{vector(schema.Float16Vector, 2), list(f64), `[2049,6e-8]`, `[2048 5.9604645e-08]`},
		{vector(schema.Float16Vector, 2), list(f64), `[1,65520]`, `!within the range of a Float16Vector`},
		{vector(schema.BFloat16Vector, 2), list(f32), `[257,259]`, `[256 260]`},
		{vector(schema.Int8Vector, 2), list(arrow.PrimitiveTypes.Int16), `[-128,127]`, `[-128 127]`},
		{vector(schema.Int8Vector, 2), list(f32), `[0.5,1]`, `!got 0.5`},
		{vector(schema.BinaryVector, 16), list(i8), `[-1,1]`, `[255 1]`},
		{vector(schema.BinaryVector, 16), list(i32), `[1,0,1]`, `!want the 2 bytes of dimension 16`},

		{sparse, arrow.MapOf(i64, f64), `[{"key":4294967294,"value":1},{"key":2,"value":0.5}]`, `map[2:0.5 4294967294:1]`},
		{sparse, arrow.MapOf(utf8, i32), `[{"key":"7","value":1}]`, `map[7:1]`},
		{sparse, pairs, `{"indices":[9,1],"values":[1,2]}`, `map[1:2 9:1]`},
		{sparse, structOf("3", f64, "10", f64), `{"10":0.5}`, `map[10:0.5]`},
		{sparse, utf8, `"{\"7\":0.5}"`, `map[7:0.5]`},
		{sparse, utf8, `"{\"indices\":[7],\"values\":[0.5]}"`, `map[7:0.5]`},
		{sparse, bin, `"BwAAAAAAAD8="`, `map[7:0.5]`},
		{sparse, mllib, `{"type":1,"values":[0,2]}`, `map[1:2]`},
		{sparse, pairs, `{"indices":[1,1],"values":[1,2]}`, `!got index 1 twice`},
		{sparse, pairs, `{"indices":[1],"values":[1,2]}`, `!1 indices and 2 values`},
		{sparse, utf8, `"{\"4294967295\":1}"`, `!got index 4294967295`},
		{sparse, utf8, `"{\"1\":-1}"`, `!not negative`},
		{sparse, utf8, `"{\"a\":1}"`, `!got index "a"`},
	} {
		t.Run(fmt.Sprintf("%s to %s %.30s", c.from, c.field.Type, c.value), func(t *testing.T) {
			c.field.Name = "v"
			rows, err := sent(t, collection(&c.field), convert.Options{}, harness.Table(t, col("v", c.from, "["+c.value+"]")))
			if part, fails := strings.CutPrefix(c.want, "!"); fails {
				refused(t, err, part)
			} else if check.OK(t, err); fmt.Sprint(rows[0]["v"]) != c.want {
				t.Errorf("got %v, want %s", rows[0]["v"], c.want)
			}
		})
	}
}

func TestWhatAServerLacksIsRefusedByRow(t *testing.T) {
	for _, c := range []struct {
		options convert.Options
		field   *schema.Field
		column  harness.Column
	}{
		{convert.Options{Finite: true}, &schema.Field{Name: "v", Type: schema.Double}, col("v", f64, `[1,"NaN"]`)},
		{convert.Options{NoNulls: true}, &schema.Field{Name: "v", Type: schema.Double, Nullable: true}, col("v", f64, `[1,null]`)},
		{convert.Options{Objects: true}, &schema.Field{Name: "v", Type: schema.JSON}, col("v", utf8, `[" {}","[]"]`)},
	} {
		_, err := sent(t, collection(c.field), convert.Options{}, harness.Table(t, c.column))
		check.OK(t, err)
		_, err = sent(t, collection(c.field), c.options, harness.Table(t, c.column))
		refused(t, err, `column "v", row 1`)
	}
}

// The check of float vectors looks at eight values a step.
func TestANaNIsFoundAtEveryPlace(t *testing.T) {
	const rows, dim = 3, 7
	fields := []*schema.Field{key(), {Name: "vec", Type: schema.FloatVector, Dim: dim}}
	for at := range rows * dim {
		var all []harness.Row
		for row := range rows {
			all = append(all, harness.Row{"id": int64(10 + row), "vec": []float32{math.MaxFloat32, -math.MaxFloat32, 0, 1, 2, 3, 4}})
		}
		all[at/dim]["vec"].([]float32)[at%dim] = float32([]float64{math.NaN(), math.Inf(1), math.Inf(-1)}[at%3])
		_, err := sent(t, collection(fields...), convert.Options{}, harness.Record(fields, all))
		refused(t, err, fmt.Sprintf(`column "vec", row %d (id %d): element %d`, at/dim, 10+at/dim, at%dim))
	}
}
