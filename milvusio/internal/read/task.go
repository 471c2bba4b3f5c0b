package read

import (
	"context"

	"milvusflight/binlog"
	"milvusflight/internal/filter"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/query"
)

// Task is one endpoint's share of a read. As JSON it is a ticket's content, and so holds no secret.
type Task struct {
	ID         string             `json:"id"`
	Read       protocol.Read      `json:"read"`
	Collection *schema.Collection `json:"collection"`
	Milvus     string             `json:"milvus,omitempty"` // its release, which decides what an expression means
	Snapshot   uint64             `json:"snapshot,omitempty"`
	Expired    uint64             `json:"expired,omitempty"`
	Part       *binlog.Part       `json:"part,omitempty"` // on the storage path
	Keys       *query.Range       `json:"keys,omitempty"` // on the query path

	// The names of partitions, if the read uses that column: on storage by ID, and for Query those of all.
	PartitionsByID map[int64]string `json:"partitions_by_id,omitempty"`
	PartitionNames []string         `json:"partition_names,omitempty"`
}

// scan is the task as the storage path takes it.
func (t *Task) scan(ctx context.Context) (*binlog.Scan, error) {
	columns, err := t.Collection.Columns(t.Read.Columns)
	if err != nil {
		return nil, err
	}
	scan := &binlog.Scan{
		ID: t.ID, Key: t.Collection.Key(), Snapshot: t.Snapshot, Expired: t.Expired,
		PartitionNames: t.PartitionsByID,
		Columns:        columns, Raw: t.Read.RawVectors, Schema: t.Collection.ArrowSchema(columns, t.Read.RawVectors),
	}
	compiled, err := filter.Compile(ctx, t.Collection, t.Read.Filter, t.dialect(), t.Read.Where)
	if compiled != nil {
		scan.Chooser = compiled
	}
	return scan, err
}

func (t *Task) dialect() filter.Dialect {
	return filter.Dialect{Milvus: release.Parse(t.Milvus), Backup: t.Read.Backup != ""}
}

// queryOf is a task as the query path takes it.
func (r *Reader) queryOf(t Task) query.Query {
	read := t.Read
	read.Filter = filter.BracketRanges(read.Filter)
	return query.Query{
		Milvus: r.Milvus, Catalog: r.Catalog, Release: release.Parse(t.Milvus),
		Collection: t.Collection, Read: read, Snapshot: t.Snapshot, PartitionNames: t.PartitionNames,
	}
}
