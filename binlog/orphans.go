package binlog

import (
	"slices"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// withoutOrphans leaves out the files that a node uploaded but never recorded, whose rows it then wrote again.
//
// A batch takes consecutive log IDs, one per folder, and its files agree on rows and timestamps. Whatever does not form
// such a batch is an orphan. Of two batches that share a row ID, the later is the replay that Milvus recorded.
// The caller checks what is left against Milvus's row count.
func (s *segmentResolver) withoutOrphans() (map[int64][]logFile, error) {
	batches, err := s.wholeBatches()
	if err != nil {
		return nil, err
	}
	kept, seen := map[int64][]logFile{}, map[int64]struct{}{}
	for _, batch := range batches {
		var ids []int64
		replayed := false
		err := s.eachInt64(s.ctx, batch[schema.RowIDField].File, rowIDColumn, func(id int64) {
			_, again := seen[id]
			ids, replayed = append(ids, id), replayed || again
		})
		if err != nil {
			return nil, err
		}
		if replayed {
			continue
		}
		for _, id := range ids {
			seen[id] = struct{}{}
		}
		for folder, l := range batch {
			kept[folder] = slices.Insert(kept[folder], 0, l)
		}
	}
	return kept, nil
}

// wholeBatches returns the batches that have a file in every folder, the latest first.
func (s *segmentResolver) wholeBatches() ([]map[int64]logFile, error) {
	if s.folders[schema.RowIDField] == nil {
		return nil, nil
	}
	var logs []logFile
	folderOf := map[string]int64{}
	for folder, list := range s.folders {
		for _, l := range list {
			logs, folderOf[l.Key] = append(logs, l), folder
		}
	}
	slices.SortFunc(logs, byLogID)
	var batches []map[int64]logFile
	for width, end := len(s.folders), len(logs); end >= width; end-- {
		run, batch := logs[end-width:end], map[int64]logFile{}
		for _, l := range run {
			batch[folderOf[l.Key]] = l
		}
		if len(batch) < width || run[width-1].id-run[0].id >= int64(width) {
			continue
		}
		summaries, err := s.summarize(run)
		if fault.Is(err, fault.DataLoss) { // on local storage an orphan may be half written
			continue
		}
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(summaries, func(f fileSummary) bool { return !f.sameBatch(summaries[0]) }) {
			batches, end = append(batches, batch), end-width+1
		}
	}
	return batches, nil
}
