package compare

import (
	"fmt"
	"hash/maphash"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"milvusflight/internal/column"
	"milvusflight/milvusio/internal/query"
)

const maxExamples = 20

type rowKey = query.Key

// tally keeps a digest of each value on storage.
type tally struct {
	Comparison
	schema *arrow.Schema
	key    int
	hash   maphash.Hash

	digests []uint64       // row after row
	latest  map[rowKey]int // the last row of each key that Query has yet to give
	earlier []int          // for each row, the one before it with the same key, or -1
}

func newTally(s *arrow.Schema, key string, count int64) *tally {
	t := &tally{schema: s, key: s.FieldIndices(key)[0], latest: map[rowKey]int{}}
	t.Count, t.Examples = count, []string{}
	return t
}

func (t *tally) eachRow(record arrow.Record, take func(rowKey, []uint64)) {
	digests := make([]uint64, record.NumCols())
	for row := range int(record.NumRows()) {
		for i, values := range record.Columns() {
			t.hash.Reset()
			column.Digest(&t.hash, values, row)
			digests[i] = t.hash.Sum64()
		}
		if texts, ok := record.Column(t.key).(*array.String); ok {
			take(rowKey{Text: strings.Clone(texts.Value(row))}, digests)
		} else {
			take(rowKey{Number: record.Column(t.key).(*array.Int64).Value(row)}, digests)
		}
	}
}

func (t *tally) takeStored(key rowKey, digests []uint64) {
	before, repeated := t.latest[key]
	if !repeated {
		before = -1
		t.StorageKeys++
	}
	t.latest[key] = len(t.earlier)
	t.earlier, t.digests = append(t.earlier, before), append(t.digests, digests...)
	t.StorageRows++
}

func (t *tally) takeQueried(key rowKey, digests []uint64) {
	t.QueryRows++
	last, stored := t.latest[key]
	if delete(t.latest, key); !stored {
		t.differ("key %s comes from Query, and is not on storage", t.show(key))
		return
	}
	of := func(row int) []uint64 { return t.digests[row*len(digests):][:len(digests)] }
	for row := last; row >= 0; row = t.earlier[row] {
		if slices.Equal(of(row), digests) {
			return
		}
	}
	var columns []string
	for i, digest := range of(last) {
		if digest != digests[i] {
			columns = append(columns, strconv.Quote(t.schema.Field(i).Name))
		}
	}
	t.differ("key %s differs in %s", t.show(key), strings.Join(columns, ", "))
}

func (t *tally) finish() *Comparison {
	for key := range t.latest {
		t.differ("key %s is on storage, and Query does not give it", t.show(key))
	}
	if t.StorageRows != t.Count {
		t.differ("storage has %d rows, and count(*) is %d", t.StorageRows, t.Count)
	}
	return &t.Comparison
}

func (t *tally) show(key rowKey) string {
	if t.schema.Field(t.key).Type.ID() == arrow.STRING {
		return strconv.Quote(key.Text)
	}
	return strconv.FormatInt(key.Number, 10)
}

func (t *tally) differ(format string, args ...any) {
	if t.Differences++; len(t.Examples) < maxExamples {
		t.Examples = append(t.Examples, fmt.Sprintf(format, args...))
	}
}
