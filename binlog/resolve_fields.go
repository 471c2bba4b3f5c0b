package binlog

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"milvusflight/internal/column"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// findFields gives the folder of each field that the segment has, and the folder by whose files rows are counted.
func (s *segmentResolver) findFields(
	fields []*schema.Field,
) (folderOf map[*schema.Field]int64, counted int64, err error) {
	where, promised, err := s.storedFields()
	if err != nil {
		return nil, 0, err
	}
	newest := slices.Max(append(slices.Collect(maps.Keys(where)), 0))
	folderOf = map[*schema.Field]int64{}
	for _, f := range append([]*schema.Field{schema.TimestampColumn}, fields...) {
		folder, ok := where[f.ID]
		// A field that was added later has a higher ID than any stored. Otherwise its files are lost, not null.
		addable := (s.addedFields || s.packed) && (f.Nullable || f.Dynamic)
		addedLater := addable && f.ID > newest && !promised[f.ID]
		if !ok && !addedLater {
			return nil, 0, fault.DataLoss.Errorf("segment %d has no binlogs for column %q (field %d) under %s",
				s.ID, f.Name, f.ID, s.url())
		}
		if !ok { // a default that cannot be read must show while the query path can still be taken
			if _, err := column.Absent(f); err != nil {
				return nil, 0, err
			}
		}
		if ok && slices.Contains(fields, f) {
			folderOf[f] = folder
		}
	}
	return folderOf, where[schema.TimestampField], nil
}

// storedFields maps field IDs to folders. promised has the fields that a column group's footer says were written.
func (s *segmentResolver) storedFields() (where map[int64]int64, promised map[int64]bool, err error) {
	where, promised = map[int64]int64{}, map[int64]bool{}
	var shared []int64
	var firsts []logFile
	for _, folder := range slices.Sorted(maps.Keys(s.folders)) {
		if where[folder] = folder; folder < schema.FirstUserID {
			shared, firsts = append(shared, folder), append(firsts, s.folders[folder][0])
		}
	}
	// In storage v2 the key never has a folder of its own. The files have the last word: old backups give no version.
	if s.StorageVersion == 0 && s.folders[s.key.ID] != nil {
		return where, promised, nil
	}
	summaries, err := s.summarize(firsts)
	if err != nil || len(summaries) == 0 || !summaries[0].packed {
		return where, promised, err
	}
	// A group of 100 or more is that one field, so its files, which may be vectors, need not be touched.
	s.packed = true
	for _, folder := range shared {
		delete(where, folder)
	}
	for i, group := range summaries {
		for _, id := range group.fields {
			where[id] = shared[i]
		}
		for _, text := range strings.FieldsFunc(group.batchFields, func(r rune) bool { return r == ',' || r == ';' }) {
			if id, err := strconv.ParseInt(text, 10, 64); err == nil {
				promised[id] = true
			}
		}
	}
	return where, promised, nil
}
