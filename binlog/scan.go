package binlog

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/column"
	"milvusflight/internal/schema"
)

// Filter chooses rows by their values.
type Filter interface {
	Columns() []*schema.Field
	// Apply clears keep for the rows that fail. The arrays are those of Columns, not raw.
	Apply(columns []arrow.Array, keep []bool)
}

// Chooser is a Filter that can fail, and stops when its context ends.
type Chooser interface {
	Columns() []*schema.Field
	Choose(ctx context.Context, columns []arrow.Array, keep []bool) error
}

type filterAsChooser struct{ Filter }

func (f filterAsChooser) Choose(_ context.Context, columns []arrow.Array, keep []bool) error {
	f.Apply(columns, keep)
	return nil
}

// Scan says which rows and columns a read gives.
type Scan struct {
	ID       string // the same for all parts of one read, and for no other
	Key      *schema.Field
	Columns  []*schema.Field
	Schema   *arrow.Schema // of Columns
	Raw      bool
	Filter   Filter // or nil
	Snapshot uint64 // later rows and deletes do not count; 0 takes all that are stored
	Expired  uint64 // rows up to this timestamp have outlived the collection's TTL

	Chooser Chooser // or nil; takes the place of Filter

	PartitionNames map[int64]string // by ID, if the scan uses that column
}

// Uses reports whether the scan gives a column, or chooses rows by it.
func (s *Scan) Uses(f *schema.Field) bool {
	chooser := s.chooser()
	return slices.Contains(s.Columns, f) || chooser != nil && slices.Contains(chooser.Columns(), f)
}

func (s *Scan) chooser() Chooser {
	if s.Chooser == nil && s.Filter != nil {
		return filterAsChooser{s.Filter}
	}
	return s.Chooser
}

// decidingFields lists the columns that decide whether a row is wanted.
func (s *Scan) decidingFields(deletes bool) []*schema.Field {
	var fields []*schema.Field
	if deletes || s.limitsTime() {
		fields = append(fields, schema.TimestampColumn)
	}
	if deletes {
		fields = append(fields, s.Key)
	}
	if chooser := s.chooser(); chooser != nil {
		fields = append(fields, chooser.Columns()...)
	}
	return fields
}

// storedFields lists every field whose files the scan may need.
func (s *Scan) storedFields(deletes bool) []*schema.Field {
	var leaves []*schema.Field
	for _, f := range slices.Concat(s.Columns, s.decidingFields(deletes)) {
		for _, leaf := range column.Leaves(f) {
			if leaf.ID >= 0 {
				leaves = append(leaves, leaf)
			}
		}
	}
	return leaves
}

// markWanted sets keep for each row that the scan gives. The arrays are those of decidingFields.
func (s *Scan) markWanted(ctx context.Context, deciding []arrow.Array, deleted []*deleteSet, keep []bool) error {
	for row := range keep {
		keep[row] = true
	}
	if s.limitsTime() {
		expired, newest := s.Expired, cmp.Or(s.Snapshot, math.MaxUint64)
		for row, ts := range int64s(deciding[0]) {
			keep[row] = uint64(ts) > expired && uint64(ts) <= newest
		}
	}
	for _, set := range deleted {
		set.hide(deciding[1], int64s(deciding[0]), keep)
	}
	if chooser := s.chooser(); chooser != nil {
		return chooser.Choose(ctx, deciding[len(deciding)-len(chooser.Columns()):], keep)
	}
	return nil
}

func (s *Scan) limitsTime() bool { return s.Snapshot != 0 || s.Expired != 0 }
