package convert

import (
	"cmp"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// Batch is checked rows in Milvus's types. Its buffers come from an allocator, and Reset gives them back.
type Batch struct {
	plan    *Plan
	columns []*column // one for each of the plan's inputs
	rows    int
	longest LongJSON
}

// NewBatch returns an empty batch.
func (p *Plan) NewBatch(alloc memory.Allocator) *Batch {
	b := &Batch{plan: p}
	for _, in := range p.inputs {
		b.columns = append(b.columns, newColumn(in.field, alloc))
	}
	return b
}

// Rows is the number of rows.
func (b *Batch) Rows() int { return b.rows }

func (b *Batch) walk(visit func(*column)) {
	for _, c := range b.columns {
		c.walk(visit)
	}
}

// Reset empties the batch and frees its buffers.
func (b *Batch) Reset() {
	b.walk((*column).reset)
	b.rows, b.longest = 0, LongJSON{}
}

// Detach copies what the batch borrows from records, which may then be released.
func (b *Batch) Detach() {
	b.walk(func(c *column) {
		if c.owned == nil && len(c.data) > 0 {
			c.grow(0)
		}
	})
}

// Slice returns a copy of rows lo to hi, which the caller resets.
func (b *Batch) Slice(lo, hi int) *Batch {
	keep := make([]bool, hi)
	for row := lo; row < hi; row++ {
		keep[row] = true
	}
	return b.choose(keep)
}

// choose copies some rows into a new batch.
func (b *Batch) choose(keep []bool) *Batch {
	chosen := &Batch{plan: b.plan, longest: b.longest}
	for _, src := range b.columns {
		dst, at := newColumn(src.field, src.alloc), 0
		for row, kept := range keep {
			valid := !optional(src.field) || src.valid[row]
			if kept {
				dst.mark(valid, 1)
			}
			if kept && valid {
				dst.copyValues(src, at, at+1)
			}
			if valid {
				at++
			}
		}
		chosen.columns = append(chosen.columns, dst)
	}
	for _, kept := range keep {
		if kept {
			chosen.rows++
		}
	}
	return chosen
}

// RowError is a value that was refused. It lets a reader of files say where the row came from.
type RowError struct {
	Row int64 // in its stream, from 0
	error
}

func (e *RowError) Unwrap() error { return e.error }

// Append converts rows lo to hi of rec, whose first row is row number base of its stream.
// The batch may borrow rec's memory until Detach or Reset. After an error it is good only for Reset.
func (b *Batch) Append(rec arrow.Record, lo, hi int, base int64) error {
	for i, in := range b.plan.inputs {
		dst, name := b.columns[i], in.field.Name
		var err error
		switch {
		case in.field.Dynamic:
			name, err = b.plan.meta.append(dst, rec, lo, hi)
		case in.source < 0:
			for row := lo; row < hi && err == nil; row++ {
				err = appendNull(dst, row)
			}
		default:
			name, err = rec.ColumnName(in.source), runs(in.kernel, dst, rec.Column(in.source), lo, hi, appendNull)
		}
		if err != nil {
			row := indexOf(err)
			streamRow, key := base+int64(row), b.plan.whichKey(rec, row, i)
			return &RowError{streamRow, fault.Invalid.Errorf(
				"column %q, row %d%s: %w (field %q of collection %q is %s)",
				name, streamRow, key, err, in.field.Name, b.plan.collection.Name, Describe(in.field))}
		}
		if in.field.Type != schema.JSON {
			continue
		}
		if back, size := dst.longestOfLast(hi - lo); size > b.longest.Bytes {
			row := hi - back
			b.longest = LongJSON{size, base + int64(row), cmp.Or(name, in.field.Name), b.plan.whichKey(rec, row, i)}
		}
	}
	b.rows += hi - lo
	return nil
}

// whichKey helps to find a row, since its number within one task's stream says little.
func (p *Plan) whichKey(rec arrow.Record, row, failed int) string {
	if p.key < 0 || p.key == failed {
		return ""
	}
	in := p.inputs[p.key]
	if text := keyText(rec.Column(in.source), row); text != "" {
		return fmt.Sprintf(" (%s %s)", in.field.Name, text)
	}
	return ""
}

// mark records whether the next n rows have values.
func (c *column) mark(valid bool, n int) {
	if optional(c.field) {
		for range n {
			c.valid = append(c.valid, valid)
		}
	}
}

func appendNull(dst *column, at int) error {
	switch f := dst.field; {
	case f.PrimaryKey:
		return bad(at, "got null, and a primary key must have a value")
	case !optional(f):
		return bad(at, `got null, and the field is neither nullable ("nullable" of "create") nor has a default`)
	}
	dst.mark(appendDefault(dst), 1)
	return nil
}

// appendDefault does for single rows what Milvus before 2.5 does only for whole columns.
// It leaves the defaults of newer types to the servers that have them.
func appendDefault(dst *column) bool {
	f := dst.field
	switch v := f.Default.GetData(); {
	case v == nil:
		return false
	case f.Type == schema.Bool:
		dst.grow(1)[0] = 0
		if f.Default.GetBoolData() {
			dst.data[len(dst.data)-1] = 1
		}
	case f.Type == schema.Int64:
		extend[int64](dst, 1)[0] = f.Default.GetLongData()
	case schema.IsInteger(f.Type):
		extend[int32](dst, 1)[0] = f.Default.GetIntData()
	case f.Type == schema.Float:
		extend[float32](dst, 1)[0] = f.Default.GetFloatData()
	case f.Type == schema.Double:
		extend[float64](dst, 1)[0] = f.Default.GetDoubleData()
	default:
		text, ok := v.(*schemapb.ValueField_StringData)
		if !ok || !schema.IsString(f.Type) {
			return false
		}
		dst.add([]byte(text.StringData))
	}
	return true
}
