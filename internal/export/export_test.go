package export

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/parquet-go"

	"milvusflight/internal/check"
)

// parquet-go reads the file, so that a fault in Arrow's writer cannot be hidden by the same fault in its reader.
func TestParquetKeepsEveryValue(t *testing.T) {
	number, text := arrow.PrimitiveTypes.Float32, arrow.BinaryTypes.String
	for _, c := range []struct {
		kind         arrow.DataType
		values, want string // want has each leaf value after its repetition and definition level
	}{
		{arrow.FixedSizeListOf(2, number), `[[1, 2], [3, 4]]`, "03:1 13:2; 03:3 13:4;"},
		{
			arrow.FixedSizeListOf(2, arrow.FixedWidthTypes.Float16),
			`[[1, 0.5], null, [3, 4]]`, "03:1 13:0.5; 00:<null>; 03:3 13:4;",
		},
		{arrow.FixedSizeListOf(1, arrow.PrimitiveTypes.Int8), `[null, [-3]]`, "00:<null>; 03:-3;"},
		{&arrow.FixedSizeBinaryType{ByteWidth: 2}, `["YWI=", null, "Y2Q="]`, "01:ab; 00:<null>; 01:cd;"},
		{arrow.ListOf(text), `[["a", ""], [], null]`, "03:a 13:; 01:<null>; 00:<null>;"},
		{
			arrow.MapOf(arrow.PrimitiveTypes.Int64, number),
			`[[{"key": 7, "value": 1.5}], [], null]`, "02:7 03:1.5; 01:<null> 01:<null>; 00:<null> 00:<null>;",
		},
		{
			arrow.ListOf(arrow.StructOf(
				arrow.Field{Name: "v", Type: arrow.FixedSizeListOf(2, number), Nullable: true},
			)),
			`[[{"v": [1, 2]}, {"v": [3, 4]}], []]`, "06:1 26:2 16:3 26:4; 01:<null>;",
		},
		{arrow.FixedWidthTypes.Timestamp_us, `[-1, null]`, "01:-1; 00:<null>;"},
	} {
		alloc := memory.NewCheckedAllocator(memory.DefaultAllocator)
		values, _, err := array.FromJSON(alloc, c.kind, strings.NewReader(c.values))
		check.OK(t, err)
		metadata := arrow.NewMetadata([]string{"milvus.dim"}, []string{"2"})
		schema := arrow.NewSchema([]arrow.Field{{Name: "c", Type: c.kind, Nullable: true, Metadata: metadata}}, nil)
		record := array.NewRecord(schema, []arrow.Array{values}, -1)
		name := filepath.Join(t.TempDir(), "out.parquet")
		out, err := Create(name, false)
		check.OK(t, err)
		twice := func(write func(arrow.Record) error) error {
			check.OK(t, write(record))
			return write(record)
		}
		check.OK(t, writeParquet(out, schema, twice))
		_, err = out.Publish()
		check.OK(t, err)
		record.Release()
		values.Release()
		alloc.AssertSize(t, 0)

		data, err := os.ReadFile(name)
		check.OK(t, err)
		file, err := parquet.OpenFile(bytes.NewReader(data), int64(len(data)))
		check.OK(t, err)
		rows := make([]parquet.Row, 10)
		n, _ := file.RowGroups()[0].Rows().ReadRows(rows)
		var got []string
		for _, row := range rows[:n] {
			for _, value := range row {
				got = append(got, fmt.Sprintf("%d%d:%s", value.RepetitionLevel(), value.DefinitionLevel(), value))
			}
			got[len(got)-1] += ";"
		}
		spark, _ := file.Lookup(sparkSchemaKey)
		if strings.Join(got, " ") != c.want+" "+c.want || !strings.Contains(spark, `"metadata":{"milvus.dim":"2"}`) {
			t.Errorf("%s comes back as %s, with %s", c.values, got, spark)
		}
	}
}

func TestANameTakenMeanwhileIsNotReplaced(t *testing.T) {
	name := filepath.Join(t.TempDir(), "out.arrow")
	out, err := Create(name, false)
	check.OK(t, err)
	check.OK(t, os.WriteFile(name, []byte("theirs"), 0o600))
	_, err = out.Publish()
	out.Discard()
	left, _ := os.ReadDir(filepath.Dir(name))
	if data, _ := os.ReadFile(name); err == nil || string(data) != "theirs" || len(left) != 1 {
		t.Fatalf("publishing gave %v, and left %v with %q", err, left, data)
	}
}
