package convert_test

import (
	"fmt"
	"math"
	"testing"

	"milvusflight/integration/harness"
	"milvusflight/internal/convert"
	"milvusflight/internal/schema"
)

// The check of float vectors looks at eight values a step.
func TestANaNIsFoundAtEveryPlace(t *testing.T) {
	const rows, dim = 3, 7
	fields := []*schema.Field{key(), {Name: "vec", Type: schema.FloatVector, Dim: dim}}
	for at := range rows * dim {
		var all []harness.Row
		for row := range rows {
			finite := []float32{math.MaxFloat32, -math.MaxFloat32, 0, 1, 2, 3, 4}
			all = append(all, harness.Row{"id": int64(10 + row), "vec": finite})
		}
		all[at/dim]["vec"].([]float32)[at%dim] = float32([]float64{math.NaN(), math.Inf(1), math.Inf(-1)}[at%3])
		_, err := sent(t, collection(fields...), convert.Options{}, harness.Record(fields, all))
		refused(t, err, fmt.Sprintf(`column "vec", row %d (id %d): element %d`, at/dim, 10+at/dim, at%dim))
	}
}
