// Package blueprint works out the collection to create for a table: from the command first, then from field
// metadata, then from the Arrow types.
package blueprint

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// KeepKeys is the property that lets an auto-ID collection take keys.
const KeepKeys = "allow_insert_auto_id"

// keyIsolation is a property that Milvus refuses where there is no partition key.
const keyIsolation = "partitionkey.isolation"

// Blueprint is a collection to create.
type Blueprint struct {
	Collection *schema.Collection
	Warnings   []string
	Unsized    string // a vector whose dimension must come from a row. While there is one, Collection is not complete

	formerDims map[string]int // of the vectors of a collection that is replaced
}

type draft struct {
	Blueprint
	cmd     protocol.Write
	milvus  release.Release
	old     *schema.Collection // that is replaced, or nil
	columns []arrow.Field      // without the hidden ones and $meta, and with plain types
	fields  []*schema.Field    // one for each column
	sources []int              // each column's place in a record

	namesPartitions bool // the data has a column _partition that no read gave it
}

// Draw designs the collection for a command with Create. first is the first record that has rows, or nil.
func Draw(cmd protocol.Write, s *arrow.Schema, first arrow.Record, milvus release.Release) (Blueprint, error) {
	return Redraw(nil, cmd, s, first, milvus)
}

// Redraw is Draw for the successor of old, which decides what the command and the columns leave open. old may be nil.
func Redraw(
	old *schema.Collection, cmd protocol.Write, s *arrow.Schema, first arrow.Record, milvus release.Release,
) (Blueprint, error) {
	d := &draft{cmd: cmd, milvus: milvus, old: old}
	d.formerDims = map[string]int{}
	d.Collection = &schema.Collection{Consistency: commonpb.ConsistencyLevel_Bounded}
	dynamic := cmd.Create.Dynamic
	for source, column := range s.Fields() {
		if schema.IsHidden(column) {
			continue
		}
		if d.choosesPartitions(column) {
			d.namesPartitions = true
			continue
		}
		if column.Name == schema.MetaName {
			dynamic = true
			continue
		}
		f, err := schema.FromMetadata(column)
		if err != nil {
			return Blueprint{}, err
		}
		f.Dynamic, column.Type = false, convert.Plain(column.Type)
		if schema.DeclaredNote(column) != "" { // its present type decides what stores it
			f.Type, f.ElementType = 0, 0
		}
		d.dropStale(f, column.Type)
		d.inherit(f, column)
		d.columns, d.fields, d.sources = append(d.columns, column), append(d.fields, f), append(d.sources, source)
	}
	size := func() error { return d.size(first) }
	for _, step := range []func() error{d.chooseKey, d.inheritPartitionKey, d.applyCommand, d.chooseTypes, size} {
		if err := step(); err != nil {
			return Blueprint{}, err
		}
	}
	d.assemble(dynamic)
	d.noteChanges()
	return d.Blueprint, d.checkFeatures()
}

// choosesPartitions reports whether a column is _partition, and nothing says that it is meant for a field.
func (d *draft) choosesPartitions(column arrow.Field) bool {
	if !convert.NamesPartitions(column) || schema.IsOwnPartitionField(column) {
		return false
	}
	create := d.cmd.Create
	named := slices.Concat([]string{create.PrimaryKey, create.PartitionKey}, create.Nullable,
		slices.Collect(maps.Keys(create.Types)), slices.Collect(maps.Keys(create.MaxLength)))
	wasField := d.old != nil && d.old.Field(column.Name) != nil
	if wasField || slices.Contains(named, column.Name) {
		return false
	}
	if schema.WasRead(column) {
		d.warn(`column %q chooses each row's partition, and is no field of the new collection: `+
			`for a field, give it the type VarChar in "types" of "create"`, column.Name)
	}
	return true
}

func (d *draft) warn(format string, args ...any) {
	d.Warnings = append(d.Warnings, fmt.Sprintf(format, args...))
}

