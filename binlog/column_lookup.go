package binlog

import (
	"fmt"

	"github.com/parquet-go/parquet-go"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// cursorOfField finds a field in the file, and checks that it is stored as its type demands.
func (r *chunkReader) cursorOfField(f *schema.Field) (*cursor, error) {
	top := r.payloads[0].Root().Columns()[0]
	if r.header == nil {
		top = r.payloads[0].columnOfField(f.ID)
		if top == nil || f.Dynamic && top.Name() != schema.MetaName {
			return nil, fault.DataLoss.Errorf("%s has no column for field %q (ID %d)", r.url, f.Name, f.ID)
		}
	} else if stored := r.header.Type; stored != f.Type && !(schema.IsString(stored) && schema.IsString(f.Type)) {
		return nil, fault.DataLoss.Errorf("%s holds %s values, but field %q is a %s", r.url, stored, f.Name, f.Type)
	}
	leaves := appendLeaves(nil, top)
	if len(leaves) != 1 {
		return nil, fault.Unsupported.Errorf("%s stores field %q in %d columns, which is not supported",
			r.url, f.Name, len(leaves))
	}
	return r.cursorOfLeaf(leaves[0].Index(), f)
}

func (r *chunkReader) cursorOfLeaf(index int, f *schema.Field) (*cursor, error) {
	for _, in := range r.payloads {
		if leaves := in.leaves(); index >= len(leaves) || !storesAs(leaves[index], f) {
			return nil, fault.DataLoss.Errorf("%s does not store field %q as a %s: its columns are %s",
				r.url, f.Name, describeType(f), describeLeaves(leaves))
		}
	}
	return &cursor{chunks: r, leaf: index}, nil
}

var physicalTypes = map[schema.Type]parquet.Kind{
	schema.Bool: parquet.Boolean,
	schema.Int8: parquet.Int32, schema.Int16: parquet.Int32, schema.Int32: parquet.Int32,
	schema.Int64: parquet.Int64, schema.Timestamptz: parquet.Int64,
	schema.Float: parquet.Float, schema.Double: parquet.Double,
}

func storesAs(leaf *parquet.Column, f *schema.Field) bool {
	kind := leaf.Type().Kind()
	switch {
	case leaf.MaxRepetitionLevel() > 0:
		floats := f.Type == schema.FloatVector || f.ElementType == schema.FloatVector
		vectors := f.Type == schema.ArrayOfVector || schema.IsDense(f.Type)
		elementFits := kind == parquet.FixedLenByteArray || kind == parquet.Float && floats
		return leaf.MaxRepetitionLevel() == 1 && vectors && elementFits
	case f.Type == schema.ArrayOfVector:
		return false
	case schema.IsDense(f.Type):
		return kind == parquet.ByteArray || kind == parquet.FixedLenByteArray && leaf.Type().Length() == f.Width()
	case f.Width() > 0:
		return kind == physicalTypes[f.Type]
	}
	return kind == parquet.ByteArray
}

func describeType(f *schema.Field) string {
	if f.Dim > 0 {
		return fmt.Sprintf("%s of dimension %d", f.Type, f.Dim)
	}
	return f.Type.String()
}

func describeLeaves(leaves []*parquet.Column) []string {
	var types []string
	for _, leaf := range leaves {
		types = append(types, leaf.Type().String())
	}
	return types
}
