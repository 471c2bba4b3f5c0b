package column

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/pool"
	"milvusflight/internal/schema"
)

// Leaves lists the fields under which f is stored: itself, or a struct array's members.
func Leaves(f *schema.Field) []*schema.Field {
	if f.Type == schema.StructArray {
		return f.Fields
	}
	return []*schema.Field{f}
}

// ToArrow gives the values of f's Leaves the type f.ArrowType(raw).
// The caller releases the array, and still owns the values.
func ToArrow(alloc memory.Allocator, f *schema.Field, raw bool, leaves ...Values) (arrow.Array, error) {
	c := converter{alloc, raw}
	var data arrow.ArrayData
	var err error
	if f.Type == schema.StructArray {
		data, err = c.structArray(f, leaves)
	} else {
		data, err = c.convert(f, leaves[0])
	}
	if err != nil {
		return nil, fmt.Errorf("column %q: %w", f.Name, err)
	}
	defer data.Release()
	return array.MakeFromData(data), nil
}

type converter struct {
	alloc memory.Allocator
	raw   bool
}

// build makes array data with v's rows and nulls. It retains the buffers and takes over the children.
func build(t arrow.DataType, v Values, buffers []*memory.Buffer, children ...arrow.ArrayData) arrow.ArrayData {
	defer pool.ReleaseAll(children)
	return array.NewData(t, v.Rows, append([]*memory.Buffer{v.Valid}, buffers...), children, v.Nulls, 0)
}

// flat makes array data of one buffer, which it takes over.
func flat(t arrow.DataType, v Values, data *memory.Buffer) arrow.ArrayData {
	defer data.Release()
	return build(t, v, []*memory.Buffer{data})
}

func (c converter) convert(f *schema.Field, v Values) (arrow.ArrayData, error) {
	t := f.ArrowType(c.raw)
	switch f.Type {
	case schema.Bool:
		values := v.Data.Bytes()
		return flat(t, v, bitmap(c.alloc, v.Rows, func(row int) bool { return values[row] != 0 })), nil
	case schema.Int8:
		return flat(t, v, narrow[int8](c.alloc, v.Data, 1)), nil
	case schema.Int16:
		return flat(t, v, narrow[int16](c.alloc, v.Data, 2)), nil
	case schema.Geometry:
		return c.geometry(v)
	case schema.Array:
		return c.array(f, v)
	case schema.ArrayOfVector:
		return c.arrayOfVector(f, v)
	case schema.SparseVector:
		if !c.raw {
			return c.sparse(t, v)
		}
	}
	switch {
	case schema.IsDense(f.Type):
		return c.dense(f, t, v)
	case v.Width > 0:
		return build(t, v, []*memory.Buffer{v.Data}), nil
	case t.ID() == arrow.STRING && !utf8.Valid(v.Data.Bytes()):
		return nil, errors.New("a stored value is not valid UTF-8")
	}
	return build(t, v, []*memory.Buffer{v.Offsets, v.Data}), nil
}

func narrow[T int8 | int16](alloc memory.Allocator, wide *memory.Buffer, size int) *memory.Buffer {
	src := View[int32](wide.Bytes())
	buffer := pool.Buffer(alloc, len(src)*size)
	dst := View[T](buffer.Bytes())
	for i, value := range src {
		dst[i] = T(value)
	}
	return buffer
}

func (c converter) dense(f *schema.Field, t arrow.DataType, v Values) (arrow.ArrayData, error) {
	data, err := c.fixedWidth(v, f.Width())
	if err != nil {
		return nil, err
	}
	list, ok := t.(*arrow.FixedSizeListType)
	if !ok {
		return flat(t, v, data), nil
	}
	if f.Type == schema.BFloat16Vector {
		halves := data
		defer halves.Release()
		data = pool.Buffer(c.alloc, 2*halves.Len())
		floats := View[uint32](data.Bytes())
		for i, half := range View[uint16](halves.Bytes()) {
			floats[i] = uint32(half) << 16
		}
	}
	return build(t, v, nil, flat(list.Elem(), Values{Rows: v.Rows * f.Dim}, data)), nil
}

