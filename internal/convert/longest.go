package convert

import "milvusflight/internal/fault"

// LongJSON is the longest JSON value of a batch. Milvus, which has the limit, does not say which row was over it.
type LongJSON struct {
	Bytes  int
	row    int64
	column string
	key    string
}

// LongestJSON has no bytes if the batch has no JSON.
func (b *Batch) LongestJSON() LongJSON { return b.longest }

// Refused explains Milvus's refusal of the batch for its length.
func (l LongJSON) Refused(cause error) error {
	return fault.Invalid.Errorf("column %q, row %d%s: got %d bytes of JSON, which is more than Milvus's setting "+
		"common.JSONMaxLength allows (%w)", l.column, l.row, l.key, l.Bytes, cause)
}

// Place makes a refusal of this value a RowError.
func (l LongJSON) Place(refusal error) error { return &RowError{l.row, refusal} }

// longestOfLast finds the longest value of the last rows, and counts its row back from the end, where the last is 1.
func (c *column) longestOfLast(rows int) (back, size int) {
	at := len(c.ends)
	for n := 1; n <= rows; n++ {
		if optional(c.field) && !c.valid[len(c.valid)-n] {
			continue
		}
		if at--; len(c.value(at)) >= size {
			back, size = n, len(c.value(at))
		}
	}
	return back, size
}