// find returns the column of this name, or the only one that differs from it in letter case, or -1.
func (d *draft) find(name string) int {
	found, matches := -1, 0
	for i, column := range d.columns {
		if column.Name == name {
			return i
		}
		if strings.EqualFold(column.Name, name) {
			found, matches = i, matches+1
		}
	}
	if matches > 1 {
		return -1
	}
	return found
}

func (d *draft) noColumn(key, name string) error {
	return fault.Invalid.Errorf(`%q of "create" names column %q, and the data has only %s`,
		key, name, convert.Names(d.columns))
}

// each calls apply for the columns that one key of the command names.
func each[V any](d *draft, key string, values map[string]V, apply func(column int, v V) error) error {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		i := d.find(name)
		if i < 0 {
			return d.noColumn(key, name)
		}
		if err := apply(i, values[name]); err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) applyCommand() error {
	create := d.cmd.Create
	for _, name := range create.Nullable {
		i := d.find(name)
		if i < 0 {
			return d.noColumn("nullable", name)
		}
		d.fields[i].Nullable = true
	}
	if create.PartitionKey != "" {
		key := d.find(create.PartitionKey)
		if key < 0 {
			return d.noColumn("partition_key", create.PartitionKey)
		}
		for i, f := range d.fields {
			f.PartitionKey = i == key
		}
	}
	return errors.Join(
		each(d, "vectors", create.Vectors, func(i, dim int) error {
			f := d.fields[i]
			if f.Dim = dim; !schema.IsVector(f.Type) {
				f.Type = d.vectorType(d.columns[i].Type)
			}
			return nil
		}),
		each(d, "types", create.Types, func(i int, name string) error {
			t, ok := schema.ParseType(name)
			if !ok {
				return fault.Invalid.Errorf(
					`"types" of "create" gives column %q the type %.80q, which Milvus does not have`,
					d.columns[i].Name, name)
			}
			if f := d.fields[i]; f.Type != t {
				f.Type, f.Default, f.Params, f.Fields = t, nil, nil, nil
			}
			return nil
		}),
		each(d, "max_length", create.MaxLength, func(i, n int) error { d.fields[i].MaxLength = n; return nil }),
		each(d, "max_capacity", create.MaxCapacity, func(i, n int) error { d.fields[i].MaxCapacity = n; return nil }),
		d.checkIndexed(),
	)
}

// checkIndexed looks for the columns that "index" names. The member of a struct array is named as in clips[vec].
func (d *draft) checkIndexed() error {
	for _, name := range slices.Sorted(maps.Keys(d.cmd.Create.Index)) {
		if column, _, _ := strings.Cut(name, "["); d.find(column) < 0 {
			return d.noColumn("index", name)
		}
	}
	return nil
}

// loneVector returns the one list of floats in a table where nothing else is a vector, or -1.
func (d *draft) loneVector() (int, error) {
	lone, sparse := -1, false
	var lists []arrow.Field
	for i, f := range d.fields {
		switch t := d.columns[i].Type; {
		case schema.IsVector(f.Type), f.Type == schema.StructArray, f.Type == 0 && isDense(t):
			return -1, nil
		case f.Type == 0 && isFloatList(t):
			lone, lists = i, append(lists, d.columns[i])
		case f.Type == 0 && convert.IsSparse(t):
			sparse = true
		}
	}
	switch {
	case len(lists) > 1:
		return -1, fault.Invalid.Errorf(`columns %s are all lists of floats: `+
			`say which are vectors with "vectors" of "create" (in Spark, milvus.collection.vectorField)`,
			convert.Names(lists))
	case lone < 0 && !sparse && len(d.Collection.Fields) == 0:
		return -1, fault.Invalid.Errorf(`a collection needs a vector field, and none of %s looks like one: `+
			`name it with "vectors" of "create" (in Spark, milvus.collection.vectorField)`, convert.Names(d.columns))
	}
	return lone, nil
}

