package segments

import (
	"context"
	"slices"

	"milvusflight/binlog"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// mostSegmentsAsked bounds the search for $meta, which takes a few requests for each segment.
const mostSegmentsAsked = 64

// findMeta settles the ID of $meta where fields have been dropped, so that the description leaves several.
// The files tell which are not $meta. Of several that are, the highest is: dynamic fields can be turned off and on.
func (r Request) findMeta(ctx context.Context, listing *binlog.Listing) error {
	meta, candidates := r.Collection.Meta(), slices.Clone(r.Collection.MetaCandidates)
	stored := slices.DeleteFunc(listing.Segments(), func(s binlog.StoredSegment) bool { return !s.Rows })
	if candidates == nil || !r.Scan.Uses(meta) || len(stored) == 0 {
		return nil
	}
	if half := mostSegmentsAsked / 2; len(stored) > mostSegmentsAsked { // the oldest have what was dropped
		stored = slices.Delete(stored, half, len(stored)-half)
	}
	namedMeta := map[int64]bool{}
	for _, s := range slices.Backward(stored) {
		columns, err := r.Files.StoredColumns(ctx, listing, s.ID, candidates)
		if err != nil && !fault.Is(err, fault.DataLoss) { // a segment that is not read may be half written, or gone
			return err
		}
		candidates = slices.DeleteFunc(candidates, func(id int64) bool {
			column, found := columns[id]
			namedMeta[id] = namedMeta[id] || column.Name == schema.MetaName
			return found && !namedMeta[id] && column.Type != schema.JSON
		})
		if last := len(candidates) - 1; last == 0 || last > 0 && namedMeta[candidates[last]] {
			meta.ID = candidates[last]
			return nil
		}
	}
	return fault.Unsupported.Errorf("collection %q has had fields dropped, and its files do not tell which of the "+
		`fields %d is $meta: to read them, leave $meta out of "columns" and dynamic fields out of the filter`,
		r.Collection.Name, r.Collection.MetaCandidates)
}
