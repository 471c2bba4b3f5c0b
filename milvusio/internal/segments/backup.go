package segments

import (
	"context"
	"fmt"
	"slices"

	"milvusflight/binlog"
	"milvusflight/milvusio/internal/catalog"
)

// PlanBackup takes every stored row and delete: a backup's own timestamp is older than some of its rows.
func PlanBackup(ctx context.Context, backup *binlog.Backup, r Request) (*Plan, error) {
	partitions, err := catalog.Partitions(backup.Partitions).Pick(r.Collection, r.Read.Partitions)
	if err != nil {
		return nil, err
	}
	segments := slices.DeleteFunc(backup.Segments, func(s binlog.Segment) bool {
		return !partitions[s.Partition] && s.Partition != binlog.AllPartitions
	})
	listing, err := r.Files.List(ctx, r.Collection.ID)
	if err != nil {
		return nil, err
	}
	return r.findFiles(ctx, listing, segments, fmt.Sprintf("backup %q has %s", r.Read.Backup, countOf(segments)))
}
