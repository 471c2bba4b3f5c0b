package convert

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/tidwall/gjson"
	"github.com/x448/float16"

	"milvusflight/internal/schema"
)

// exponents has, for each kind of float, the bits that are all set in a NaN or an infinity.
var exponents = map[schema.Type]uint32{
	schema.FloatVector:    0x7f800000,
	schema.Float16Vector:  0x7c00,
	schema.BFloat16Vector: 0x7f80,
}

func denseVectors(f *schema.Field, t arrow.DataType) kernel {
	switch {
	case IsBytes(t):
		return byRow(func(dst *column, src arrow.Array, i int) error { return appendRaw(dst, bytesAt(src, i)) })
	case IsText(t):
		return textVectors(f)
	case IsMLlib(t):
		return mllibVectors(f)
	case ElementOf(t) != nil:
		if k := components(f, ElementOf(t)); k != nil {
			return listVectors(f, k)
		}
	}
	return nil
}

// listLength is how many numbers make a vector. Those of a binary vector are bytes.
func listLength(f *schema.Field) int {
	if f.Type == schema.BinaryVector {
		return f.Dim / 8
	}
	return f.Dim
}

func wrongLength(f *schema.Field, n int) error {
	if f.Type == schema.BinaryVector {
		return fmt.Errorf("got %d values, want the %d bytes of dimension %d", n, f.Dim/8, f.Dim)
	}
	return fmt.Errorf("got %d values, want dimension %d", n, f.Dim)
}

// components returns the kernel for the numbers in a vector, or nil.
func components(f *schema.Field, t arrow.DataType) kernel {
	id := t.ID()
	switch {
	case id == arrow.NULL:
		return compile(f, t, true)
	case !arrow.IsInteger(id) && !arrow.IsFloating(id) && !arrow.IsDecimal(id):
		return nil
	case f.Type == schema.Int8Vector, f.Type == schema.BinaryVector && id == arrow.INT8:
		return integers[int8](t, math.MinInt8, math.MaxInt8)
	case f.Type == schema.BinaryVector:
		return integers[uint8](t, 0, math.MaxUint8)
	case f.Type != schema.FloatVector:
		return halves(f.Type, floats[float32](t, true))
	case id == arrow.FLOAT32:
		return borrowFloats
	}
	return floats[float32](t, true)
}

// borrowFloats is the path of nearly all bytes written: one pass to check them, and no copy.
func borrowFloats(dst *column, src arrow.Array, lo, hi int) error {
	values := numbers[float32](src)[lo:hi]
	if i := firstNotFinite(bytesOf(values)); i >= 0 {
		return notFinite(lo+i, float64(values[i]))
	}
	dst.borrow(bytesOf(values))
	return nil
}

// firstNotFinite finds a NaN or an infinity among float32 values, or returns -1.
func firstNotFinite(b []byte) int {
	// Adding one to an exponent carries into the sign bit only if all its bits are set. Eight values a step.
	const exponent, one, sign = 0x7f800000_7f800000, 0x00800000_00800000, 0x80000000_80000000
	clean := 0
	for w := view[uint64](b); len(w) >= 4; w = w[4:] {
		if ((w[0]&exponent+one)|(w[1]&exponent+one)|(w[2]&exponent+one)|(w[3]&exponent+one))&sign != 0 {
			break
		}
		clean += 8
	}
	for i, v := range view[float32](b)[clean:] {
		if !isFinite(v) {
			return clean + i
		}
	}
	return -1
}

// halves rounds what wide gives to the nearest 16-bit float, ties to even.
func halves(t schema.Type, wide kernel) kernel {
	scratch, exponent := &column{}, uint16(exponents[t])
	return func(dst *column, src arrow.Array, lo, hi int) error {
		const step = 4096
		for ; lo < hi; lo += step {
			scratch.data = scratch.data[:0]
			if err := wide(scratch, src, lo, min(lo+step, hi)); err != nil {
				return err
			}
			values := view[float32](scratch.data)
			out := extend[uint16](dst, len(values))
			for i, v := range values {
				if t == schema.Float16Vector {
					out[i] = float16.Fromfloat32(v).Bits()
				} else {
					bits := math.Float32bits(v)
					out[i] = uint16((bits + 0x7fff + bits>>16&1) >> 16)
				}
				if out[i]&exponent == exponent {
					return bad(lo+i, "got %v, want a number within the range of a %s", v, t)
				}
			}
		}
		return nil
	}
}

