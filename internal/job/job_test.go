package job

import (
	"math"
	"math/rand/v2"
	"testing"

	"milvusflight/internal/fault"
)

func TestAnIDKeepsItsFacts(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		id := New(r.Uint64())
		id.Made = Made{Database: r.IntN(2) == 0, Design: []uint32{0, r.Uint32()}[r.IntN(2)]}
		id.Collection = []int64{0, r.Int64(), math.MinInt64, math.MaxInt64}[r.IntN(4)]
		if got, err := Parse(id.String()); err != nil || got != id {
			t.Fatalf("%s was read as %+v: %v", id, got.Made, err)
		}
	}
}

const plain = "06a1b2c3d4e50001-ABCDEFGHIJKLMNOPQRSTUVWXYZ"

func TestAnIDWithNoFactsMadeNothing(t *testing.T) {
	id, err := Parse(plain)
	if err != nil || id.Start != 0x06a1b2c3d4e50001 || id.Made != (Made{}) || id.String() != plain {
		t.Fatalf("got %s with %+v: %v", id, id.Made, err)
	}
}

func TestWhatIsNoIDIsRefused(t *testing.T) {
	for _, text := range []string{"", plain + "-", plain + "/..", plain + "-d-0000000a-ffffffffffffffff"} {
		if _, err := Parse(text); !fault.Is(err, fault.Invalid) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}
