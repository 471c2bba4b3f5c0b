package convert

import (
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"milvusflight/internal/schema"
)

// ElementOf returns the plain type of a list's elements, or nil if t is no list.
func ElementOf(t arrow.DataType) arrow.DataType {
	if list, ok := Plain(t).(arrow.ListLikeType); ok && list.ID() != arrow.MAP {
		return Plain(list.Elem())
	}
	return nil
}

func arrays(f *schema.Field, t arrow.DataType, finite bool) kernel {
	element := ElementOf(t)
	if element == nil {
		return nil
	}
	return arraysOf(compile(f.Element(), element, finite))
}

// arraysOf makes the kernel of an Array from that of its elements, which may be nil.
func arraysOf(k kernel) kernel {
	if k == nil {
		return nil
	}
	return byRow(func(dst *column, src arrow.Array, i int) error {
		elements, start, end := listAt(src, i)
		return appendArray(k, dst, elements, start, end)
	})
}

func notEmpty(k kernel) kernel {
	return func(dst *column, src arrow.Array, lo, hi int) error {
		for i := lo; i < hi; i++ {
			if _, start, end := listAt(src, i); start == end {
				return bad(i, `got an empty list, which Milvus's import stores as null: write it with mode "insert"`)
			}
		}
		return k(dst, src, lo, hi)
	}
}

// appendArray appends one value of an Array or ArrayOfVector.
func appendArray(k kernel, dst *column, elements arrow.Array, start, end int) error {
	if most := dst.field.MaxCapacity; most > 0 && end-start > most {
		return fmt.Errorf("got %d elements, want at most %d", end-start, most)
	}
	if err := appendElements(k, dst.elements, elements, start, end); err != nil {
		return inElement(err, 0, start)
	}
	dst.ends = append(dst.ends, dst.elements.count())
	return nil
}

func structArrays(f *schema.Field, t arrow.DataType, finite bool) kernel {
	element, ok := ElementOf(t).(*arrow.StructType)
	if !ok || element.NumFields() != len(f.Fields) || t.(arrow.ListLikeType).Elem().ID() != arrow.STRUCT {
		return nil
	}
	sources, err := match(f.Fields, element.Fields())
	if err != nil {
		return nil
	}
	kernels := make([]kernel, len(f.Fields))
	for m, member := range f.Fields {
		if sources[m] < 0 {
			return nil
		}
		if kernels[m] = compile(member.Element(), element.Field(sources[m]).Type, finite); kernels[m] == nil {
			return nil
		}
	}
	return byRow(func(dst *column, src arrow.Array, i int) error {
		elements, start, end := listAt(src, i)
		for e := start; e < end; e++ {
			if elements.IsNull(e) {
				return fmt.Errorf("element %d: got null, want a struct", e-start)
			}
		}
		for m, k := range kernels {
			member := elements.(*array.Struct).Field(sources[m])
			if err := appendArray(k, dst.members[m], member, start, end); err != nil {
				return fmt.Errorf("%q: %w", f.Fields[m].Name, err)
			}
		}
		return nil
	})
}
