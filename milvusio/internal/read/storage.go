package read

import (
	"context"

	"milvusflight/binlog"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
	"milvusflight/milvusio/internal/segments"
)

// PlannedSegment is a segment and the files that a read fetches from it.
type PlannedSegment struct {
	ID          int64         `json:"id"`
	Partition   int64         `json:"partition_id"`
	Rows        int64         `json:"stored_rows"`
	DeletesOnly bool          `json:"deletes_only"`
	Files       []PlannedFile `json:"files"`
}

// PlannedFile is a file in storage.
type PlannedFile struct {
	URL   string `json:"url"`
	Bytes int64  `json:"bytes"`
}

// findSegments is a source of a live collection's segments.
type findSegments func(context.Context, segments.Request) (*segments.Plan, error)

func (r *Reader) planStorage(ctx context.Context, task Task, find findSegments) (*Plan, error) {
	root, err := r.rootOf(task.Read)
	if err != nil {
		return nil, err
	}
	request, err := r.requestOf(ctx, task, root)
	if err != nil {
		return nil, err
	}
	if r.Folder != "" {
		nested, err := r.Folder.NestedRoots(binlog.InsertLogs)
		if err != nil {
			return nil, err
		}
		request.Files = request.Files.WithNestedRoots(nested)
	}
	if task.Read.Consistency == protocol.Strong { // storage that is out of reach is not worth a flush
		if _, err := root.List(ctx, binlog.InsertLogs+"/0"); err != nil {
			return nil, err
		}
	}
	found, err := find(ctx, request)
	if err != nil {
		return nil, err
	}
	return cut(task, request.Scan, found, root), nil
}

func (r *Reader) planBackup(ctx context.Context, task Task) (*Plan, error) {
	backup, err := r.openBackup(ctx, task.Read)
	if err != nil {
		return nil, err
	}
	root, err := r.rootOf(task.Read)
	if err != nil {
		return nil, err
	}
	task.Collection, task.Milvus = backup.Collection, backup.MilvusVersion
	request, err := r.requestOf(ctx, task, root)
	if err != nil {
		return nil, err
	}
	found, err := segments.PlanBackup(ctx, backup, request)
	if err != nil {
		return nil, err
	}
	return cut(task, request.Scan, found, root), nil
}

func (r *Reader) requestOf(ctx context.Context, task Task, root store.Reader) (segments.Request, error) {
	scan, err := task.scan(ctx)
	return segments.Request{
		Collection: task.Collection,
		Read:       task.Read,
		Release:    release.Parse(task.Milvus),
		Files:      r.filesOf(task.Read, root),
		Scan:       scan,
	}, err
}

// cut makes a task of each part of the files that were found.
func cut(task Task, scan *binlog.Scan, found *segments.Plan, root store.Reader) *Plan {
	rows, bytes, exact := found.Layout.Size()
	plan := &Plan{
		Schema:   task.shown(scan.Schema),
		Rows:     -1,
		Segments: func() []PlannedSegment { return listFiles(found, root) },
	}
	plan.Report = protocol.Report{
		Method: protocol.MethodStorage, Reason: found.Reason,
		EstimatedRows: rows, EstimatedBytes: max(bytes, rows*fixedRowBytes(scan.Columns)),
	}
	var parts []binlog.Part
	if limit := task.Read.Limit; limit != nil && *limit < rows {
		parts, rows = []binlog.Part{found.Layout.Whole()}, *limit
	} else {
		parts = found.Layout.Split()
	}
	if exact {
		plan.Rows = rows
	}
	if task.Read.Pin {
		plan.Pin = task.newPin()
		plan.Pin.Storage = found.Pin(scan)
	}
	task.Snapshot, task.Expired, task.PartitionNames = scan.Snapshot, scan.Expired, nil
	names := map[int64]string{}
	for name, id := range found.Partitions {
		names[id] = name
	}
	for i := range parts {
		if task.Part = &parts[i]; scan.Uses(schema.PartitionNameColumn) {
			task.PartitionsByID = map[int64]string{}
			for _, batch := range task.Part.Pieces {
				task.PartitionsByID[batch.Partition] = names[batch.Partition]
			}
		}
		plan.Tasks = append(plan.Tasks, task)
	}
	return plan
}

func fixedRowBytes(fields []*schema.Field) (bytes int64) {
	for _, f := range fields {
		bytes += int64(f.Width())
	}
	return bytes
}

func listFiles(found *segments.Plan, root store.Reader) []PlannedSegment {
	filesOf := found.Layout.Files()
	planned := make([]PlannedSegment, len(found.Segments))
	for i, s := range found.Segments {
		files := []PlannedFile{}
		for _, f := range filesOf[s.ID] {
			files = append(files, PlannedFile{URL: root.URL(f.Key), Bytes: f.Size})
		}
		planned[i] = PlannedSegment{
			ID: s.ID, Partition: s.Partition, Rows: s.Rows, DeletesOnly: s.DeletesOnly, Files: files,
		}
	}
	return planned
}
