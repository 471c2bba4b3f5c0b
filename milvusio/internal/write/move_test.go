package write

import (
	"hash/maphash"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"milvusflight/internal/check"
	"milvusflight/internal/convert"
	"milvusflight/internal/script"
	"milvusflight/milvusio/internal/read"
)

// table has the row of each key in each partition: its number in the stream, or -1 from before.
type table map[convert.Key]map[string]int

func (tb table) homes() homes {
	all := homes{}
	for key, rows := range tb {
		all[key] = slices.Sorted(maps.Keys(rows))
	}
	return all
}

// upsert does as Milvus does with the requests of one batch.
func (tb table) upsert(keys []convert.Key, names []string, first int) {
	m := settle(keys, func(row int) string { return names[row] }, tb.homes())
	for partition, rows := range m.writes {
		for _, row := range rows {
			if tb[keys[row]] == nil {
				tb[keys[row]] = map[string]int{}
			}
			tb[keys[row]][partition] = first + row
		}
	}
	for partition, rows := range m.deletes {
		for _, row := range rows {
			delete(tb[keys[row]], partition)
		}
	}
}

func TestABatchOfUpsertsComesToWhatItsRowsDoOneByOne(t *testing.T) {
	partitions := []string{defaultPartition, "p1", "p2", ""}
	for seed := range uint64(500) {
		r, together, apart := rand.New(rand.NewPCG(seed, 0)), table{}, table{}
		for number := range int64(3) {
			key := convert.Key{Number: number}
			together[key] = map[string]int{partitions[r.IntN(3)]: -1, partitions[r.IntN(3)]: -1}
			apart[key] = maps.Clone(together[key])
		}
		keys, names := make([]convert.Key, 8), make([]string, 8)
		for row := range keys {
			keys[row].Number, names[row] = r.Int64N(5), partitions[r.IntN(4)]
			_, wasThere := apart[keys[row]][names[row]]
			apart.upsert(keys[row:row+1], names[row:row+1], row)
			rows := apart[keys[row]]
			if !slices.Contains(slices.Collect(maps.Values(rows)), row) || !wasThere && len(rows) != 1 {
				t.Fatalf("seed %d: row %d, for partition %q, leaves its key as %v", seed, row, names[row], rows)
			}
		}
		if together.upsert(keys, names, 0); !reflect.DeepEqual(together, apart) {
			t.Fatalf("seed %d: %v for %q give %v, and one by one %v", seed, keys, names, together, apart)
		}
	}
}

func TestKeysAreFoundOnStorageFromMemoryOrDisk(t *testing.T) {
	reader := stored{script.Record(t, `id utf8 ["a", "b", "a", "c"]`, "in int64 [8, 7, 7, 7]")}
	for _, held := range []int{4, 1} {
		keys := storedKeys{reader: reader, plan: &read.Plan{}, seed: maphash.MakeSeed()}
		defer keys.index.Discard()
		keys.index.RunEntries, keys.names = held, map[int64]string{7: "p1", 8: "p2"}
		found := homes{}
		check.OK(t, keys.find(t.Context(), []convert.Key{{Text: "a"}, {Text: "z"}}, found))
		check.OK(t, keys.find(t.Context(), []convert.Key{{Text: "c"}}, found))
		if want := (homes{{Text: "a"}: {"p1", "p2"}, {Text: "c"}: {"p1"}}); !reflect.DeepEqual(found, want) {
			t.Errorf("with %d keys in memory: %v", held, found)
		}
	}
}