// listVectors hands k the numbers of as many rows at once as lie side by side.
func listVectors(f *schema.Field, k kernel) kernel {
	n := listLength(f)
	return func(dst *column, src arrow.Array, lo, hi int) error {
		for lo < hi {
			elements, start, end := listAt(src, lo)
			if end-start != n {
				return bad(lo, "%v", wrongLength(f, end-start))
			}
			rows := 1
			for ; lo+rows < hi; rows++ {
				if _, from, to := listAt(src, lo+rows); from != start+rows*n || to-from != n {
					break
				}
			}
			if err := appendElements(k, dst, elements, start, start+rows*n); err != nil {
				row := (indexOf(err) - start) / n
				return inElement(err, lo+row, start+row*n)
			}
			lo += rows
		}
		return nil
	}
}

// appendRaw appends a vector given as the bytes that Milvus stores.
func appendRaw(dst *column, raw []byte) error {
	f := dst.field
	if len(raw) != f.Width() {
		return fmt.Errorf("got %d bytes, want the %d of dimension %d", len(raw), f.Width(), f.Dim)
	}
	out := dst.grow(len(raw))
	copy(out, raw)
	at := -1
	if f.Type == schema.FloatVector {
		at = firstNotFinite(out)
	} else if exponent := uint16(exponents[f.Type]); exponent != 0 {
		for i, bits := range view[uint16](out) {
			if bits&exponent == exponent {
				at = i
				break
			}
		}
	}
	if at >= 0 {
		return fmt.Errorf("element %d: got the bytes of a NaN or an infinity, want a finite number", at)
	}
	return nil
}

// doubleVectors returns a function that appends one vector from doubles that lie in no record.
func doubleVectors(f *schema.Field) func(dst *column, values []float64) error {
	k := components(f, arrow.PrimitiveTypes.Float64)
	return func(dst *column, values []float64) error {
		if len(values) != listLength(f) {
			return wrongLength(f, len(values))
		}
		buffers := []*memory.Buffer{nil, memory.NewBufferBytes(bytesOf(values))}
		data := array.NewData(arrow.PrimitiveTypes.Float64, len(values), buffers, nil, 0, 0)
		if err := k(dst, array.NewFloat64Data(data), 0, len(values)); err != nil {
			return inElement(err, 0, 0)
		}
		return nil
	}
}

// textVectors takes what JSON and CSV files hold: a JSON list of numbers, or the stored bytes in base64.
func textVectors(f *schema.Field) kernel {
	appendDoubles := doubleVectors(f)
	var values []float64
	return byRow(func(dst *column, src arrow.Array, i int) error {
		var raw []byte
		var err error
		if values, raw, err = parseVector(values[:0], bytesAt(src, i)); err != nil {
			return err
		}
		if raw != nil {
			return appendRaw(dst, raw)
		}
		return appendDoubles(dst, values)
	})
}

func parseVector(values []float64, text []byte) (_ []float64, raw []byte, err error) {
	ok := false
	if text = bytes.TrimSpace(text); !bytes.HasPrefix(text, []byte("[")) {
		raw, err = base64.StdEncoding.AppendDecode(nil, text)
		ok = err == nil
	} else if ok = json.Valid(text); ok {
		gjson.ParseBytes(text).ForEach(func(_, v gjson.Result) bool {
			values, ok = append(values, v.Num), v.Type == gjson.Number
			return ok
		})
	}
	if !ok {
		return nil, nil, fmt.Errorf("got %s, want a JSON list of numbers or the vector's bytes in base64",
			excerpt(text))
	}
	return values, raw, nil
}

// Dimension returns the dimension of the first vector in a column, were it of type t, or 0 if it holds none.
func Dimension(t schema.Type, a arrow.Array) int {
	ofBytes := func(n int) int { return n * 8 / (&schema.Field{Type: t, Dim: 8}).Width() }
	ofList := func(n int) int { return n * 8 / listLength(&schema.Field{Type: t, Dim: 8}) }
	for row := range a.Len() {
		switch a, i := resolve(a, row); {
		case a == nil:
		case IsBytes(a.DataType()):
			return ofBytes(len(bytesAt(a, i)))
		case IsText(a.DataType()):
			values, raw, _ := parseVector(nil, bytesAt(a, i))
			return ofList(len(values)) + ofBytes(len(raw))
		case IsMLlib(a.DataType()):
			var v mllibVector
			_ = v.read(a, i) // the write itself reports a bad one
			return ofList(v.size)
		case ElementOf(a.DataType()) != nil:
			_, start, end := listAt(a, i)
			return ofList(end - start)
		}
	}
	return 0
}
