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

	partitions []string // by row, if a column names them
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
	b.rows, b.longest, b.partitions = 0, LongJSON{}, b.partitions[:0]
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
	rows := make([]int, hi-lo)
	for i := range rows {
		rows[i] = lo + i
	}
	return b.Choose(rows)
}

// Choose returns a copy of some rows, which the caller resets. They name no partition.
func (b *Batch) Choose(rows []int) *Batch {
	chosen := &Batch{plan: b.plan, rows: len(rows), longest: b.longest}
	for _, src := range b.columns {
		dst := newColumn(src.field, src.alloc)
		for _, row := range rows {
			at, valid := src.place(row)
			if dst.mark(valid, 1); valid {
				dst.copyValues(src, at, at+1)
			}
		}
		chosen.columns = append(chosen.columns, dst)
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
	return b.appendPartitions(rec, lo, hi, base)
}

func (b *Batch) appendPartitions(rec arrow.Record, lo, hi int, base int64) (err error) {
	router := &b.plan.router
	if router.source < 0 {
		return nil
	}
	if b.partitions, err = router.append(b.partitions, rec, lo, hi); err == nil {
		return nil
	}
	row := indexOf(err)
	streamRow, key := base+int64(row), b.plan.whichKey(rec, row, -1)
	return &RowError{streamRow, fault.Invalid.Errorf("column %q, row %d%s: %w",
		rec.ColumnName(router.source), streamRow, key, err)}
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
