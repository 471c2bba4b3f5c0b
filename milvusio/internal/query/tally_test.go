package query

import (
	"errors"
	"io"
	"slices"
	"testing"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
)

// drain reads a range to its end. It pauses once after each record, so that every page is fetched twice.
func drain(t *testing.T, q Query, keys Range) error {
	pager := check.Must(q.Open(check.Allocator(t), keys))
	for again := true; ; again = !again {
		record, err := pager.Next(t.Context())
		if err != nil {
			return err
		}
		if record.Release(); again {
			pager.Pause()
		}
	}
}

func TestEachRangeIsHeldToItsOwnCount(t *testing.T) {
	milvus := &keyList{sessionTs: 44}
	for key := range int64(800_000) {
		milvus.keys = append(milvus.keys, key)
	}
	q, all := milvus.query(), milvus.keys
	ranges := check.Must(q.Plan(t.Context())).Ranges
	if len(ranges) < 3 {
		t.Fatalf("the plan has %d ranges", len(ranges))
	}
	for _, lost := range []int{0, len(all) / 2, len(all) - 1} {
		milvus.keys = slices.Delete(slices.Clone(all), lost, lost+1)
		for _, keys := range ranges {
			err, isShort := drain(t, q, keys), keys.contains(Key{Number: all[lost]})
			if fault.Is(err, fault.Aborted) != isShort || errors.Is(err, io.EOF) == isShort {
				t.Errorf("without the key %d, the range of %d rows ends with %v", lost, keys.Rows, err)
			}
		}
	}
}
