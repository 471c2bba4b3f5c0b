// Package convert turns Arrow columns into the values that a Milvus collection wants, checking each one.
//
// A Plan matches a stream's columns to a collection's fields and picks a kernel for each pair of types. Kernels
// append runs of rows to a Batch, whose columns are flat bytes in Milvus's types. A Batch leaves as an Insert or
// Upsert request, a delete expression, or a record in the form that bulk import takes. docs/types.md has the rules.
package convert

import (
	"slices"
	"unsafe"

	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/schema"
)

// column holds the values of one field. As in Milvus's requests, a null takes no room among them.
type column struct {
	field    *schema.Field
	valid    []bool    // by row; only for a field that is nullable or has a default
	before   []int     // by row, the values before it; filled by place
	data     []byte    // the values, little-endian
	ends     []int     // where each value of varying size ends: in data, or among the elements
	elements *column   // of an Array or ArrayOfVector
	members  []*column // of a struct array

	alloc memory.Allocator // nil for a kernel's scratch column
	owned []byte           // the buffer behind data; nil while data is empty or borrowed from a record
}

func newColumn(f *schema.Field, alloc memory.Allocator) *column {
	c := &column{field: f, alloc: alloc}
	if f.Type == schema.Array || f.Type == schema.ArrayOfVector {
		c.elements = newColumn(f.Element(), alloc)
	}
	for _, member := range f.Fields {
		c.members = append(c.members, newColumn(member, alloc))
	}
	return c
}

// width is the size of one value, or 0 if it varies. Milvus takes a Timestamptz as text.
func width(f *schema.Field) int {
	if f.Type == schema.Timestamptz {
		return 0
	}
	return f.Width()
}

func optional(f *schema.Field) bool { return f.Nullable || f.Default != nil }

// count is the number of values that are not null.
func (c *column) count() int {
	switch w := width(c.field); {
	case w > 0:
		return len(c.data) / w
	case c.members != nil:
		return c.members[0].count()
	}
	return len(c.ends)
}

// place is where a row's value lies among the values, unless it is null.
func (c *column) place(row int) (at int, valid bool) {
	if !optional(c.field) {
		return row, true
	}
	for next := len(c.before); next <= row; next++ {
		values := 0
		if next > 0 {
			if values = c.before[next-1]; c.valid[next-1] {
				values++
			}
		}
		c.before = append(c.before, values)
	}
	return c.before[row], c.valid[row]
}

// span is where values lo to hi lie: in data, or among the elements.
func (c *column) span(lo, hi int) (start, end int) {
	if w := width(c.field); w > 0 {
		return lo * w, hi * w
	}
	if lo > 0 {
		start = c.ends[lo-1]
	}
	if hi > 0 {
		end = c.ends[hi-1]
	}
	return start, end
}

func (c *column) bytes(lo, hi int) []byte {
	start, end := c.span(lo, hi)
	return c.data[start:end]
}

func (c *column) value(i int) []byte { return c.bytes(i, i+1) }

// grow adds n bytes to data and returns them, not zeroed.
func (c *column) grow(n int) []byte {
	used := len(c.data)
	if c.alloc == nil {
		c.data = slices.Grow(c.data, n)[:used+n]
		return c.data[used:]
	}
	if used+n > len(c.owned) {
		larger := c.alloc.Allocate(max(used+n, 2*len(c.owned), 1024))
		copy(larger, c.data)
		if c.owned != nil {
			c.alloc.Free(c.owned)
		}
		c.owned = larger
	}
	c.data = c.owned[:used+n]
	return c.data[used:]
}

// borrow appends bytes of a record, without a copy if they are the first. See Batch.Detach.
func (c *column) borrow(b []byte) {
	if len(c.data) == 0 && c.owned == nil && c.alloc != nil {
		c.data = b
		return
	}
	copy(c.grow(len(b)), b)
}

// add appends one value of varying size.
func (c *column) add(value []byte) {
	copy(c.grow(len(value)), value)
	c.ends = append(c.ends, len(c.data))
}

// copyValues appends values lo to hi of a column of the same field.
func (c *column) copyValues(src *column, lo, hi int) {
	for i, member := range c.members {
		member.copyValues(src.members[i], lo, hi)
	}
	if c.members != nil {
		return
	}
	start, end := src.span(lo, hi)
	shift := len(c.data) - start
	if c.elements != nil {
		shift = c.elements.count() - start
		c.elements.copyValues(src.elements, start, end)
	} else {
		copy(c.grow(end-start), src.data[start:end])
	}
	if width(c.field) == 0 {
		for _, e := range src.ends[lo:hi] {
			c.ends = append(c.ends, e+shift)
		}
	}
}

// walk visits c and every column inside it.
func (c *column) walk(visit func(*column)) {
	visit(c)
	if c.elements != nil {
		c.elements.walk(visit)
	}
	for _, member := range c.members {
		member.walk(visit)
	}
}

func (c *column) reset() {
	if c.owned != nil {
		c.alloc.Free(c.owned)
	}
	c.valid, c.data, c.ends, c.owned = c.valid[:0], nil, c.ends[:0], nil
	c.before = c.before[:0]
}

type integer interface {
	int8 | int16 | int32 | int64 | uint8 | uint16 | uint32 | uint64
}

type float interface{ float32 | float64 }

type number interface{ integer | float }

func sizeOf[T number]() int { return int(unsafe.Sizeof(T(0))) }

// view and bytesOf reinterpret memory. Arrow and Milvus are little-endian, as is every platform that we build for.
func view[T number](b []byte) []T {
	if len(b) < sizeOf[T]() {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b))), len(b)/sizeOf[T]())
}

func bytesOf[T number](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*sizeOf[T]())
}

// extend adds n values to a column and returns them, not zeroed.
func extend[T number](c *column, n int) []T { return view[T](c.grow(n * sizeOf[T]())) }
