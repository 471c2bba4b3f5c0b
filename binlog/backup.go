package binlog

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
)

const (
	backupCatalogue   = "meta/full_meta.json" // the files beside it leave out some L0 segments
	maxCatalogueBytes = 1 << 30
	// BackupFiles is the folder of a backup that a Reader takes as its root.
	BackupFiles = "binlogs"
)

// Backup is one collection of a milvus-backup folder.
type Backup struct {
	Collection    *schema.Collection
	Partitions    map[string]int64
	Segments      []Segment
	MilvusVersion string
}

// The catalogue is plain Go JSON: enums are numbers, and zero values are left out.
type (
	catalogue struct {
		MilvusVersion string             `json:"milvus_version"`
		Format        string             `json:"format"`
		Collections   []backupCollection `json:"collection_backups"`
	}
	backupCollection struct {
		ID          int64                     `json:"collection_id"`
		Database    string                    `json:"db_name"`
		Name        string                    `json:"collection_name"`
		Shards      int32                     `json:"shards_num"`
		Consistency commonpb.ConsistencyLevel `json:"consistency_level"`
		Properties  []*commonpb.KeyValuePair  `json:"properties"`
		Schema      struct {
			Description string                     `json:"description"`
			Fields      []backupField              `json:"fields"`
			Dynamic     bool                       `json:"enable_dynamic_field"`
			Functions   []*schemapb.FunctionSchema `json:"functions"`
			Structs     []backupField              `json:"struct_array_fields"`
		} `json:"schema"`
		Partitions []struct {
			ID       int64           `json:"partition_id"`
			Name     string          `json:"partition_name"`
			Segments []backupSegment `json:"segment_backups"`
		} `json:"partition_backups"`
		L0 []backupSegment `json:"l0_segments"`
	}
	backupField struct {
		*schemapb.FieldSchema
		Default       json.RawMessage `json:"default_value"` // hides the embedded field, which JSON cannot fill
		DefaultBinary []byte          `json:"default_value_base64"`
		Fields        []backupField   `json:"fields"`
	}
	backupSegment struct {
		ID             int64        `json:"segment_id"`
		Partition      int64        `json:"partition_id"`
		Rows           int64        `json:"num_of_rows"`
		L0             bool         `json:"is_l0"`
		StorageVersion int64        `json:"storage_version"`
		Inserts        []backupLogs `json:"binlogs"`
		Deltas         []backupLogs `json:"deltalogs"`
	}
	backupLogs struct {
		Folder int64 `json:"fieldID"`
		Logs   []struct {
			Path string `json:"log_path"` // in the cluster that was backed up, so only its last name is of use
			ID   int64  `json:"log_id"`
		} `json:"binlogs"`
	}
)

// OpenBackup finds a collection in the backup whose folder is root.
func OpenBackup(ctx context.Context, root store.Reader, database, collection string) (*Backup, error) {
	size, err := root.Size(ctx, backupCatalogue)
	if fault.Is(err, fault.NotFound) {
		return nil, fault.NotFound.Errorf("there is no milvus-backup folder at %s: %w", root.URL(""), err)
	}
	if err != nil {
		return nil, err
	}
	if size > maxCatalogueBytes {
		return nil, fault.Exhausted.Errorf("%s has %d bytes, and the limit is %d",
			root.URL(backupCatalogue), size, maxCatalogueBytes)
	}
	text := make([]byte, size)
	if err := store.ReadAt(ctx, root, backupCatalogue, text, 0); err != nil {
		return nil, err
	}
	backup, err := parseBackup(text, database, collection)
	if err != nil {
		return nil, fmt.Errorf("backup %s: %w", root.URL(""), err)
	}
	return backup, nil
}

