package binlog

import (
	"cmp"
	"context"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/parquet-go"

	"milvusflight/internal/column"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// StandaloneFile is one file read on its own, with no collection's schema to go by.
type StandaloneFile struct {
	Header *Header // nil for a column group of storage v2
	Rows   int64
	Memory int64 // about the most that Read holds
	// Schema is the one column "val", or a column group's own columns, whose types are only what Parquet can tell.
	Schema *arrow.Schema

	file   *file
	alloc  memory.Allocator
	fields []*schema.Field
	raw    bool
}

// OpenStandalone reads a file from bytes that anyone may have made. It retains data until Close.
func OpenStandalone(
	ctx context.Context, alloc memory.Allocator, name string, data *memory.Buffer, raw bool,
) (_ *StandaloneFile, err error) {
	data.Retain()
	f := &file{ctx: ctx, url: name, size: int64(data.Len()), inMemory: data}
	s := &StandaloneFile{file: f, alloc: alloc, raw: raw}
	if err = f.parseMemory(); err == nil {
		s.Memory, err = f.checkAllPageBounds(alloc)
	}
	if err == nil {
		s.Header, s.Rows = f.header, f.rows
		err = s.findSchema()
	}
	if err != nil {
		f.close()
		return nil, f.explain(err)
	}
	return s, nil
}

// Close releases the file's bytes.
func (s *StandaloneFile) Close() { s.file.close() }

func (s *StandaloneFile) findSchema() (err error) {
	defer fault.Internal.Recover(&err, "reading its columns")
	if s.Header != nil && s.Header.Deletes {
		s.Schema = arrow.NewSchema([]arrow.Field{{Name: "val", Type: arrow.BinaryTypes.String, Nullable: true}}, nil)
		return nil
	}
	leaves := s.file.payloads[0].leaves()
	if s.Header != nil {
		leaves = leaves[:1]
	} else {
		s.raw = true
	}
	var columns []arrow.Field
	for _, leaf := range leaves {
		f := &schema.Field{Name: leaf.Path()[0], Type: typeOfLeaf(leaf)}
		if s.Header != nil {
			f.Name, f.Type = "val", s.Header.Type
		}
		if err := s.findShape(f, leaf); err != nil {
			return err
		}
		s.fields = append(s.fields, f)
		columns = append(columns, arrow.Field{Name: f.Name, Type: f.ArrowType(s.raw), Nullable: true})
	}
	s.Schema = arrow.NewSchema(columns, nil)
	return nil
}

// typeOfLeaf picks a type whose raw form shows the column's values as they are stored.
func typeOfLeaf(leaf *parquet.Column) schema.Type {
	kind := leaf.Type().Kind()
	switch {
	case leaf.MaxRepetitionLevel() > 0:
		return schema.ArrayOfVector
	case kind == parquet.FixedLenByteArray:
		return schema.BinaryVector
	case kind == parquet.ByteArray && leaf.Type().String() == parquet.String().Type().String():
		return schema.VarChar
	case kind == parquet.ByteArray:
		return schema.SparseVector
	}
	return scalarTypes[kind]
}

var scalarTypes = map[parquet.Kind]schema.Type{
	parquet.Boolean: schema.Bool,
	parquet.Int32:   schema.Int32,
	parquet.Int64:   schema.Int64,
	parquet.Float:   schema.Float,
	parquet.Double:  schema.Double,
}

// findShape finds the dimension or element type, which no header gives.
func (s *StandaloneFile) findShape(f *schema.Field, leaf *parquet.Column) error {
	switch fixed := leaf.Type().Kind() == parquet.FixedLenByteArray; {
	case f.Type == schema.ArrayOfVector && fixed:
		f.ElementType, f.Dim = schema.BinaryVector, 8*leaf.Type().Length()
	case f.Type == schema.ArrayOfVector:
		f.ElementType, f.Dim = schema.FloatVector, 1
	case f.Type == schema.Array:
		first, err := s.firstValue()
		if err != nil {
			return err
		}
		f.ElementType = column.ElementTypeOf(first)
	case schema.IsDense(f.Type):
		width := leaf.Type().Length()
		if !fixed {
			first, err := s.firstValue()
			if err != nil {
				return err
			}
			width = cmp.Or(len(first), 8) // any width suits a column of nulls
		}
		f.Dim = 8 * width / (&schema.Field{Type: f.Type, Dim: 8}).Width()
	}
	return f.Supported()
}

// firstValue returns the first value of a binlog that is neither null nor empty, or nil.
func (s *StandaloneFile) firstValue() (first []byte, err error) {
	j, err := s.file.joinLeaves(s.alloc, []*schema.Field{{Name: "val", Type: schema.SparseVector}}, true)
	if err != nil {
		return nil, err
	}
	defer j.close()
	for j.next() {
		values := j.window.arrays[0].(*array.Binary)
		for row := range j.window.rows {
			if first = slices.Clone(values.Value(row)); len(first) > 0 {
				return first, nil
			}
		}
		if err := s.file.ctx.Err(); err != nil {
			return nil, err
		}
	}
	return first, j.err
}

// Read gives emit the file's rows. A record lasts for the call, unless emit retains it.
func (s *StandaloneFile) Read(emit func(arrow.Record) error) (err error) {
	defer fault.DataLoss.Recover(&err, "reading "+s.file.url)
	if s.fields == nil {
		return s.readDeletes(emit)
	}
	j, err := s.file.joinLeaves(s.alloc, s.fields, s.raw)
	if err != nil {
		return err
	}
	defer j.close()
	for j.next() {
		if err := j.window.emitAs(s.Schema, emit); err != nil {
			return err
		}
	}
	return j.err
}

func (s *StandaloneFile) readDeletes(emit func(arrow.Record) error) error {
	texts := array.NewStringBuilder(memory.DefaultAllocator)
	defer texts.Release()
	var emitErr error
	flush := func() error {
		a := texts.NewArray()
		defer a.Release()
		emitErr = window{rows: a.Len(), arrays: []arrow.Array{a}}.emitAs(s.Schema, emit)
		return emitErr
	}
	var text []byte
	err := s.file.eachDelete(s.alloc, func(d deletion) error {
		text = d.appendJSON(text[:0])
		if texts.BinaryBuilder.Append(text); texts.DataLen() >= windowBytes {
			return flush()
		}
		return nil
	})
	switch {
	case emitErr != nil:
		return emitErr
	case err != nil || texts.Len() == 0:
		return err
	}
	return flush()
}
