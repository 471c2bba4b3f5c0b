package spool

import (
	"math/rand/v2"
	"slices"
	"testing"

	"milvusflight/internal/check"
)

func TestAnIndexFindsWhatAMapDoes(t *testing.T) {
	for seed := range uint64(20) {
		r := rand.New(rand.NewPCG(seed, 0))
		index, want, hashes := &Index{RunEntries: 1 + r.IntN(2000)}, map[uint64][]int64{}, 1+r.Uint64N(1<<(seed%10))
		for value := range r.Int64N(4000) {
			hash := 2 * r.Uint64N(hashes)
			want[hash] = append(want[hash], value)
			check.OK(t, index.Add(hash, value))
		}
		for hash := range 2*hashes + 1 {
			var got []int64
			check.OK(t, index.Find(hash, func(value int64) { got = append(got, value) }))
			if slices.Sort(got); !slices.Equal(got, want[hash]) {
				t.Fatalf("seed %d: hash %d has %v, not %v", seed, hash, got, want[hash])
			}
		}
		index.Discard()
	}
}
