package parquetfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	arrowparquet "github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"
	"github.com/parquet-go/parquet-go"

	"milvusflight/internal/check"
)

func randomField(r *rand.Rand, name string, depth int) arrow.Field {
	p := arrow.PrimitiveTypes
	field := arrow.Field{Name: name, Nullable: r.IntN(3) > 0}
	switch kind := r.IntN(3 + 3*depth); kind {
	case 0:
		field.Type = arrow.ListOfField(randomField(r, "element", depth+1))
	case 1:
		field.Type = arrow.StructOf(randomField(r, "a", depth+1), randomField(r, "b", depth+1))
	default:
		flat := []arrow.DataType{
			arrow.FixedWidthTypes.Boolean, p.Int8, p.Uint8, p.Int16, p.Int32, p.Int64, p.Float32, p.Float64,
			arrow.BinaryTypes.String, arrow.BinaryTypes.Binary,
		}
		field.Type = flat[r.IntN(len(flat))]
	}
	return field
}

func randomValue(r *rand.Rand, field arrow.Field) any {
	if field.Nullable && r.IntN(4) == 0 {
		return nil
	}
	switch t := field.Type.(type) {
	case *arrow.ListType:
		list := []any{}
		for range r.IntN(4) {
			list = append(list, randomValue(r, t.ElemField()))
		}
		return list
	case *arrow.StructType:
		return map[string]any{"a": randomValue(r, t.Field(0)), "b": randomValue(r, t.Field(1))}
	case *arrow.BooleanType:
		return r.IntN(2) == 0
	case *arrow.StringType:
		return strings.Repeat(string(rune('a'+r.IntN(300))), r.IntN(9))
	case *arrow.BinaryType:
		return make([]byte, r.IntN(4))
	case *arrow.Uint8Type:
		return r.IntN(256)
	}
	return r.IntN(256) - 128
}

func recordOf(t *testing.T, schema *arrow.Schema, rows []any) arrow.Record {
	text := check.Must(json.Marshal(rows))
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, bytes.NewReader(text))
	check.OK(t, err)
	return record
}

// leveled is what parquet-go finds in a file: each value with its column and levels. It also checks our statistics.
func leveled(t *testing.T, data []byte) (found []string) {
	file := check.Must(parquet.OpenFile(bytes.NewReader(data), int64(len(data))))
	ours := file.Metadata().CreatedBy == "milvus-flight"
	for _, group := range file.RowGroups() {
		rows, nulls := make([]parquet.Row, group.NumRows()), make([]int64, len(group.ColumnChunks()))
		if n, err := group.Rows().ReadRows(rows); n != len(rows) || err != nil && !errors.Is(err, io.EOF) {
			t.Fatalf("%d of %d rows were read: %v", n, len(rows), err)
		}
		for _, v := range slices.Concat(rows...) {
			found = append(found, fmt.Sprint(v.Column(), v.RepetitionLevel(), v.DefinitionLevel(), v))
			chunk := group.ColumnChunks()[v.Column()].(*parquet.FileColumnChunk)
			low, high, bounded := chunk.Bounds()
			if v.IsNull() {
				nulls[v.Column()]++
			} else if bounded && (chunk.Type().Compare(v, low) < 0 || chunk.Type().Compare(v, high) > 0) {
				t.Fatalf("%v is outside %v to %v", v, low, high)
			}
		}
		for i, chunk := range group.ColumnChunks() {
			if counted := chunk.(*parquet.FileColumnChunk).NullCount(); counted != nulls[i] && ours {
				t.Fatalf("column %d has %d nulls, and its statistics say %d", i, nulls[i], counted)
			}
		}
	}
	return found
}

func TestLevelsAndValuesAreThoseOfArrowsWriter(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		schema := arrow.NewSchema([]arrow.Field{randomField(r, "x", 0), randomField(r, "y", 2)}, nil)
		var rows []any
		for range 1 + r.IntN(40) {
			rows = append(
				rows,
				map[string]any{"x": randomValue(r, schema.Field(0)), "y": randomValue(r, schema.Field(1))},
			)
		}
		record := recordOf(t, schema, rows)
		var ours, theirs bytes.Buffer
		w := check.Must(NewWriter(&ours, schema, check.Allocator(t), Options{Compress: seed%2 == 0}))
		for from, to := int64(0), int64(0); from < record.NumRows(); from = to {
			to = min(from+r.Int64N(12), record.NumRows())
			if check.OK(t, w.Write(record.NewSlice(from, to))); r.IntN(3) == 0 {
				check.OK(t, w.EndRowGroup())
			}
		}
		check.OK(t, w.Close())
		bare := arrowparquet.NewWriterProperties(arrowparquet.WithStats(false)) // it miscounts nulls in lists
		reference := check.Must(pqarrow.NewFileWriter(schema, &theirs, bare, pqarrow.DefaultWriterProps()))
		check.OK(t, errors.Join(reference.Write(record), reference.Close()))
		if got, want := leveled(t, ours.Bytes()), leveled(t, theirs.Bytes()); !slices.Equal(got, want) {
			t.Fatalf("seed %d: %s gives\n%q, not\n%q", seed, schema, got, want)
		}
	}
}

func TestAColumnOfManyPagesKeepsItsRows(t *testing.T) {
	schema := arrow.NewSchema([]arrow.Field{{Name: "x", Type: arrow.BinaryTypes.String, Nullable: true}}, nil)
	var file bytes.Buffer
	var want []string
	w := check.Must(NewWriter(&file, schema, check.Allocator(t), Options{Compress: true}))
	for i := range 7 {
		text := strings.Repeat(fmt.Sprint(i), pageBytes/2)
		check.OK(t, w.Write(recordOf(t, schema, []any{map[string]any{"x": text}, map[string]any{"x": nil}})))
		want = append(want, "0 0 1 "+text, "0 0 0 <null>")
	}
	check.OK(t, w.Close())
	if !slices.Equal(leveled(t, file.Bytes()), want) {
		t.Fatal("the rows differ")
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, io.ErrShortWrite }

func TestAFailedWriteOrANullOutOfPlaceIsAnError(t *testing.T) {
	schema := arrow.NewSchema([]arrow.Field{{Name: "x", Type: arrow.BinaryTypes.String}}, nil)
	w := check.Must(NewWriter(fullDisk{}, schema, check.Allocator(t), Options{}))
	check.OK(t, w.Write(recordOf(t, schema, []any{map[string]any{"x": strings.Repeat("a", pageBytes)}})))
	if err := w.Write(recordOf(t, schema, []any{map[string]any{"x": nil}})); err == nil {
		t.Error("a null was taken")
	}
	if err := w.Close(); !errors.Is(err, io.ErrShortWrite) {
		t.Errorf("closing gives %v", err)
	}
}
