package column

import (
	"math/rand/v2"
	"testing"

	"milvusflight/internal/check"
)

func TestReorderMovesValuesAndNulls(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 50 {
		var page Page
		var want []int64 // 0 is null
		for page.Rows = 0; page.Rows < 1+round; page.Rows++ {
			value := random.Int64N(3) + int64(round%2)
			if want = append(want, value); round%2 == 0 {
				page.Present = append(page.Present, byte(min(value, 1)))
			}
			if value != 0 {
				page.Data = append(page.Data, Bytes([]int64{value})...)
			}
		}
		order := random.Perm(page.Rows)
		page.Width = 8
		page.Reorder(order)
		got := page.Take(check.Allocator(t), len(order), []Run{{Len: len(order)}})
		for row, from := range order {
			if value := View[int64](got.Data.Bytes())[row]; value != want[from] || got.isNull(row) != (value == 0) {
				t.Fatalf("row %d of %v in the order %v is %d", row, want, order, value)
			}
		}
		got.Release()
	}
}
