package convert

import (
	"encoding/binary"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"milvusflight/internal/schema"
)

// The most that a request spends around a field, a value of varying size, and an array.
const (
	fieldOverhead = 96
	valueOverhead = 1 + lengthBytes
	arrayOverhead = 4*valueOverhead + binary.MaxVarintLen32
)

// Size is an upper bound on the bytes that the rows take in a request.
func (b *Batch) Size() int {
	size := 0
	b.walk(func(c *column) {
		size += fieldOverhead + len(c.field.Name) + len(c.valid)*max(1, len(c.members))
		switch {
		case schema.IsInteger(c.field.Type):
			size += c.count() * binary.MaxVarintLen64
		case c.elements != nil:
			size += len(c.ends) * arrayOverhead
		default:
			size += len(c.data) + len(c.ends)*valueOverhead
		}
	})
	return size
}

// Fit returns how many of rows lo to hi of rec take about room bytes once converted: at least one.
// It weighs the very rows, since an average says nothing of a run of long ones, or of what a dictionary expands to.
func (p *Plan) Fit(rec arrow.Record, lo, hi, room int) int {
	perRow := 1
	var varying []arrow.Array
	for _, in := range p.inputs {
		switch w := width(in.field); {
		case schema.IsInteger(in.field.Type):
			perRow += binary.MaxVarintLen64
		case w > 0:
			perRow += w
		case in.source >= 0:
			varying = append(varying, rec.Column(in.source))
		}
		perRow += len(in.field.Default.GetStringData())
	}
	for _, e := range p.meta.extras {
		perRow += len(e.label)
		varying = append(varying, rec.Column(e.source))
	}
	n := max(1, min(hi-lo, room/perRow))
	for n > 1 {
		size := n * perRow
		for _, a := range varying {
			size += weigh(a, lo, lo+n, 8*room)
		}
		if size <= room {
			break
		}
		n = max(1, int(int64(n)*int64(room)/int64(size)))
	}
	return n
}

// weigh estimates the bytes of rows lo to hi as text or array elements. It may stop counting past enough.
func weigh(a arrow.Array, lo, hi, enough int) (size int) {
	if lo >= hi {
		return 0
	}
	switch a := a.(type) {
	case *array.Struct:
		for m := range a.NumField() {
			size += (hi-lo)*len(a.DataType().(*arrow.StructType).Field(m).Name) + weigh(a.Field(m), lo, hi, enough)
		}
		return size
	case *array.String:
		offsets := a.ValueOffsets()
		return (hi-lo)*valueOverhead + int(offsets[hi]-offsets[lo])
	}
	t := a.DataType()
	_, list := a.(array.ListLike)
	if !list && !encoded(a) && !IsText(t) && !IsBytes(t) {
		return (hi - lo) * binary.MaxVarintLen64
	}
	for row := lo; row < hi && size <= enough; row++ {
		switch values, at := resolve(a, row); {
		case values == nil:
			size += valueOverhead
		case encoded(a):
			size += weigh(values, at, at+1, enough)
		case list:
			elements, start, end := listAt(a, row)
			size += arrayOverhead + weigh(elements, start, end, enough)
		default:
			size += valueOverhead + len(bytesAt(a, row))
		}
	}
	return size
}