func (d *draft) chooseTypes() error {
	lone, err := d.loneVector()
	if err != nil {
		return err
	}
	for i, f := range d.fields {
		t := d.columns[i].Type
		if i == lone {
			f.Type = d.vectorType(t)
		}
		if f.Type == 0 && !d.declare(f, d.columns[i]) {
			if err := d.chooseType(f, t); err != nil {
				return err
			}
		}
		if (f.PrimaryKey || f.PartitionKey) && schema.IsInteger(f.Type) {
			f.Type = schema.Int64
		}
		if f.PrimaryKey && f.Type != schema.Int64 && f.Type != schema.VarChar {
			return fault.Invalid.Errorf("column %q has Arrow type %s, and a primary key must be an integer or a string",
				f.Name, t)
		}
		fillSizes(f, t)
	}
	return nil
}

// size finds the dimensions that neither the command nor metadata gives.
func (d *draft) size(first arrow.Record) error {
	for i, f := range d.fields {
		if schema.IsDense(f.Type) && f.Dim == 0 {
			f.Dim = fixedDimension(f.Type, d.columns[i].Type)
		}
		if schema.IsDense(f.Type) && f.Dim == 0 {
			if first == nil {
				d.Unsized = f.Name
				continue
			}
			f.Dim = cmp.Or(convert.Dimension(f.Type, first.Column(d.sources[i])), d.formerDims[f.Name])
			if f.Dim == 0 {
				return fault.Invalid.Errorf(`column %q, row 0: got no vector to take the dimension from; `+
					`give it in "vectors" of "create" (in Spark, milvus.collection.vectorDim)`, f.Name)
			}
		}
		if err := f.Supported(); err != nil {
			return err
		}
	}
	return nil
}

// assemble joins the fields to the settings that came with the key, keeping the functions that have all their fields.
func (d *draft) assemble(dynamic bool) {
	c, create := d.Collection, d.cmd.Create
	c.Database, c.Name = d.cmd.Database, d.cmd.Collection
	c.Description, c.Shards = cmp.Or(create.Description, c.Description), cmp.Or(create.Shards, c.Shards)
	outputs, functions := c.Fields, c.Functions
	c.Fields, c.Functions = slices.Concat(d.fields, outputs), nil
	computed := map[string]bool{}
	for _, fn := range functions {
		needed := slices.Concat(fn.GetInputFieldNames(), fn.GetOutputFieldNames())
		lacking := func(name string) bool { return c.Field(name) == nil }
		if slices.ContainsFunc(needed, lacking) {
			d.warn("function %q is not copied, since the data lacks one of its columns", fn.GetName())
			continue
		}
		if slices.ContainsFunc(fn.GetOutputFieldNames(), d.bringsOwnValues) {
			d.warn("function %q is not copied, since the data has values of its own for its output", fn.GetName())
			continue
		}
		c.Functions = append(c.Functions, fn)
		for _, name := range fn.GetOutputFieldNames() {
			computed[name] = true
		}
	}
	c.Fields = slices.DeleteFunc(c.Fields, func(f *schema.Field) bool {
		f.FunctionOutput = computed[f.Name]
		return !f.FunctionOutput && slices.Contains(outputs, f)
	})
	if !slices.ContainsFunc(c.Fields, func(f *schema.Field) bool { return f.PartitionKey }) {
		c.KeyPartitions = 0
		delete(c.Properties, keyIsolation)
	}
	if name := c.Properties[schema.TTLField]; name != "" && c.Field(name) == nil {
		d.warn("rows no longer expire by field %q, which the data lacks", name)
		delete(c.Properties, schema.TTLField)
	}
	if dynamic {
		c.Fields = append(c.Fields, &schema.Field{Name: schema.MetaName, Type: schema.JSON, Dynamic: true})
	}
}

// bringsOwnValues reports whether the data has a column of this name that no function computed.
func (d *draft) bringsOwnValues(name string) bool {
	return slices.ContainsFunc(d.columns, func(column arrow.Field) bool {
		read, err := schema.FromMetadata(column)
		return column.Name == name && err == nil && !read.FunctionOutput
	})
}
