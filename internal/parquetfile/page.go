package parquetfile

import (
	"encoding/binary"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"
	"github.com/x448/float16"

	"milvusflight/internal/column"
)

// pageBytes is the size past which a page ends. A record of a read has about twice as many in a column of vectors.
const pageBytes = 512 << 10

// levels are encoded as runs alone. None needs more than a byte.
type levels struct {
	highest byte
	encoded []byte
	level   byte // of the open run
	length  int
}

func (l *levels) add(level byte, count int) {
	if l.highest == 0 || count == 0 {
		return
	}
	if level != l.level {
		l.endRun()
	}
	l.level, l.length = level, l.length+count
}

func (l *levels) endRun() {
	if l.length > 0 {
		l.encoded, l.length = append(binary.AppendUvarint(l.encoded, uint64(l.length)<<1), l.level), 0
	}
}

// moveTo appends the levels behind their length, if the column has any.
func (l *levels) moveTo(out []byte) []byte {
	if l.highest == 0 {
		return out
	}
	l.endRun()
	out = append(binary.LittleEndian.AppendUint32(out, uint32(len(l.encoded))), l.encoded...)
	l.encoded = l.encoded[:0]
	return out
}

// openPage is the page that is being filled.
type openPage struct {
	alloc                  memory.Allocator
	repetition, definition levels
	count, present         int    // of levels, and of values
	values                 []byte // from alloc, or nil
	used                   int
}

func newPage(alloc memory.Allocator, depth, defined byte) openPage {
	return openPage{alloc: alloc, repetition: levels{highest: depth}, definition: levels{highest: defined}}
}

// size counts a byte for eight levels too, so that a page of nulls also ends.
func (p *openPage) size() int {
	return p.used + len(p.repetition.encoded) + len(p.definition.encoded) + (p.count-p.present)/8
}

func (p *openPage) addLevels(at place, count int) {
	p.repetition.add(at.first, 1)
	p.repetition.add(at.depth, count-1)
	p.definition.add(at.defined, count)
	p.count += count
}

// grow returns this many more bytes, of any content.
func (p *openPage) grow(bytes int) []byte {
	switch size := p.used + bytes; {
	case p.values == nil:
		p.values = p.alloc.Allocate(max(size, 4<<10))
	case size > len(p.values):
		p.values = p.alloc.Reallocate(max(size, 2*len(p.values)), p.values)
	}
	p.used += bytes
	return p.values[p.used-bytes : p.used]
}

func (p *openPage) addValues(a arrow.Array, from, to int) error {
	switch a := a.(type) {
	case *array.Boolean:
		for row := from; row < to; row++ {
			bit := p.present + row - from
			if bit%8 == 0 {
				p.grow(1)[0] = 0
			}
			bitutil.SetBitTo(p.values, bit, a.Value(row))
		}
	case *array.Int8:
		addWidened(p, a.Int8Values()[from:to])
	case *array.Uint8:
		addWidened(p, a.Uint8Values()[from:to])
	case *array.Int16:
		addWidened(p, a.Int16Values()[from:to])
	case *array.Float16:
		floats := column.View[float32](p.grow(4 * (to - from)))
		for i, half := range a.Values()[from:to] {
			floats[i] = float16.Frombits(half.Uint16()).Float32()
		}
	case *array.Int32, *array.Int64, *array.Date32, *array.Timestamp, *array.Float32, *array.Float64:
		width, offset := a.DataType().(arrow.FixedWidthDataType).Bytes(), a.Data().Offset()
		copy(p.grow(width*(to-from)), a.Data().Buffers()[1].Bytes()[width*(offset+from):])
	case *array.Decimal128:
		addDecimals(p, a, from, to)
	case *array.String:
		addEach(p, a.Value, from, to)
	case interface{ Value(int) []byte }:
		addEach(p, a.Value, from, to)
	default:
		return fmt.Errorf("%s cannot be written as Parquet", a.DataType())
	}
	p.present += to - from
	return nil
}

func addWidened[T int8 | uint8 | int16](p *openPage, values []T) {
	wide := column.View[int32](p.grow(4 * len(values)))
	for i, value := range values {
		wide[i] = int32(value)
	}
}

// addDecimals writes big-endian, in as many bytes as Arrow's writer puts in the schema.
func addDecimals(p *openPage, a *array.Decimal128, from, to int) {
	width := int(pqarrow.DecimalSize(a.DataType().(*arrow.Decimal128Type).Precision))
	for row := from; row < to; row++ {
		var whole [16]byte
		binary.BigEndian.PutUint64(whole[:], uint64(a.Value(row).HighBits()))
		binary.BigEndian.PutUint64(whole[8:], a.Value(row).LowBits())
		copy(p.grow(width), whole[len(whole)-width:])
	}
}

func addEach[T string | []byte](p *openPage, valueAt func(int) T, from, to int) {
	for row := from; row < to; row++ {
		value := valueAt(row)
		slot := p.grow(4 + len(value))
		binary.LittleEndian.PutUint32(slot, uint32(len(value)))
		copy(slot[4:], value)
	}
}

// take returns the page, which the caller releases, and starts the next.
func (p *openPage) take() *page {
	taken := &page{
		alloc: p.alloc, count: p.count, nulls: p.count - p.present,
		levels: p.definition.moveTo(p.repetition.moveTo(nil)), values: p.values[:p.used], held: p.values,
	}
	taken.plainSize = len(taken.levels) + len(taken.values)
	p.count, p.present, p.values, p.used = 0, 0, nil, 0
	return taken
}
