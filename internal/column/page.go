// Package column turns values in Milvus's stored form into Arrow arrays, a run of rows at a time.
//
// Both read paths end here, which is why they give the same types and values. A Page is values as they came, from
// Parquet or from a Query. Take picks rows from it as Values, and ToArrow gives those their Arrow type.
package column

import (
	"bytes"
	"unsafe"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/pool"
)

// Stored is a list of values, none of them null.
type Stored struct {
	Data    []byte
	Width   int            // of each value, or 0 if Offsets says
	Offsets []uint32       // one more than there are values
	Owner   *memory.Buffer // if set, Data is exactly its bytes, and Take may share it instead of copying
}

// Len is the number of values.
func (s *Stored) Len() int {
	if s.Width > 0 {
		return len(s.Data) / s.Width
	}
	return max(len(s.Offsets)-1, 0)
}

// At returns one value.
func (s *Stored) At(i int) []byte { return s.span(i, 1) }

func (s *Stored) span(i, n int) []byte {
	if s.Width > 0 {
		return s.Data[i*s.Width : (i+n)*s.Width]
	}
	return s.Data[s.Offsets[i]:s.Offsets[i+n]]
}

// Append adds a value to a list of varying width.
func (s *Stored) Append(value []byte) {
	if len(s.Offsets) == 0 {
		s.Offsets = append(s.Offsets, 0)
	}
	s.Data = append(s.Data, value...)
	s.Offsets = append(s.Offsets, uint32(len(s.Data)))
}

// Page is consecutive rows of one field. Taking or skipping rows consumes them. It borrows all of its memory.
type Page struct {
	Rows    int
	Present []byte  // per row, 1 for a value and 0 for a null; nil if none is null
	Indexes []int32 // per value, its place in Stored; nil if Stored has them in order
	Stored

	next int // the place in Stored of the first value left, when there are no Indexes
}

// Valid reports whether the page has a value for each of its rows that is not null.
func (p *Page) Valid() bool {
	if p.Present != nil && len(p.Present) != p.Rows {
		return false
	}
	values, stored := p.values(p.Rows), p.Stored.Len()
	if p.Present != nil && values+bytes.Count(p.Present, []byte{0}) != p.Rows {
		return false
	}
	if p.Indexes == nil {
		return values <= stored
	}
	if len(p.Indexes) < values {
		return false
	}
	for _, index := range p.Indexes[:values] {
		if uint32(index) >= uint32(stored) {
			return false
		}
	}
	return true
}

// values counts the first n rows that are not null.
func (p *Page) values(n int) int {
	if p.Present == nil {
		return n
	}
	return bytes.Count(p.Present[:n], []byte{1})
}

func (p *Page) place(value int) int {
	if p.Indexes != nil {
		return int(p.Indexes[value])
	}
	return p.next + value
}

// Skip drops the first n rows.
func (p *Page) Skip(n int) {
	values := p.values(n)
	p.Rows -= n
	p.next += values
	if p.Present != nil {
		p.Present = p.Present[n:]
	}
	if p.Indexes != nil {
		p.Indexes = p.Indexes[values:]
	}
}

// Reorder puts all the page's rows in a new order, which lists for each place the row that goes there.
func (p *Page) Reorder(order []int) {
	places := make([]int32, p.Rows)
	if p.Present == nil {
		for row := range places {
			places[row] = int32(p.place(row))
		}
	} else {
		p.findPlaces(places, []Run{{Len: p.Rows}})
		p.Present = make([]byte, p.Rows)
	}
	p.Indexes = make([]int32, 0, p.Rows)
	for row, from := range order {
		if places[from] < 0 {
			continue
		}
		if p.Indexes = append(p.Indexes, places[from]); p.Present != nil {
			p.Present[row] = 1
		}
	}
}

// Fit says how many rows, from one to limit, to take so that they have no more than size bytes.
// A dictionary lets a small page stand for any amount of data.
func (p *Page) Fit(limit, size int) int {
	if p.Width > 0 {
		limit = min(limit, max(size/p.Width, 1))
		parts := (p.Rows + limit - 1) / limit // even parts leave no sliver at the page's end
		return (p.Rows + parts - 1) / parts
	}
	limit = min(limit, p.Rows)
	if p.Indexes == nil && (p.Stored.Len() == 0 || len(p.span(p.next, p.values(limit))) <= size) {
		return limit
	}
	for row, value := 0, 0; row < limit; row++ {
		if p.Present == nil || p.Present[row] == 1 {
			if size -= len(p.At(p.place(value))); size < 0 {
				return max(row, 1)
			}
			value++
		}
	}
	return limit
}

// Run is consecutive rows.
type Run struct{ Start, Len int }

// Values is rows of one field in Arrow's layout, and still in Milvus's stored form. It owns its buffers.
type Values struct {
	Rows, Nulls int
	Width       int
	Valid       *memory.Buffer // nil without nulls
	Offsets     *memory.Buffer // int32 from zero; nil if Width is set
	Data        *memory.Buffer
}

// Release frees the buffers.
func (v Values) Release() { pool.Release(v.Valid, v.Offsets, v.Data) }

func (v Values) offsets() []int32 { return View[int32](v.Offsets.Bytes()) }

func (v Values) isNull(row int) bool {
	return v.Valid != nil && bitutil.BitIsNotSet(v.Valid.Bytes(), row)
}

