package convert_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/check"
	"milvusflight/internal/convert"
	"milvusflight/internal/script"
)

func TestLongJSONIsTakenAndItsPlaceKept(t *testing.T) {
	for _, c := range []struct{ field, column, place string }{
		{"v JSON null", `v list<utf8> [["x"], null, ["*"], null]`, `column "v", row 102: got 65537 bytes`},
		{"$meta JSON dynamic", `a utf8 ["*", "x"]`, `column "$meta", row 100: got 65541 bytes`},
	} {
		record := script.Record(t, strings.Replace(c.column, "*", strings.Repeat("x", 65533), 1))
		plan, err := convert.NewPlan(collection(script.Field(t, c.field)), record.Schema(), convert.Options{})
		check.OK(t, err)
		batch := plan.NewBatch(memory.DefaultAllocator)
		check.OK(t, batch.Append(record, 0, 1, 100))
		check.OK(t, batch.Append(record, 1, int(record.NumRows()), 100))
		if refusal := batch.LongestJSON().Refused(errors.New("no")); !strings.Contains(refusal.Error(), c.place) {
			t.Errorf("want %s: %v", c.place, refusal)
		}
		if batch.Reset(); batch.LongestJSON().Bytes != 0 {
			t.Error("an empty batch has JSON")
		}
	}
}
