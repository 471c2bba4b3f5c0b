package parquetfile

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/parquet-go/parquet-go/format"
)

// longestBound keeps long texts out of the footer.
const longestBound = 4096

// bounds are the least and greatest integer or string of a chunk, by which readers pass over row groups.
// Floats get none, since a reader that trusted them would miss a NaN.
type bounds struct {
	set               bool
	low, high         int64
	lowText, highText string
}

func (b *bounds) widen(a arrow.Array, from, to int) {
	switch a := a.(type) {
	case *array.Int8:
		widenBy(b, a.Int8Values()[from:to])
	case *array.Int16:
		widenBy(b, a.Int16Values()[from:to])
	case *array.Int32:
		widenBy(b, a.Int32Values()[from:to])
	case *array.Int64:
		widenBy(b, a.Int64Values()[from:to])
	case *array.Timestamp:
		widenBy(b, a.TimestampValues()[from:to])
	case *array.String:
		low, high := a.Value(from), a.Value(from)
		for row := from + 1; row < to; row++ {
			low, high = min(low, a.Value(row)), max(high, a.Value(row))
		}
		if !b.set || low < b.lowText {
			b.lowText = strings.Clone(low)
		}
		if high > b.highText {
			b.highText = strings.Clone(high)
		}
		b.set = true
	}
}

func widenBy[T ~int8 | ~int16 | ~int32 | ~int64](b *bounds, values []T) {
	if !b.set {
		*b = bounds{set: true, low: math.MaxInt64, high: math.MinInt64}
	}
	b.low, b.high = min(b.low, int64(slices.Min(values))), max(b.high, int64(slices.Max(values)))
}

func (b *bounds) encode(physical format.Type) (low, high []byte) {
	le := binary.LittleEndian
	switch {
	case !b.set:
	case physical == format.Int32:
		return le.AppendUint32(nil, uint32(b.low)), le.AppendUint32(nil, uint32(b.high))
	case physical == format.Int64:
		return le.AppendUint64(nil, uint64(b.low)), le.AppendUint64(nil, uint64(b.high))
	case b.lowText != "" && max(len(b.lowText), len(b.highText)) <= longestBound: // an empty one would be left out
		return []byte(b.lowText), []byte(b.highText)
	}
	return nil, nil
}
