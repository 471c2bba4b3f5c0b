package query

import (
	"cmp"
	"context"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/column"
	"milvusflight/internal/fault"
	"milvusflight/internal/filter"
	"milvusflight/internal/pool"
	"milvusflight/internal/schema"
)

// guessedBytes stands for the size of a value whose length varies.
const guessedBytes = 64

// output is the fields to ask Milvus for, and how its reply becomes a record.
type output struct {
	collection *schema.Collection
	asked      []*schema.Field
	placed     bool           // rows need their partitions' names
	where      *filter.Filter // applied here, since Milvus's filters mean something else
	columns    []*schema.Field
	raw        bool
	schema     *arrow.Schema
}

func (q Query) newOutput() (o *output, err error) {
	if err := filter.CheckForMilvus(q.Read.Filter); err != nil {
		return nil, err
	}
	o = &output{collection: q.Collection, raw: q.Read.RawVectors}
	if o.columns, err = q.Collection.Columns(q.Read.Columns); err != nil {
		return nil, err
	}
	o.schema = q.Collection.ArrowSchema(o.columns, o.raw)
	if o.where, err = filter.CompileWhere(q.Collection, q.Read.Where); err != nil {
		return nil, err
	}
	needed := append([]*schema.Field{q.Collection.Key()}, o.columns...)
	if o.where != nil {
		needed = append(needed, o.where.Columns()...)
	}
	o.placed = slices.Contains(needed, schema.PartitionNameColumn)
	if by := q.Collection.PartitionKey(); o.placed && by != nil {
		needed = append(needed, by)
	}
	for _, f := range needed {
		switch {
		case f == schema.PartitionNameColumn || slices.Contains(o.asked, f):
		case slices.Contains(schema.Hidden, f):
			return nil, fault.Unsupported.Errorf("column %q can be read only from storage", f.Name)
		default:
			o.asked = append(o.asked, f)
		}
	}
	return o, nil
}

func (o *output) askedNames() (names []string) {
	for _, f := range o.asked {
		names = append(names, f.Name)
	}
	return names
}

func guessRowBytes(fields []*schema.Field) (bytes int64) {
	for _, f := range fields {
		bytes += int64(cmp.Or(f.Width(), guessedBytes))
	}
	return bytes
}

// page is the rows of one reply, of which runs are wanted.
type page struct {
	data       []*schemapb.FieldData
	keys       []Key
	partitions []string // of each row, if they are needed

	order []int // the rows by key, if they came otherwise
	runs  []column.Run
}

// sort makes the order of rows independent of where pages end, which depends on the columns.
func (p *page) sort() {
	if slices.IsSortedFunc(p.keys, Key.compare) {
		return
	}
	for row := range p.keys {
		p.order = append(p.order, row)
	}
	slices.SortStableFunc(p.order, func(a, b int) int { return p.keys[a].compare(p.keys[b]) })
}

// record converts the rows of a page that pass the predicate. It is nil if none does; if not, the caller releases it.
func (o *output) record(ctx context.Context, alloc memory.Allocator, p page) (arrow.Record, error) {
	rows, kept := len(p.keys), len(p.keys)
	p.runs = []column.Run{{Len: rows}}
	p.sort()
	if o.where != nil && rows > 0 {
		deciding, err := o.arrays(alloc, p, o.where.Columns(), false)
		if err != nil {
			return nil, err
		}
		keep := slices.Repeat([]bool{true}, rows)
		err = o.where.Choose(ctx, deciding, keep)
		pool.ReleaseAll(deciding)
		if err != nil {
			return nil, err
		}
		p.runs, kept = runsOf(keep)
	}
	if kept == 0 {
		return nil, nil
	}
	arrays, err := o.arrays(alloc, p, o.columns, o.raw)
	if err != nil {
		return nil, err
	}
	defer pool.ReleaseAll(arrays)
	return array.NewRecord(o.schema, arrays, int64(kept)), nil
}

func runsOf(keep []bool) (runs []column.Run, kept int) {
	for row, wanted := range keep {
		if !wanted {
			continue
		}
		if kept++; row == 0 || !keep[row-1] {
			runs = append(runs, column.Run{Start: row})
		}
		runs[len(runs)-1].Len++
	}
	return runs, kept
}

// arrays converts some fields of a page. The caller releases the arrays.
func (o *output) arrays(alloc memory.Allocator, p page, fields []*schema.Field, raw bool) ([]arrow.Array, error) {
	var arrays []arrow.Array
	for _, f := range fields {
		a, err := p.array(alloc, f, raw)
		if err != nil {
			pool.ReleaseAll(arrays)
			return nil, fault.Unsupported.Errorf("querying collection %q: %w", o.collection.Name, err)
		}
		arrays = append(arrays, a)
	}
	return arrays, nil
}

func (p page) array(alloc memory.Allocator, f *schema.Field, raw bool) (arrow.Array, error) {
	var values []column.Values
	defer func() { pool.ReleaseAll(values) }()
	for _, leaf := range column.Leaves(f) {
		stored, err := p.stored(f, leaf)
		if err != nil {
			return nil, err
		}
		if p.order != nil {
			stored.Reorder(p.order)
		}
		values = append(values, stored.Take(alloc, len(p.keys), p.runs))
	}
	return column.ToArrow(alloc, f, raw, values...)
}

func (p page) stored(f, leaf *schema.Field) (column.Page, error) {
	if f == schema.PartitionNameColumn {
		names := column.Page{Rows: len(p.partitions)}
		for _, name := range p.partitions {
			names.Append([]byte(name))
		}
		return names, nil
	}
	data := fieldDataOf(p.data, f.Name)
	if leaf != f {
		data = fieldDataOf(data.GetStructArrays().GetFields(), leaf.Name, f.Name+"["+leaf.Name+"]")
	}
	return column.FromFieldData(leaf, data, len(p.keys))
}
