package binlog

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

// decode returns a file's Arrow type and the text of each value in its first column.
func decode(t testing.TB, data []byte) (arrowType string, values []string, err error) {
	buffer := memory.NewBufferBytes(data)
	standalone, err := OpenStandalone(context.Background(), check.Allocator(t), "the-file", buffer, false)
	if err != nil {
		return "", nil, err
	}
	defer standalone.Close()
	err = standalone.Read(func(record arrow.Record) error {
		for row := range int(record.NumRows()) {
			values = append(values, strings.Clone(record.Column(0).ValueStr(row)))
		}
		return nil
	})
	return standalone.Schema.Field(0).Type.String(), values, err
}

func TestSampleFiles(t *testing.T) {
	const types, old = "v1-types/data/read_binlog/", "spark-milvus-1.0/"
	vector := func(element string, dim int) string {
		return fmt.Sprintf("fixed_size_list<item: %s, nullable>[%d]", element, dim)
	}
	for _, sample := range []struct {
		file, arrowType string
		rows            int
		first, last     string
	}{
		{types + "insert_float_vec", vector("float32", 16), 100, "", ""},
		{types + "inset_f16", vector("float16", 128), 12, "", ""},
		{types + "insert_bf16", vector("float32", 128), 12, "", ""},
		{types + "insert_bin_vec", "fixed_size_binary[2]", 100, "", ""},
		{types + "insert_int8_vec", vector("int8", 16), 12, "", ""},
		{types + "insert_sparse_vec", "map<int64, float32, items_nullable>", 10, "", ""},
		{types + "insert_array_int", "list<item: int", 100, "", ""},
		{types + "insert_short", "int8", 100, "", ""},
		{types + "insert_varchar", "utf8", 100, "vQPURgdaTfEp4", "Yb5iOB7FkVKESb7"},
		{types + "delta_long_pk", "utf8", 3, `"pkType":5`, ""},
		{types + "delta_str_pk", "utf8", 3, `"pkType":21`, ""},
		{old + "data/read_binlog_demo/vector_binlog", vector("float32", 8), 3000, "", ""},
		{old + "data/read_binlog_demo/vector_binlog.parquet", "fixed_size_binary[32]", 3000, "", ""},
		{
			old + "src/main/resources/l0_delta_log_for_testing",
			"utf8", 50, `{"pk":0,"ts":455257023810633736,`, `{"pk":49,`,
		},
		{"v2-column-groups/rust/tests/data/column_group_0.parquet", "int", 100, "0", "99"},
		{"v2-column-groups/rust/tests/data/column_group_1.parquet", "utf8", 100, "name_0", "name_99"},
		{"v2-column-groups/rust/tests/data/column_group_2.parquet", "list<", 100, "", ""},
	} {
		data, err := os.ReadFile(fixture.Sample(t, sample.file))
		check.OK(t, err)
		arrowType, values, err := decode(t, data)
		if err != nil || len(values) != sample.rows {
			t.Errorf("%s gives %d values: %v", sample.file, len(values), err)
			continue
		}
		endsMatch := strings.Contains(values[0], sample.first) && strings.Contains(values[len(values)-1], sample.last)
		if !strings.HasPrefix(arrowType, sample.arrowType) || !endsMatch {
			t.Errorf("%s gives values of %s: %.200s", sample.file, arrowType, fmt.Sprint(values))
		}
	}
}

// seedFiles are a binlog of each type that has a column of its own, and a deltalog of each form.
func seedFiles() (files [][]byte) {
	fields := fixture.EveryType(true)
	rows := fixture.Rows(rand.New(rand.NewPCG(1, 1)), fields, 0, 9)
	for _, f := range fields {
		if f.Type == schema.StructArray {
			continue
		}
		var values []any
		for _, row := range rows {
			values = append(values, row[f.Name])
		}
		columns := []arrow.Field{{Name: "val", Nullable: true}}
		payload := fixture.Parquet(columns, []arrow.Array{fixture.Stored(f, values)}, 5, nil)
		files = append(files, fixture.Header{Type: f.Type}.Wrap(payload))
	}
	for _, form := range []fixture.Form{fixture.JSON, fixture.Legacy, fixture.MultiField, fixture.Bare} {
		files = append(files, fixture.Deltalog(form, 9, int64(1), int64(-2)))
	}
	return files
}

func TestEveryCutIsRefusedAsCutOff(t *testing.T) {
	whole := seedFiles()[0]
	for size := range whole {
		_, _, err := decode(t, whole[:size])
		explained := check.Mentions(err, "the-file") && check.Mentions(err, "cut off")
		if !fault.Is(err, fault.DataLoss) || !explained {
			t.Fatalf("%d of %d bytes gave: %v", size, len(whole), err)
		}
	}
}

func FuzzFile(f *testing.F) {
	r := rand.New(rand.NewPCG(2, 2))
	for _, file := range seedFiles() {
		_, _, err := decode(f, file)
		check.OK(f, err)
		f.Add(file)
		for range 20 {
			changed := append([]byte{}, file...)
			changed[r.IntN(len(changed))] = byte(r.Uint32())
			f.Add(changed)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, _, err := decode(t, data); err != nil && fault.Is(err, fault.Internal) {
			t.Fatalf("an error with no kind: %v", err)
		}
	})
}
