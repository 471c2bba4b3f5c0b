package convert

import (
	"encoding/base64"
	"fmt"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/declared"
	"milvusflight/internal/schema"
)

// asDeclared is compile for a field with a declared type. It stores only what a read can give back as that type.
func asDeclared(f *schema.Field, want, t arrow.DataType, objectsOnly bool) kernel {
	switch t = Plain(t); {
	case t.ID() == arrow.NULL:
		return compile(f, t, false)
	case f.Type == schema.Array:
		if ElementOf(t) == nil {
			return nil
		}
		return arraysOf(asDeclared(f.Element(), ElementOf(want), ElementOf(t), false))
	case schema.IsInteger(f.Type):
		// A date's days must not pass for microseconds.
		if arrow.IsInteger(t.ID()) || t.ID() == want.ID() || isDate(t) && isDate(want) {
			return compile(f, t, false)
		}
		return nil
	}
	text, limit := storedText(f, want, t), f.MaxLength
	if text == nil {
		return nil
	}
	if objectsOnly && want.ID() == arrow.LIST {
		text = inObject(text)
	}
	if limit == 0 {
		limit = math.MaxInt
	}
	return readable(want, strs(limit, text))
}

func storedText(f *schema.Field, want, t arrow.DataType) textFunc {
	switch {
	case f.Type == schema.JSON:
		return document(t)
	case IsText(t):
		return func(buf []byte, a arrow.Array, i int) ([]byte, error) { return append(buf, bytesAt(a, i)...), nil }
	case IsBytes(t) && want.ID() == arrow.BINARY:
		return func(buf []byte, a arrow.Array, i int) ([]byte, error) {
			return base64.StdEncoding.AppendEncode(buf, bytesAt(a, i)), nil
		}
	case want.ID() == arrow.DECIMAL128:
		return scalarText(t)
	}
	return nil
}

func inObject(text textFunc) textFunc {
	return func(buf []byte, a arrow.Array, i int) ([]byte, error) {
		buf, err := text(fmt.Appendf(buf, "{%q:", declared.ListKey), a, i)
		return append(buf, '}'), err
	}
}

// readable reads back what a kernel to text has stored.
func readable(want arrow.DataType, k kernel) kernel {
	return func(dst *column, src arrow.Array, lo, hi int) error {
		first := len(dst.ends)
		if err := k(dst, src, lo, hi); err != nil {
			return err
		}
		out := array.NewBuilder(memory.DefaultAllocator, want)
		defer out.Release()
		for row := lo; row < hi; row++ {
			if err := declared.AppendStored(out, string(dst.value(first+row-lo))); err != nil {
				return bad(row, "%v", err)
			}
		}
		return nil
	}
}
