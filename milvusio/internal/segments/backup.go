package segments

import (
	"context"
	"fmt"

	"milvusflight/binlog"
)

// PlanBackup takes every stored row and delete: a backup's own timestamp is older than some of its rows.
func PlanBackup(ctx context.Context, backup *binlog.Backup, r Request) (*Plan, error) {
	plan, err := r.planKnown(ctx, backup.Segments, backup.Partitions)
	if err == nil {
		plan.Reason = fmt.Sprintf("backup %q has %s", r.Read.Backup, countOf(plan.Segments))
	}
	return plan, err
}
