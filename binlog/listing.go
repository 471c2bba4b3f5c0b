package binlog

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"milvusflight/internal/store"
)

// The folders of a root.
const (
	InsertLogs = "insert_log"
	deltaLogs  = "delta_log"
)

// Listing is the files that storage holds for a collection. It says nothing of which segments are live:
// compacted ones linger for hours.
type Listing struct {
	collection int64
	segments   map[int64]*segmentFiles
}

// segmentFiles is the files under one segment ID.
type segmentFiles struct {
	partition int64
	folders   map[int64][]logFile // each in order of log ID, which is the order of writing
	deltas    []logFile
	manifest  bool
}

// logFile is a binlog or deltalog, with the log ID that names it.
type logFile struct {
	File
	id int64
}

func files(logs []logFile) []File {
	out := make([]File, len(logs))
	for i, l := range logs {
		out[i] = l.File
	}
	return out
}

// List lists a collection's files. Ask Milvus for its segments first: in the other order, deletes can be lost to a
// compaction in between.
func (r *Reader) List(ctx context.Context, collection int64) (*Listing, error) {
	return r.ListAround(ctx, collection, nil)
}

// ListAround is List, made sooner by knowing most of the segments that it will find.
func (r *Reader) ListAround(ctx context.Context, collection int64, known []Segment) (*Listing, error) {
	var inserts, deltas []File
	both, ctx := errgroup.WithContext(ctx)
	both.Go(func() (err error) {
		inserts, err = r.listUnderEachRoot(ctx, InsertLogs, collection, cutsAmong(known))
		return err
	})
	both.Go(func() (err error) {
		deltas, err = r.listUnderEachRoot(ctx, deltaLogs, collection, nil)
		return err
	})
	if err := both.Wait(); err != nil {
		return nil, err
	}
	l := &Listing{collection: collection, segments: map[int64]*segmentFiles{}}
	// Keys are read from both ends, since a backup may have one more level after the partition.
	for _, object := range inserts {
		switch ids, stop := numbersOf(object.Key); {
		case stop == "" && len(ids) >= 4:
			s, folder := l.add(ids[0], ids[len(ids)-3]), ids[len(ids)-2]
			s.folders[folder] = append(s.folders[folder], logFile{object, ids[len(ids)-1]})
		case (stop == "_metadata" || stop == "_data") && len(ids) >= 2:
			l.add(ids[0], ids[len(ids)-1]).manifest = true
		}
	}
	for _, object := range deltas {
		if ids, stop := numbersOf(object.Key); stop == "" && len(ids) >= 3 {
			s := l.add(ids[0], ids[len(ids)-2])
			s.deltas = append(s.deltas, logFile{object, ids[len(ids)-1]})
		}
	}
	for _, s := range l.segments {
		slices.SortFunc(s.deltas, byLogID)
		for _, logs := range s.folders {
			slices.SortFunc(logs, byLogID)
		}
	}
	return l, nil
}

// cutsAmong divides segments into stretches that each take a page or more to list.
func cutsAmong(segments []Segment) (cuts []string) {
	const fewestSegments, mostStretches = 250, 8
	var folders []string
	for _, s := range segments {
		folders = append(folders, fmt.Sprintf("%d/%d", s.Partition, s.ID))
	}
	slices.Sort(folders)
	stretches := min(len(folders)/fewestSegments, mostStretches)
	for i := 1; i < stretches; i++ {
		cuts = append(cuts, folders[i*len(folders)/stretches])
	}
	return cuts
}

func (r *Reader) listUnderEachRoot(
	ctx context.Context,
	kind string,
	collection int64,
	cuts []string,
) (all []File, err error) {
	for _, root := range append([]string{""}, r.nestedRoots...) {
		found, err := store.ListCut(ctx, r.store, path.Join(root, kind, strconv.FormatInt(collection, 10)), cuts)
		if err != nil {
			return nil, err
		}
		all = append(all, found...)
	}
	return all, nil
}

func byLogID(a, b logFile) int { return cmp.Compare(a.id, b.id) }

// numbersOf returns the IDs that follow the collection's in a key, and the first name that is not one.
func numbersOf(key string) (ids []int64, stop string) {
	names := strings.Split(key, "/")
	kind := slices.IndexFunc(names, func(name string) bool { return name == InsertLogs || name == deltaLogs })
	for _, name := range names[kind+2:] {
		id, err := strconv.ParseInt(name, 10, 64)
		if err != nil {
			return ids, cmp.Or(name, "/")
		}
		ids = append(ids, id)
	}
	return ids, ""
}

func (l *Listing) add(partition, segment int64) *segmentFiles {
	if l.segments[segment] == nil {
		l.segments[segment] = &segmentFiles{partition: partition, folders: map[int64][]logFile{}}
	}
	return l.segments[segment]
}

func (l *Listing) of(segment int64) *segmentFiles {
	return cmp.Or(l.segments[segment], &segmentFiles{})
}

// Logs returns the log IDs of the files that a segment has now.
func (l *Listing) Logs(segment int64) *Logs {
	logs := &Logs{Inserts: map[int64][]int64{}, Deltas: logIDs(l.of(segment).deltas)}
	for folder, found := range l.of(segment).folders {
		logs.Inserts[folder] = logIDs(found)
	}
	return logs
}

func logIDs(logs []logFile) (ids []int64) {
	for _, l := range logs {
		ids = append(ids, l.id)
	}
	return ids
}

// StoredSegment is what storage holds under one segment ID.
type StoredSegment struct {
	ID, Partition int64
	Rows, Deletes bool
}

// Segment says what storage holds for a segment.
func (l *Listing) Segment(id int64) StoredSegment {
	s := l.of(id)
	hasRows := len(s.folders) > 0 || s.manifest
	return StoredSegment{ID: id, Partition: s.partition, Rows: hasRows, Deletes: len(s.deltas) > 0}
}

// Segments lists every segment that has files, live or not.
func (l *Listing) Segments() []StoredSegment {
	var found []StoredSegment
	for _, id := range slices.Sorted(maps.Keys(l.segments)) {
		found = append(found, l.Segment(id))
	}
	return found
}
