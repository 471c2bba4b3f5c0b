package binlog

import (
	"context"

	"milvusflight/internal/schema"
)

var rowIDColumn = &schema.Field{ID: schema.RowIDField, Name: "RowID", Type: schema.Int64}

// eachInt64 visits the row IDs or the timestamps in a file.
func (r *Reader) eachInt64(ctx context.Context, object File, field *schema.Field, visit func(int64)) error {
	f, err := r.openFile(ctx, object, true)
	if err != nil {
		return err
	}
	defer f.close()
	j := newJoin(r.alloc, []*schema.Field{field}, false, 0, f.rows)
	defer j.close()
	c, err := j.chunksOf(f).cursorOfField(field)
	if err != nil {
		return err
	}
	j.cursors[0] = []*cursor{c}
	for j.next() {
		for _, value := range int64s(j.window.arrays[0]) {
			visit(value)
		}
	}
	return j.err
}

// systemFiles returns a segment's files of row IDs or timestamps. In storage v2 both are in group 0.
func (l *Listing) systemFiles(segment int64, field, key *schema.Field) []logFile {
	folders := l.of(segment).folders
	if folders[key.ID] == nil {
		return folders[0]
	}
	return folders[field.ID]
}