// Take consumes the first n rows and returns those in runs, which ascend. The caller releases the result.
func (p *Page) Take(alloc memory.Allocator, n int, runs []Run) Values {
	defer p.Skip(n)
	v := Values{Width: p.Width}
	for _, run := range runs {
		v.Rows += run.Len
	}
	if first, ok := p.consecutive(n); ok {
		p.takeRuns(alloc, &v, first, runs)
		return v
	}
	scratch := pool.Buffer(alloc, 4*v.Rows)
	defer scratch.Release()
	places := View[int32](scratch.Bytes())
	if v.Nulls = p.findPlaces(places, runs); v.Nulls > 0 {
		v.Valid = bitmap(alloc, v.Rows, func(row int) bool { return places[row] >= 0 })
	}
	p.takePlaces(alloc, &v, places)
	return v
}

// consecutive reports whether the first n rows lie side by side in Stored, as distinct values do even in a dictionary.
func (p *Page) consecutive(n int) (first int, ok bool) {
	if p.values(n) != n {
		return 0, false
	}
	first = p.place(0)
	if p.Indexes != nil {
		for i, index := range p.Indexes[:n] {
			if int(index) != first+i {
				return 0, false
			}
		}
	}
	return first, true
}

func (p *Page) takeRuns(alloc memory.Allocator, v *Values, first int, runs []Run) {
	if p.Width > 0 && p.Owner != nil && len(runs) == 1 {
		v.Data = memory.SliceBuffer(p.Owner, (first+runs[0].Start)*p.Width, v.Rows*p.Width)
		return
	}
	size := 0
	for _, run := range runs {
		size += len(p.span(first+run.Start, run.Len))
	}
	v.Data = pool.Buffer(alloc, size)
	data := v.Data.Bytes()[:0]
	var offsets []int32
	if p.Width == 0 {
		v.Offsets = pool.Buffer(alloc, 4*(v.Rows+1))
		offsets = append(v.offsets()[:0], 0)
	}
	for _, run := range runs {
		start := first + run.Start
		if p.Width == 0 {
			shift := uint32(len(data)) - p.Offsets[start]
			for _, end := range p.Offsets[start+1 : start+run.Len+1] {
				offsets = append(offsets, int32(end+shift))
			}
		}
		data = append(data, p.span(start, run.Len)...)
	}
}

// findPlaces fills in the place in Stored of each chosen row, or -1 for a null.
func (p *Page) findPlaces(places []int32, runs []Run) (nulls int) {
	places = places[:0]
	if p.Present == nil {
		for _, run := range runs {
			places = append(places, p.Indexes[run.Start:run.Start+run.Len]...)
		}
		return 0
	}
	row, value := 0, 0
	for _, run := range runs {
		value += bytes.Count(p.Present[row:run.Start], []byte{1})
		for row = run.Start; row < run.Start+run.Len; row++ {
			if p.Present[row] == 0 {
				places = append(places, -1)
				nulls++
				continue
			}
			places = append(places, int32(p.place(value)))
			value++
		}
	}
	return nulls
}

func (p *Page) takePlaces(alloc memory.Allocator, v *Values, places []int32) {
	if p.Width == 0 {
		v.Offsets = pool.Buffer(alloc, 4*(v.Rows+1))
		offsets := v.offsets()
		offsets[0] = 0
		for row, place := range places {
			offsets[row+1] = offsets[row]
			if place >= 0 {
				offsets[row+1] += int32(p.Offsets[place+1] - p.Offsets[place])
			}
		}
		v.Data = pool.Buffer(alloc, int(offsets[v.Rows]))
		data := v.Data.Bytes()
		for row, place := range places {
			if place >= 0 {
				copy(data[offsets[row]:], p.At(int(place)))
			}
		}
		return
	}
	v.Data = pool.Buffer(alloc, v.Rows*p.Width)
	data := v.Data.Bytes()
	switch p.Width {
	case 4:
		gather(View[uint32](data), View[uint32](p.Data), places)
	case 8:
		gather(View[uint64](data), View[uint64](p.Data), places)
	default:
		for row, place := range places {
			if slot := data[row*p.Width:][:p.Width]; place >= 0 {
				copy(slot, p.At(int(place)))
			} else {
				clear(slot) // pooled memory may hold another caller's rows
			}
		}
	}
}

func gather[T uint32 | uint64](dst, src []T, places []int32) {
	for row, place := range places {
		if place >= 0 {
			dst[row] = src[place]
		} else {
			dst[row] = 0
		}
	}
}

func bitmap(alloc memory.Allocator, rows int, set func(row int) bool) *memory.Buffer {
	buffer := pool.Buffer(alloc, (rows+7)/8)
	bits := buffer.Bytes()
	clear(bits)
	for row := range rows {
		if set(row) {
			bitutil.SetBit(bits, row)
		}
	}
	return buffer
}

type number interface {
	~bool | ~int8 | ~int16 | ~int32 | ~int64 | ~uint16 | ~uint32 | ~uint64 | ~float32 | ~float64
}

// View reads little-endian bytes as numbers, without a copy.
func View[T number](b []byte) []T {
	var zero T
	if len(b) < int(unsafe.Sizeof(zero)) {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b))), len(b)/int(unsafe.Sizeof(zero)))
}

// Bytes is the reverse of View.
func Bytes[T number](values []T) []byte {
	var zero T
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*int(unsafe.Sizeof(zero)))
}

// StringBytes returns a string's bytes without a copy. They last as long as the array, and must not be changed.
func StringBytes(a *array.String, row int) []byte {
	s := a.Value(row)
	return unsafe.Slice(unsafe.StringData(s), len(s))
}