// fixedWidth gives each row, null or not, width bytes. Nullable vectors are stored with a length each.
func (c converter) fixedWidth(v Values, width int) (*memory.Buffer, error) {
	if v.Width == width {
		v.Data.Retain()
		return v.Data, nil
	}
	if v.Width > 0 {
		return nil, fmt.Errorf("its vectors are stored with %d bytes, and its dimension needs %d", v.Width, width)
	}
	buffer := pool.Buffer(c.alloc, v.Rows*width)
	for row, value := range v.all() {
		switch slot := buffer.Bytes()[row*width:][:width]; {
		case v.isNull(row):
			clear(slot)
		case len(value) == width:
			copy(slot, value)
		default:
			buffer.Release()
			return nil, fmt.Errorf("a vector is stored with %d bytes, and its dimension needs %d", len(value), width)
		}
	}
	return buffer, nil
}

// all visits values of varying width.
func (v Values) all() func(yield func(int, []byte) bool) {
	return func(yield func(int, []byte) bool) {
		offsets, data := v.offsets(), v.Data.Bytes()
		for row := range v.Rows {
			if !yield(row, data[offsets[row]:offsets[row+1]]) {
				return
			}
		}
	}
}

// counted turns offsets in bytes into offsets in items of one size.
func (c converter) counted(v Values, size int) (*memory.Buffer, error) {
	buffer := pool.Buffer(c.alloc, v.Offsets.Len())
	counts := View[int32](buffer.Bytes())
	for i, offset := range v.offsets() {
		if int(offset)%size != 0 {
			buffer.Release()
			return nil, fmt.Errorf("a stored value is not a whole number of %d-byte items", size)
		}
		counts[i] = offset / int32(size)
	}
	return buffer, nil
}

func (c converter) sparse(t arrow.DataType, v Values) (arrow.ArrayData, error) {
	offsets, err := c.counted(v, 8)
	if err != nil {
		return nil, err
	}
	defer offsets.Release()
	pairs := View[uint32](v.Data.Bytes())
	entries := Values{Rows: len(pairs) / 2}
	keyBuffer, itemBuffer := pool.Buffer(c.alloc, 8*entries.Rows), pool.Buffer(c.alloc, 4*entries.Rows)
	keys, items := View[int64](keyBuffer.Bytes()), View[uint32](itemBuffer.Bytes())
	for i := range keys {
		keys[i], items[i] = int64(pairs[2*i]), pairs[2*i+1]
	}
	m := t.(*arrow.MapType)
	keyData, itemData := flat(m.KeyType(), entries, keyBuffer), flat(m.ItemType(), entries, itemBuffer)
	return build(t, v, []*memory.Buffer{offsets}, build(m.Elem(), entries, nil, keyData, itemData)), nil
}

func (c converter) arrayOfVector(f *schema.Field, v Values) (arrow.ArrayData, error) {
	width := f.Element().Width()
	offsets, err := c.counted(v, width)
	if err != nil {
		return nil, err
	}
	defer offsets.Release()
	return c.list(f, v, offsets, Values{Rows: v.Data.Len() / width, Width: width, Data: v.Data})
}

func (c converter) list(f *schema.Field, v Values, offsets *memory.Buffer, elements Values) (arrow.ArrayData, error) {
	child, err := c.convert(f.Element(), elements)
	if err != nil {
		return nil, err
	}
	return build(f.ArrowType(c.raw), v, []*memory.Buffer{offsets}, child), nil
}

// structArray zips its members, each stored as a list, into one list of structs.
func (c converter) structArray(f *schema.Field, leaves []Values) (arrow.ArrayData, error) {
	var offsets *memory.Buffer
	var members []arrow.ArrayData
	for i, sub := range f.Fields {
		list, err := c.convert(sub, leaves[i])
		if err != nil {
			return nil, err
		}
		defer list.Release()
		if i > 0 && !slices.Equal(list.Buffers()[1].Bytes(), offsets.Bytes()) {
			return nil, fmt.Errorf("its members %q and %q differ in length", f.Fields[0].Name, sub.Name)
		}
		offsets, members = list.Buffers()[1], append(members, list.Children()[0])
	}
	t := f.ArrowType(c.raw).(*arrow.ListType)
	structs := array.NewData(t.Elem(), members[0].Len(), []*memory.Buffer{nil}, members, 0, 0)
	return build(t, leaves[0], []*memory.Buffer{offsets}, structs), nil
}
