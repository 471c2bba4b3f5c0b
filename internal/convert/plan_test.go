package convert_test

import (
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/convert"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
)

func TestFitWeighsTheVeryRows(t *testing.T) {
	const room = 100_000
	field := &schema.Field{Name: "v", Type: schema.Text}
	rows := make([]harness.Row, 5000)
	for i := range rows {
		rows[i] = harness.Row{"v": strings.Repeat("x", 9000*(i/100%7/6))}
	}
	for _, name := range []string{"utf8", "large_utf8", "dictionary<int8,utf8>"} {
		from := script.ArrowType(t, name)
		record := harness.RecordAs([]arrow.Field{{Name: "v", Type: from}}, rows)
		plan, err := convert.NewPlan(collection(field), record.Schema(), convert.Options{})
		check.OK(t, err)
		batch, requests := newBatch(t, plan), 0
		for lo, hi := 0, 0; lo < len(rows); lo, requests = hi, requests+1 {
			hi = lo + plan.Fit(record, lo, len(rows), room)
			if check.OK(t, batch.Append(record, lo, hi, 0)); batch.Size() > room+1000 || requests > 200 {
				t.Fatalf("%s: request %d has %d bytes", from, requests, batch.Size())
			}
			batch.Reset()
		}
	}
}