func parseBackup(text []byte, database, collection string) (*Backup, error) {
	var c catalogue
	if err := json.Unmarshal(text, &c); err != nil {
		return nil, fault.DataLoss.Errorf("%s is not valid: %w", backupCatalogue, err)
	}
	if c.Format != "" && c.Format != "binlog" {
		return nil, fault.Unsupported.Errorf("it has the format %q, and only backups of binlogs are supported",
			c.Format)
	}
	var names []string
	for _, coll := range c.Collections {
		if coll.Database = cmp.Or(coll.Database, "default"); coll.Database == database && coll.Name == collection {
			return coll.backup(c.MilvusVersion)
		}
		names = append(names, coll.Database+"."+coll.Name)
	}
	return nil, fault.NotFound.Errorf("it has no collection %q in database %q; it has %s",
		collection, database, strings.Join(names, ", "))
}

func (c *backupCollection) backup(milvusVersion string) (*Backup, error) {
	s := &schemapb.CollectionSchema{
		Name:               c.Name,
		Description:        c.Schema.Description,
		EnableDynamicField: c.Schema.Dynamic,
		Functions:          c.Schema.Functions,
	}
	var err error
	if s.Fields, err = fieldSchemas(c.Schema.Fields); err != nil {
		return nil, err
	}
	for _, f := range c.Schema.Structs {
		members, err := fieldSchemas(f.Fields)
		if err != nil {
			return nil, err
		}
		s.StructArrayFields = append(s.StructArrayFields, &schemapb.StructArrayFieldSchema{
			FieldID: f.GetFieldID(), Name: f.GetName(), Description: f.GetDescription(), Fields: members,
		})
	}
	b := &Backup{Partitions: map[string]int64{}, MilvusVersion: milvusVersion}
	b.Collection, err = schema.FromDescription(c.Database, &milvuspb.DescribeCollectionResponse{
		CollectionID: c.ID, Schema: s, ShardsNum: c.Shards, ConsistencyLevel: c.Consistency,
		Properties: c.Properties, NumPartitions: int64(len(c.Partitions)),
	})
	for _, partition := range c.Partitions {
		b.Partitions[partition.Name] = partition.ID
		for _, segment := range partition.Segments {
			b.Segments = append(b.Segments, segment.segment(partition.ID))
		}
	}
	for _, segment := range c.L0 {
		segment.L0 = true
		b.Segments = append(b.Segments, segment.segment(cmp.Or(segment.Partition, AllPartitions)))
	}
	return b, err
}

func fieldSchemas(fields []backupField) ([]*schemapb.FieldSchema, error) {
	var out []*schemapb.FieldSchema
	for _, f := range fields {
		if f.FieldSchema == nil {
			return nil, fault.DataLoss.Errorf("%s has an empty field", backupCatalogue)
		}
		f.DefaultValue = &schemapb.ValueField{}
		if err := proto.Unmarshal(f.DefaultBinary, f.DefaultValue); err != nil {
			return nil, fault.DataLoss.Errorf("the default of field %q is not valid: %w", f.Name, err)
		}
		out = append(out, f.FieldSchema)
	}
	return out, nil
}

func (s backupSegment) segment(partition int64) Segment {
	logs := &Logs{Inserts: map[int64][]int64{}}
	for _, folder := range s.Inserts {
		logs.Inserts[folder.Folder] = folder.ids()
	}
	for _, folder := range s.Deltas {
		logs.Deltas = append(logs.Deltas, folder.ids()...)
	}
	// Backups from before the L0 flag show such a segment only by its lack of rows.
	deletesOnly := s.L0 || len(s.Inserts) == 0 && len(logs.Deltas) > 0 && s.Rows == 0
	return Segment{
		ID: s.ID, Partition: partition, Rows: s.Rows,
		StorageVersion: s.StorageVersion, DeletesOnly: deletesOnly, Recorded: logs,
	}
}

// ids sorts as numbers, since the list may come from a listing, in the order of text.
func (l backupLogs) ids() []int64 {
	var ids []int64
	for _, entry := range l.Logs {
		fromPath, _ := strconv.ParseInt(path.Base(entry.Path), 10, 64)
		ids = append(ids, cmp.Or(fromPath, entry.ID))
	}
	slices.Sort(ids)
	return ids
}
