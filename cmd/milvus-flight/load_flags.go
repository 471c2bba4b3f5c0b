package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/spf13/pflag"

	"milvusflight/internal/convert"
	"milvusflight/internal/datafile"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// loadFlags are the keys of a write command.
type loadFlags struct {
	write   protocol.Write
	create  protocol.Create
	autoID  bool
	vectors []string
}

func (l *loadFlags) add(f *pflag.FlagSet) {
	f.StringVar(&l.write.Mode, "mode", protocol.ModeInsert,
		"insert, upsert, delete (by key), or import (through Milvus's storage)")
	f.StringVar(&l.write.Partition, "partition", "", "the partition to write to, created if it is missing")
	f.BoolVar(&l.write.Overwrite, "overwrite", false, "replace the collection's rows once the new ones are complete")
	f.BoolVar(&l.write.ReplaceSchema, "replace-schema", false,
		"with --overwrite: make the collection anew for the files' columns")
	f.BoolVar(&l.write.NewKeys, "new-keys", false, "drop the key column, and let an auto-ID collection make new keys")
	f.BoolVar(&l.create.Load, "load", false, "index and load the collection, so that it can be searched at once")
	f.StringVar(&l.create.PrimaryKey, "primary-key", "",
		"create the collection if it is missing, with this `column` as its key")
	f.BoolVar(&l.autoID, "auto-id", false, "create the collection if it is missing, with keys that Milvus makes")
	f.StringSliceVar(&l.vectors, "vector", nil,
		"of a new collection: the vectors, as `column[=dim],...` (default: the one list of floats)")
	f.StringToStringVar(&l.create.Types, "type", nil, "of a new collection: Milvus types, as `column=type,...`")
	f.StringToIntVar(&l.create.MaxLength, "max-length", nil,
		"of a new collection: the longest strings, as `column=bytes,...`")
	f.StringSliceVar(&l.create.Nullable, "nullable", nil, "of a new collection: the `columns` that take nulls")
	f.BoolVar(&l.create.Dynamic, "dynamic", false,
		"of a new collection: enable dynamic fields, for JSON keys that some rows lack")
	f.StringVar(&l.create.PartitionKey, "partition-key", "",
		"of a new collection: the `column` that chooses a row's partition")
	f.IntVar(&l.create.Shards, "shards", 0, "of a new collection: the number of shards")
}

func (l *loadFlags) command(target protocol.Target) (protocol.Write, error) {
	cmd, create := l.write, l.create
	cmd.Target, cmd.Create, create.Vectors = target, &create, map[string]int{}
	if l.autoID {
		create.AutoID = new(true)
	}
	for _, vector := range l.vectors {
		name, size, sized := strings.Cut(vector, "=")
		dim, _ := strconv.Atoi(size)
		if create.Vectors[name] = dim; sized && dim <= 0 {
			return cmd, fmt.Errorf("--vector takes a column, or a column and its dimension such as vec=768, not %q",
				vector)
		}
	}
	for _, name := range create.Types {
		if _, ok := schema.ParseType(name); !ok {
			return cmd, fmt.Errorf(
				"--type takes Milvus's types, such as Int32, VarChar, JSON and Float16Vector, not %q", name)
		}
	}
	return cmd, cmd.Normalize()
}

func targetOfNew(create *protocol.Create) datafile.Target {
	t := datafile.Target{
		Dynamic: create.Dynamic,
		Key:     create.PrimaryKey,
		Vectors: slices.Collect(maps.Keys(create.Vectors)),
		Types:   map[string]schema.Type{},
	}
	for column, name := range create.Types {
		t.Types[column], _ = schema.ParseType(name)
	}
	return t
}

// targetOfSuccessor has JSON read with the key of the collection that it replaces, unless a flag names another.
func targetOfSuccessor(t datafile.Target, old *arrow.Schema) datafile.Target {
	for _, column := range old.Fields() {
		if f, err := schema.FromMetadata(column); err == nil && f.PrimaryKey && !f.AutoID {
			t.Key = cmp.Or(t.Key, f.Name)
		}
	}
	return t
}

// keepPartitionField is for the export of a field named _partition by a release that did not yet mark it as one.
func keepPartitionField(create *protocol.Create, columns *arrow.Schema) {
	for _, column := range columns.Fields() {
		f, err := schema.FromMetadata(column)
		if err != nil || !convert.NamesPartitions(column) || schema.IsHidden(column) || f.MaxLength == 0 {
			continue
		}
		lengths := map[string]int{f.Name: f.MaxLength}
		maps.Copy(lengths, create.MaxLength)
		create.MaxLength = lengths
	}
}

// The write path gives advice by the keys of the protocol and of Spark.
var (
	sparkAdvice = regexp.MustCompile(` \((in Spark, )?milvus\.[^)]*\)`)
	flagNames   = strings.NewReplacer(
		`"vectors" or "types" of "create"`, "--vector or --type",
		`"vectors" of "create"`, "--vector",
		`"types" of "create"`, "--type",
		`"primary_key" of "create"`, "--primary-key",
		`"partition_key" of "create"`, "--partition-key",
		`"nullable" of "create"`, "--nullable",
		`"max_length" of "create"`, "--max-length",
		`"auto_id" of "create"`, "--auto-id",
		`"dynamic" of "create"`, "--dynamic",
		`"shards" of "create"`, "--shards",
		`"replace_schema" needs "overwrite"`, "--replace-schema needs --overwrite",
		`"replace_schema"`, "--replace-schema",
		`name the "partition"`, "give --partition",
		`"new_keys"`, "--new-keys",
		`"auto_id"`, "--auto-id",
		`"mode" must`, "--mode must",
		`"overwrite" does`, "--overwrite does",
		`"overwrite" replaces`, "--overwrite replaces",
		`leave out "partition"`, "leave out --partition",
	)
)

func flagTerms(message string) string {
	return flagNames.Replace(sparkAdvice.ReplaceAllString(message, ""))
}

func inFlagTerms(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(flagTerms(err.Error()))
}
