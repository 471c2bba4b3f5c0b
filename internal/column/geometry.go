package column

import (
	"encoding/binary"
	"errors"
	"math"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// geometry turns stored WKB into WKT as Milvus's Query spells it. Go's libraries for this drop Z and M, or allocate
// whatever a count claims. Text passes through: a Query, and a field's default, may give WKT already.
func (c converter) geometry(v Values) (arrow.ArrayData, error) {
	texts := Stored{Offsets: []uint32{0}}
	var scratch []byte
	for _, value := range v.all() {
		if len(value) > 0 && value[0] <= 1 { // WKB starts with its byte order
			r := wkbReader{rest: value, text: scratch[:0]}
			if r.geometry(true, 0); r.bad || len(r.rest) > 0 {
				return nil, errors.New("a stored geometry is not valid WKB")
			}
			value, scratch = r.text, r.text
		}
		texts.Append(value)
	}
	out := texts.asValues()
	return build(arrow.BinaryTypes.String, v, []*memory.Buffer{out.Offsets, out.Data}), nil
}

var shapeNames = []string{
	1: "POINT", "LINESTRING", "POLYGON", "MULTIPOINT", "MULTILINESTRING", "MULTIPOLYGON", "GEOMETRYCOLLECTION",
}

const (
	point, lineString, polygon, collection = 1, 2, 3, 7
	maxGeometryDepth                       = 32
)

type wkbReader struct {
	rest  []byte
	order binary.ByteOrder
	text  []byte
	bad   bool
}

func (r *wkbReader) take(n int) []byte {
	if len(r.rest) < n {
		r.bad, r.rest = true, nil
		return make([]byte, n)
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *wkbReader) geometry(named bool, depth int) {
	r.order = binary.LittleEndian
	if r.take(1)[0] == 0 {
		r.order = binary.BigEndian
	}
	code := r.order.Uint32(r.take(4))
	shape, extra := code%1000, code/1000
	if shape < point || shape > collection || extra > 3 || depth > maxGeometryDepth {
		r.bad = true
		return
	}
	if named {
		r.text = append(append(r.text, shapeNames[shape]...), []string{" ", " Z ", " M ", " ZM "}[extra]...)
	}
	axes := []int{2, 3, 3, 4}[extra]
	position := func() { r.position(axes) }
	switch shape {
	case point:
		if len(r.rest) >= 8 && math.IsNaN(math.Float64frombits(r.order.Uint64(r.rest))) {
			r.take(8 * axes)
			r.items(0, nil)
		} else {
			r.items(1, position)
		}
	case lineString:
		r.list(position)
	case polygon:
		r.list(func() { r.list(position) })
	default:
		r.list(func() { r.geometry(shape == collection, depth+1) })
	}
}

func (r *wkbReader) position(axes int) {
	for i := range axes {
		if i > 0 {
			r.text = append(r.text, ' ')
		}
		r.text = strconv.AppendFloat(r.text, math.Float64frombits(r.order.Uint64(r.take(8))), 'f', -1, 64)
	}
}

func (r *wkbReader) list(item func()) { r.items(r.order.Uint32(r.take(4)), item) }

func (r *wkbReader) items(count uint32, item func()) {
	if count == 0 {
		r.text = append(r.text, "EMPTY"...)
		return
	}
	r.text = append(r.text, '(')
	for i := uint32(0); i < count && !r.bad; i++ {
		if i > 0 {
			r.text = append(r.text, ", "...)
		}
		item()
	}
	r.text = append(r.text, ')')
}
