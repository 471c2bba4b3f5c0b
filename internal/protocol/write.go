package protocol

import (
	"errors"
	"slices"
	"strings"

	"milvusflight/internal/fault"
)

// Write modes.
const (
	ModeInsert = "insert"
	ModeUpsert = "upsert"
	ModeDelete = "delete"
	ModeImport = "import"
)

// Write is the command of DoPut.
type Write struct {
	Target
	Partition      string  `json:"partition,omitempty"`
	Mode           string  `json:"mode,omitempty"`
	Create         *Create `json:"create,omitempty"`
	Overwrite      bool    `json:"overwrite,omitempty"`
	ReplaceSchema  bool    `json:"replace_schema,omitempty"`
	OverwriteOnly  *Scope  `json:"overwrite_only,omitempty"`
	NewKeys        bool    `json:"new_keys,omitempty"`
	MaxRequestRows int     `json:"max_request_rows,omitempty"`
	Retry          bool    `json:"retry,omitempty"`
	Job            string  `json:"job,omitempty"`
	APIKey         string  `json:"api_key,omitempty"`
}

// Normalize implements Message.
func (w *Write) Normalize() error {
	if w.MaxRequestRows < 0 {
		return fault.Invalid.Errorf(`"max_request_rows" cannot be %d`, w.MaxRequestRows)
	}
	if w.Overwrite && w.Mode == ModeDelete {
		return fault.Invalid.Errorf(`"overwrite" does not go with mode "delete"`)
	}
	if w.ReplaceSchema && !w.Overwrite {
		return fault.Invalid.Errorf(
			`"replace_schema" needs "overwrite": the old rows cannot be kept under a new schema`,
		)
	}
	if w.OverwriteOnly != nil && !w.Overwrite {
		return fault.Invalid.Errorf(`"overwrite_only" needs "overwrite"`)
	}
	if w.ReplaceSchema && w.Create == nil {
		w.Create = &Create{}
	}
	return errors.Join(
		w.Target.Normalize(),
		w.OverwriteOnly.normalize(),
		oneOf("mode", &w.Mode, ModeInsert, ModeUpsert, ModeDelete, ModeImport),
	)
}

// Scope is the rows that an overwrite may destroy: those that all of its parts take in.
type Scope struct {
	Partitions        []string `json:"partitions,omitempty"`
	Filter            string   `json:"filter,omitempty"`
	WrittenPartitions bool     `json:"written_partitions,omitempty"`
}

func (s *Scope) normalize() error {
	if s == nil {
		return nil
	}
	s.Filter = strings.TrimSpace(s.Filter)
	if s.Partitions != nil && len(s.Partitions) == 0 {
		return fault.Invalid.Errorf(`"partitions" of "overwrite_only" is empty: name some, or leave it out`)
	}
	return nil
}

// Create describes a collection to make if it is missing.
type Create struct {
	PrimaryKey   string                    `json:"primary_key,omitempty"`
	AutoID       *bool                     `json:"auto_id,omitempty"`
	Vectors      map[string]int            `json:"vectors,omitempty"`
	Types        map[string]string         `json:"types,omitempty"`
	MaxLength    map[string]int            `json:"max_length,omitempty"`
	MaxCapacity  map[string]int            `json:"max_capacity,omitempty"`
	Nullable     []string                  `json:"nullable,omitempty"`
	Dynamic      bool                      `json:"dynamic,omitempty"`
	PartitionKey string                    `json:"partition_key,omitempty"`
	Shards       int                       `json:"shards,omitempty"`
	Description  string                    `json:"description,omitempty"`
	Index        map[string]map[string]any `json:"index,omitempty"`
	Declared     bool                      `json:"declared,omitempty"`
	Load         bool                      `json:"load,omitempty"`
}

// Begin is the body of the create and begin_write actions.
type Begin struct {
	Write
	Schema []byte `json:"schema"` // an Arrow IPC stream that starts with the schema
}

// Commit is the body of the commit_write action.
type Commit struct {
	Write
	Results []Result `json:"results"`
	Schema  []byte   `json:"schema,omitempty"` // as in Begin; for a new schema that no stream brought a row for
}

// Result is the answer to DoPut and to the actions around a write.
type Result struct {
	Rows       int64    `json:"rows"`
	Job        string   `json:"job,omitempty"`
	Files      []string `json:"files,omitempty"`
	Partitions []string `json:"partitions,omitempty"` // that a stream wrote to, where its commit needs them
	Retried    bool     `json:"retried,omitempty"`
	Warnings   []string `json:"warnings,omitempty"`
}

// AddWarnings appends the warnings that a list lacks.
func AddWarnings(list []string, warnings ...string) []string {
	for _, text := range warnings {
		if !slices.Contains(list, text) {
			list = append(list, text)
		}
	}
	return list
}

// Progress comes before the result of a long action.
type Progress struct {
	Percent int `json:"progress"`
}

// Delete is the body of the delete_where action.
type Delete struct {
	Target
	Partitions []string   `json:"partitions,omitempty"`
	Filter     string     `json:"filter,omitempty"`
	Where      *Predicate `json:"where,omitempty"`
}

// Normalize implements Message.
func (d *Delete) Normalize() error {
	if d.Partitions != nil && len(d.Partitions) == 0 {
		return fault.Invalid.Errorf(`"partitions" is empty: name some, or leave it out to delete from all`)
	}
	d.Filter = strings.TrimSpace(d.Filter)
	return d.Target.Normalize()
}

// Rename is the body of the rename_collection action.
type Rename struct {
	Target
	NewName     string `json:"new_name"`
	NewDatabase string `json:"new_database,omitempty"`
}

// Normalize implements Message.
func (r *Rename) Normalize() error {
	if err := r.Target.Normalize(); err != nil {
		return err
	}
	if r.NewName == "" {
		return fault.Invalid.Errorf(`the command needs a "new_name"`)
	}
	if r.NewDatabase == "" {
		r.NewDatabase = r.Database
	}
	return errors.Join(checkName("database", r.NewDatabase), checkName("collection", r.NewName))
}

// Locate is the body of the locate action.
type Locate struct {
	Path string `json:"path"`
}

// Normalize implements Message.
func (l *Locate) Normalize() error {
	if l.Path == "" {
		return fault.Invalid.Errorf(`the command needs a "path"`)
	}
	return nil
}

// Import is the body of the import action.
type Import struct {
	Target
	Locate
	Partition string `json:"partition,omitempty"`
	Format    string `json:"format,omitempty"`
	APIKey    string `json:"api_key,omitempty"`
}

// Normalize implements Message.
func (i *Import) Normalize() error {
	return errors.Join(
		i.Target.Normalize(),
		i.Locate.Normalize(),
		oneOf("format", &i.Format, "parquet", "mjson", "json"),
	)
}
