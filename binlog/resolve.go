package binlog

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// segmentResolver works out one segment's batches.
type segmentResolver struct {
	*Reader
	Segment
	ctx         context.Context
	requests    *semaphore.Weighted
	listing     *Listing
	key         *schema.Field
	addedFields bool

	folders    map[int64][]logFile
	packed     bool
	mu         sync.Mutex
	summarized map[string]fileSummary
}

func (s *segmentResolver) url() string {
	for _, logs := range s.listing.of(s.ID).folders {
		return s.store.URL(path.Dir(path.Dir(logs[0].Key)))
	}
	return s.store.URL(fmt.Sprintf("insert_log/%d/%d/%d", s.listing.collection, s.Partition, s.ID))
}

func (s *segmentResolver) resolve(fields []*schema.Field) ([]BatchRange, error) {
	if err := s.findFolders(); err != nil {
		return nil, err
	}
	if s.Rows == 0 && len(s.folders) == 0 {
		return nil, nil
	}
	rowBytes := float64(s.storedBytes()) / float64(max(s.Rows, 1))
	folderOf, counted, err := s.findFields(fields)
	if err != nil {
		return nil, err
	}
	summaries, err := s.summarize(s.folders[counted])
	if err != nil {
		return nil, err
	}
	if mismatch := s.checkCounts(folderOf, counted, summaries); mismatch != nil {
		if s.folders, err = s.withoutOrphans(); err != nil {
			return nil, err
		}
		if summaries, err = s.summarize(s.folders[counted]); err != nil {
			return nil, err
		}
		if s.checkCounts(folderOf, counted, summaries) != nil {
			return nil, mismatch
		}
	}
	var ranges []BatchRange
	for k, batch := range summaries {
		whole := BatchRange{
			Segment: s.ID, Partition: s.Partition, Rows: batch.rows, To: batch.rows,
			Files: map[int64]File{}, newest: batch.last, weight: int64(rowBytes * float64(batch.rows)),
		}
		for field, folder := range folderOf {
			whole.Files[field.ID] = s.folders[folder][k].File
		}
		if whole.Rows > 0 {
			ranges = append(ranges, whole)
		}
	}
	return ranges, nil
}

func (s *segmentResolver) storedBytes() (total int64) {
	for _, logs := range s.folders {
		for _, l := range logs {
			total += l.Size
		}
	}
	return total
}

func (s *segmentResolver) findFolders() error {
	found := s.listing.of(s.ID)
	switch {
	case found.manifest || s.StorageVersion > 2:
		return fault.Unsupported.Errorf("segment %d at %s has a manifest layout (storage v3), which is not supported",
			s.ID, s.url())
	case len(found.folders) == 0 && s.Rows > 0:
		return fault.DataLoss.Errorf("segment %d has %d rows, but there are no binlogs under %s: "+
			"check that the storage settings name Milvus's own bucket and root path", s.ID, s.Rows, s.url())
	case s.Recorded == nil:
		s.folders = found.folders
		return nil
	}
	s.folders = map[int64][]logFile{}
	for folder, ids := range s.Recorded.Inserts {
		for _, id := range ids {
			i, ok := slices.BinarySearchFunc(found.folders[folder], logFile{id: id}, byLogID)
			if !ok {
				return fault.DataLoss.Errorf("binlog %s/%d/%d is missing from storage", s.url(), folder, id)
			}
			s.folders[folder] = append(s.folders[folder], found.folders[folder][i])
		}
	}
	return nil
}

// checkCounts says why the files cannot be the segment's. Each file's own row count is checked when it is read.
func (s *segmentResolver) checkCounts(folderOf map[*schema.Field]int64, counted int64, summaries []fileSummary) error {
	var rows int64
	for _, batch := range summaries {
		rows += batch.rows
	}
	if rows != s.Rows {
		return fault.DataLoss.Errorf("Milvus counts %d rows in segment %d, but the %d binlogs under %s/%d hold %d",
			s.Rows, s.ID, len(summaries), s.url(), counted, rows)
	}
	for field, folder := range folderOf {
		if n := len(s.folders[folder]); n != len(summaries) {
			return fault.DataLoss.Errorf(
				"segment %d was written in %d batches, but column %q has %d binlogs under %s/%d",
				s.ID, len(summaries), field.Name, n, s.url(), folder)
		}
	}
	return nil
}

// summarize reads the headers and footers of files, each at most once.
func (s *segmentResolver) summarize(logs []logFile) ([]fileSummary, error) {
	summaries := make([]fileSummary, len(logs))
	group, ctx := errgroup.WithContext(s.ctx)
	for i, l := range logs {
		s.mu.Lock()
		known, ok := s.summarized[l.Key]
		s.mu.Unlock()
		if summaries[i] = known; ok {
			continue
		}
		held := max(min(l.Size, wholeFileBytes), planBytes/planRequests)
		if err := s.requests.Acquire(ctx, held); err != nil {
			return nil, cmp.Or(group.Wait(), err)
		}
		group.Go(func() error {
			defer s.requests.Release(held)
			f, err := s.openFile(ctx, l.File, false)
			if err != nil {
				return err
			}
			defer f.close()
			summaries[i] = f.summary()
			s.mu.Lock()
			defer s.mu.Unlock()
			if s.summarized == nil {
				s.summarized = map[string]fileSummary{}
			}
			s.summarized[l.Key] = summaries[i]
			return nil
		})
	}
	return summaries, group.Wait()
}
