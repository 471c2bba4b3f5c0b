package schema

import "github.com/apache/arrow/go/v15/arrow"

// ArrowType is the type that a read gives a supported field. With raw, a vector is its stored bytes.
func (f *Field) ArrowType(raw bool) arrow.DataType {
	info := typeTable[f.Type]
	switch {
	case f.Type == BinaryVector, info.dense && raw:
		return &arrow.FixedSizeBinaryType{ByteWidth: f.Width()}
	case info.dense:
		return arrow.FixedSizeListOf(int32(f.Dim), info.arrow)
	case f.Type == SparseVector && raw:
		return arrow.BinaryTypes.Binary
	case f.Type == Array, f.Type == ArrayOfVector:
		return arrow.ListOf(f.Element().ArrowType(raw))
	case f.Type == StructArray:
		members := make([]arrow.Field, len(f.Fields))
		for i, sub := range f.Fields {
			members[i] = arrow.Field{Name: sub.Name, Type: sub.Element().ArrowType(raw), Nullable: true}
		}
		return arrow.ListOf(arrow.StructOf(members...))
	}
	return info.arrow
}

// ArrowField describes a supported field in Arrow, with the metadata from which it can be made again.
func (f *Field) ArrowField(raw bool) arrow.Field {
	return f.arrowField(raw, f.metadata())
}

func (f *Field) arrowField(raw bool, metadata map[string]string) arrow.Field {
	return arrow.Field{
		Name:     f.Name,
		Type:     f.ArrowType(raw),
		Nullable: f.Nullable,
		Metadata: arrow.MetadataFrom(metadata),
	}
}

// ArrowSchema is the schema of a read of these fields.
// The collection's own settings ride on its key, since Spark keeps only field metadata.
func (c *Collection) ArrowSchema(fields []*Field, raw bool) *arrow.Schema {
	out := make([]arrow.Field, len(fields))
	for i, f := range fields {
		metadata := f.metadata()
		if f.PrimaryKey {
			metadata[keyCollection] = c.settingsJSON()
		}
		out[i] = f.arrowField(raw, metadata)
	}
	return arrow.NewSchema(out, nil)
}
