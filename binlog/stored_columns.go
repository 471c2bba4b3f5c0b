package binlog

import (
	"context"
	"slices"

	"milvusflight/internal/schema"
)

// StoredColumn is what a file says of a field. Storage v1 gives its type, and storage v2 its name.
type StoredColumn struct {
	Name string
	Type schema.Type
}

// StoredColumns describes those of the fields that a segment has files for, by ID. It needs no schema, so it also
// finds fields that were dropped.
func (r *Reader) StoredColumns(
	ctx context.Context, l *Listing, segment int64, fields []int64,
) (map[int64]StoredColumn, error) {
	found := map[int64]StoredColumn{}
	for folder, logs := range l.of(segment).folders {
		if shared := folder < schema.FirstUserID; !shared && !slices.Contains(fields, folder) {
			continue
		}
		f, err := r.openFile(ctx, logs[0].File, false)
		if err != nil {
			return nil, err
		}
		if f.header != nil {
			found[folder] = StoredColumn{Type: f.header.Type}
		} else {
			for _, top := range f.payloads[0].Root().Columns() {
				found[int64(top.ID())] = StoredColumn{Name: top.Name()}
			}
		}
		f.close()
	}
	return found, nil
}
