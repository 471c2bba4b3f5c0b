package convert_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/convert"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

// rowsOf puts the members of a struct array, which travel as fields of their own, back into their rows.
func rowsOf(t *testing.T, batch *convert.Batch) []harness.Row {
	all := decoded(t, batch).GetFieldsData()
	rows := harness.RowsOfRequest(all)
	for _, data := range all {
		members := data.GetStructArrays().GetFields()
		if members == nil {
			continue
		}
		for i, labels := range harness.RowsOfRequest(members[:1]) {
			stored := &schemapb.FieldData_Vectors{Vectors: members[1].GetVectors().GetVectorArray().GetData()[i]}
			vectors := harness.RowsOfRequest([]*schemapb.FieldData{{Field: stored}})
			structs := []any{}
			for e, label := range labels["label"].([]any) {
				structs = append(structs, harness.Row{"label": label, "embedding": vectors[e][""]})
			}
			rows[i][data.GetFieldName()] = structs
		}
	}
	return rows
}

// spoil overwrites a record's memory, as its next user would.
func spoil(data arrow.ArrayData) {
	for _, b := range data.Buffers() {
		if b != nil {
			copy(b.Bytes(), bytes.Repeat([]byte{0xa5}, b.Len()))
		}
	}
	for _, child := range data.Children() {
		spoil(child)
	}
}

// gather appends rows to a new batch from slices of several records.
func gather(t *testing.T, r *rand.Rand, fields []*schema.Field, rows []harness.Row) *convert.Batch {
	plan, err := convert.NewPlan(collection(fields...), harness.Record(fields, nil).Schema(), convert.Options{})
	check.OK(t, err)
	batch := newBatch(t, plan)
	for from := 0; from < len(rows); {
		to, offset := from+1+r.IntN(len(rows)-from), r.IntN(from+1)
		record := harness.Record(fields, rows)
		check.OK(t, batch.Append(record.NewSlice(int64(offset), int64(len(rows))), from-offset, to-offset, 0))
		batch.Detach()
		for _, column := range record.Columns() {
			spoil(column.Data())
		}
		from = to
	}
	return batch
}

func eachSeed(t *testing.T, test func(t *testing.T, r *rand.Rand, fields []*schema.Field, rows []harness.Row)) {
	for seed := range 40 {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(uint64(seed), 0))
			leftOut := func(f *schema.Field) bool { return !f.PrimaryKey && r.IntN(3) == 0 }
			fields := slices.DeleteFunc(fixture.EveryType(seed%2 == 1), leftOut)
			test(t, r, fields, fixture.Rows(r, fields, -5, r.IntN(40)))
		})
	}
}

func TestARequestHoldsTheRowsGiven(t *testing.T) {
	eachSeed(t, func(t *testing.T, r *rand.Rand, fields []*schema.Field, rows []harness.Row) {
		harness.SameRows(t, rowsOf(t, gather(t, r, fields, rows)), rows, "id")
	})
}

func TestKeepLastKeepsTheLastRowOfEachKey(t *testing.T) {
	eachSeed(t, func(t *testing.T, r *rand.Rand, fields []*schema.Field, rows []harness.Row) {
		var want []harness.Row
		for _, row := range rows {
			row["id"] = r.Int64N(8)
			sameKey := func(earlier harness.Row) bool { return earlier["id"] == row["id"] }
			want = append(slices.DeleteFunc(want, sameKey), row)
		}
		batch := gather(t, r, fields, rows)
		batch.KeepLast()
		harness.SameRows(t, rowsOf(t, batch), want, "id")
	})
}

// asBinary lays a binary array over lists of bytes.
func asBinary(lists arrow.ArrayData) arrow.Array {
	buffers := append(lists.Buffers()[:2:2], lists.Children()[0].Buffers()[1])
	data := array.NewData(arrow.BinaryTypes.Binary, lists.Len(), buffers, nil, lists.NullN(), 0)
	defer data.Release()
	return array.MakeFromData(data)
}

// A write takes each form that an import takes, so a second conversion must give the rows again.
func TestAnImportRecordHoldsTheRowsGiven(t *testing.T) {
	eachSeed(t, func(t *testing.T, r *rand.Rand, fields []*schema.Field, rows []harness.Row) {
		alloc := memory.NewCheckedAllocator(memory.DefaultAllocator)
		defer alloc.AssertSize(t, 0)
		record := gather(t, r, fields, rows).ImportRecord(alloc)
		defer record.Release()
		columns, arrays := record.Schema().Fields(), slices.Clone(record.Columns())
		for i, f := range fields {
			// A write would take the bytes of these for numbers.
			if f.Type == schema.Float16Vector || f.Type == schema.BFloat16Vector {
				columns[i].Type, arrays[i] = arrow.BinaryTypes.Binary, asBinary(arrays[i].Data())
				defer arrays[i].Release()
			}
		}
		again := array.NewRecord(arrow.NewSchema(columns, nil), arrays, -1)
		defer again.Release()
		plan, err := convert.NewPlan(collection(fields...), again.Schema(), convert.Options{})
		check.OK(t, err)
		batch := newBatch(t, plan)
		check.OK(t, batch.Append(again, 0, len(rows), 0))
		harness.SameRows(t, rowsOf(t, batch), rows, "id")
	})
}

func TestFloatVectorsAreNotCopiedBeforeTheRequest(t *testing.T) {
	fields := []*schema.Field{{Name: "vec", Type: schema.FloatVector, Dim: 512}}
	record := harness.Record(fields, fixture.Rows(rand.New(rand.NewPCG(0, 0)), fields, 0, 10))
	plan, err := convert.NewPlan(collection(fields...), record.Schema(), convert.Options{})
	check.OK(t, err)
	alloc := memory.NewCheckedAllocator(memory.DefaultAllocator)
	batch := plan.NewBatch(alloc)
	for range 2 {
		check.OK(t, batch.Append(record, 0, 10, 0))
		alloc.AssertSize(t, 0)
		batch.Reset()
		batch.Detach()
	}
}
