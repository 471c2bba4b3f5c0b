package datafile

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
)

func TestArrowFilesAreReadWholeOrRefused(t *testing.T) {
	const rows = 40_000 // several batches in a row group
	keys := array.NewInt64Builder(memory.DefaultAllocator)
	lists := array.NewListBuilder(memory.DefaultAllocator, arrow.PrimitiveTypes.Int32)
	var want []string
	for i := range rows {
		keys.Append(int64(i))
		lists.Append(i%7 != 0)
		for range i % 7 / 2 {
			lists.ValueBuilder().(*array.Int32Builder).Append(int32(i))
		}
	}
	columns := []arrow.Array{keys.NewArray(), lists.NewArray()}
	fields := []arrow.Field{{Name: "id"}, {Name: "list", Nullable: true}}
	for i := range rows {
		want = append(want, fmt.Sprintf("map[id:%d list:%s]", i, columns[1].ValueStr(i)))
	}
	const sparkSchema = `{"fields":[{"name":"id","metadata":{"milvus.primary_key":true}}]}`
	parquet := fixture.Parquet(fields, columns, 35_000, map[string]string{sparkSchemaKey: sparkSchema})
	fields[0].Metadata = arrow.MetadataFrom(map[string]string{"milvus.primary_key": "true"})
	record := array.NewRecord(arrow.NewSchema(fields, nil), columns, rows)
	var stream bytes.Buffer
	writer := ipc.NewWriter(&stream, ipc.WithSchema(record.Schema()), ipc.WithZstd())
	if writer.Write(record) != nil || writer.Close() != nil {
		t.Fatal("cannot write the stream")
	}
	for name, content := range map[string]string{"Parquet": string(parquet), "Arrow stream": stream.String()} {
		s, got, _, err := readAll(t, Target{}, content)
		if err != nil || fmt.Sprint(got) != fmt.Sprint(want) || !s.Field(0).Metadata.Equal(fields[0].Metadata) {
			t.Errorf("%s: got %d rows of %v: %v", name, len(got), s, err)
		}
		if _, _, _, err := readAll(t, Target{}, content[:len(content)-8]); !check.Mentions(err, "not a whole "+name) {
			t.Errorf("%s, cut off: %v", name, err)
		}
	}
	for content, says := range map[string]string{
		stream.String() + stream.String(): "goes on after",
		"\x1f\x8b\x08":                    "gzip",
		"ARROW1\x00\x00":                  "not a whole Arrow file",
	} {
		if _, _, _, err := readAll(t, Target{}, content); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %s", err, says)
		}
	}
}

func TestAFolderIsItsVisibleFiles(t *testing.T) {
	folder := t.TempDir()
	for _, name := range []string{"a.json", "b.json", "_SUCCESS", ".a.json.crc"} {
		if err := os.WriteFile(filepath.Join(folder, name), nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if set, err := Open(t.Context(), []string{folder}, Target{}); err != nil || len(set.Files) != 2 {
		t.Fatal(set, err)
	}
	if err := os.Mkdir(filepath.Join(folder, "year=2020"), 0o700); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(t.Context(), []string{folder}, Target{}); !check.Mentions(err, "partitionBy") {
		t.Fatal(err)
	}
}
