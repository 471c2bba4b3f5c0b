package datafile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/tidwall/gjson"

	"milvusflight/internal/schema"
)

// jsonFormat reads all the JSON files of a load with one schema: it surveys each, settles the columns, then reads each.
type jsonFormat struct {
	Target
	keys     []*key
	named    map[string]*key
	hasMeta  bool
	rows     int
	firstRow string
	seen     map[string]bool // in the row in hand

	columns []arrow.Field // one for each key, then $meta if there is one
	places  map[string]int
}

func newJSONFormat(t Target) *jsonFormat {
	return &jsonFormat{Target: t, named: map[string]*key{}, seen: map[string]bool{}, places: map[string]int{}}
}

// settle chooses the columns, and says where a row first lacks a value of one that it made nullable.
func (j *jsonFormat) settle() (gap string) {
	// A field that no row has is a column of nulls, so that the write can name a line.
	for _, f := range j.Fields {
		if !f.AutoID && !f.FunctionOutput && !slices.ContainsFunc(j.keys, func(k *key) bool { return k.field == f }) {
			j.keys = append(j.keys, &key{name: f.Name, field: f})
		}
	}
	j.guessVectors()
	surveyed := j.keys
	j.keys = nil
	for _, k := range surveyed {
		primary, typed, maybeVector := strings.EqualFold(k.name, j.Key), k.field != nil, k.holdsNumberLists()
		if !typed {
			k.field = k.guess(primary)
		}
		open := maybeVector || k.field == schema.PartitionNameColumn // that is for the design of the collection to say
		optional := j.Fields == nil && k.gap != "" && !primary && !open && !schema.IsVector(k.field.Type)
		if optional && j.Dynamic && !typed {
			j.hasMeta = true
			continue
		}
		if optional && gap == "" {
			gap = fmt.Sprintf("%s has no value for %.255q", k.gap, k.name)
		}
		column := arrow.Field{Name: k.name, Type: arrowType(k.field), Nullable: true}
		if !open {
			column.Metadata = metadataOf(k.field.Type, optional)
		}
		j.places[k.name], j.keys, j.columns = len(j.keys), append(j.keys, k), append(j.columns, column)
	}
	if j.hasMeta {
		j.columns = append(j.columns, arrow.Field{Name: schema.MetaName, Type: arrow.BinaryTypes.String})
	}
	return gap
}

// metadataOf tells the design of a new collection a column's type, and leaves its sizes open.
func metadataOf(t schema.Type, nullable bool) arrow.Metadata {
	keys := []string{"milvus.type", "milvus.nullable"}
	return arrow.NewMetadata(keys, []string{t.String(), strconv.FormatBool(nullable)})
}

func (j *jsonFormat) schema(source) (*arrow.Schema, error) {
	return arrow.NewSchema(j.columns, nil), nil
}

func (j *jsonFormat) read(in source, s *arrow.Schema, visit func(Batch) error) error {
	builder := array.NewRecordBuilder(memory.DefaultAllocator, s)
	defer builder.Release()
	var lines []int
	size := 0
	flush := func() error {
		record := builder.NewRecord()
		defer record.Release()
		batch := Batch{record, lines}
		lines, size = nil, 0
		if visit(batch) != nil {
			return errStop
		}
		return nil
	}
	err := eachRow(in, func(row gjson.Result, line int) error {
		lines, size = append(lines, line), size+len(row.Raw)+8*len(j.columns)
		if err := j.appendRow(builder, row, len(lines)); err != nil || size < batchBytes {
			return err
		}
		return flush()
	})
	if err != nil || lines == nil {
		return err
	}
	return flush()
}

// appendRow brings every column to this many rows.
func (j *jsonFormat) appendRow(builder *array.RecordBuilder, row gjson.Result, rows int) error {
	var meta []string
	if err := j.eachMember(row, func(name, value gjson.Result, dynamic bool) error {
		i, ok := j.places[name.Str]
		if !ok || dynamic {
			meta = append(meta, name.Raw+":"+compact(value))
		} else if err := appendValue(builder.Field(i), j.keys[i].field, value); err != nil {
			return fmt.Errorf("key %.255q: %w", name.Str, err)
		}
		return nil
	}); err != nil {
		return err
	}
	if j.hasMeta {
		builder.Field(len(j.keys)).(*array.StringBuilder).Append("{" + strings.Join(meta, ",") + "}")
	} else if meta != nil {
		return errors.New("the file changed while it was read")
	}
	for _, column := range builder.Fields() {
		if column.Len() < rows {
			column.AppendNull()
		}
	}
	return nil
}
