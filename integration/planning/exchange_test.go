package planning

import (
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/flight"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

func TestDoExchangeDecodesOneFile(t *testing.T) {
	stock := withBackups(t, t.TempDir()).Stock()
	decode := func(command string, file []byte) ([]harness.Row, error) {
		stream, err := stock.DoExchange(stock.Context)
		check.OK(t, err)
		check.OK(t, stream.Send(&flight.FlightData{FlightDescriptor: harness.Command(command)}))
		for part := range slices.Chunk(file, 100) {
			check.OK(t, stream.Send(&flight.FlightData{AppMetadata: part}))
		}
		check.OK(t, stream.CloseSend())
		reader, err := flight.NewRecordReader(stream)
		if err != nil {
			return nil, err
		}
		return harness.Collect(reader)
	}
	vectors := fixture.Stored(&schema.Field{Type: schema.FloatVector, Dim: 2}, []any{[]float32{1, -2}})
	binlog := fixture.Header{
		Type: schema.FloatVector,
	}.Wrap(
		fixture.Parquet([]arrow.Field{{Name: "val"}}, []arrow.Array{vectors}, 9, nil),
	)
	for _, c := range []struct {
		command string
		file    []byte
		want    any
	}{
		{`{}`, binlog, []float32{1, -2}},
		{`{"raw_vectors": true}`, binlog, []byte{0, 0, 0x80, 0x3f, 0, 0, 0, 0xc0}},
		{`{}`, fixture.Deltalog(fixture.MultiField, 9, "a"), `{"pk":"a","ts":9,"pkType":21}`},
	} {
		rows, err := decode(c.command, c.file)
		check.OK(t, err)
		harness.SameRows(t, rows, []harness.Row{{"val": c.want}}, "none")
	}
	if _, err := decode(
		`{"name": "logs/7"}`,
		binlog[:len(binlog)-1],
	); err == nil || !strings.Contains(err.Error(), "logs/7") ||
		!strings.Contains(err.Error(), "cut off") {
		t.Fatalf("a cut-off file gives %v", err)
	}
}
