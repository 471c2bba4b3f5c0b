package binlog

import (
	"context"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/check"
	"milvusflight/internal/column"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
)

var wideFields = []*schema.Field{
	{ID: 100, Name: "id", Type: schema.Int64, PrimaryKey: true},
	{ID: 101, Name: "vec", Type: schema.FloatVector, Dim: 256},
}

// farStore answers late, and counts the bytes that are read and the requests that are open at once.
type farStore struct {
	store.Reader
	fetched, open, mostOpen atomic.Int64
}

func (s *farStore) Open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	if length >= pieceBytes/2 {
		s.mostOpen.Store(max(s.mostOpen.Load(), s.open.Add(1)))
		defer s.open.Add(-1)
		time.Sleep(10 * farLatency)
	}
	time.Sleep(farLatency)
	body, err := s.Reader.Open(ctx, key, offset, length)
	return countedBody{body, &s.fetched}, err
}

type countedBody struct {
	io.ReadCloser
	bytes *atomic.Int64
}

func (b countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.bytes.Add(int64(n))
	return n, err
}

// keyRanges keeps the keys from each even bound up to the next.
type keyRanges []int64

func (keyRanges) Columns() []*schema.Field { return wideFields[:1] }

func (k keyRanges) has(key int64) bool {
	below, _ := slices.BinarySearch(k, key+1)
	return below%2 == 1
}

func (k keyRanges) Apply(columns []arrow.Array, keep []bool) {
	for row, key := range int64s(columns[0]) {
		keep[row] = keep[row] && k.has(key)
	}
}

// wideSegments is a segment of each layout. The vectors of the second compress, as those of Milvus 2.6 do.
type wideSegments struct {
	root    string
	vectors [][]float32

	ownLimit bool // a read keeps its limit to itself
}

const wideRows = 9000 // in each

func newWideSegments(t *testing.T) *wideSegments {
	w, random := &wideSegments{root: t.TempDir()}, rand.New(rand.NewPCG(1, 1))
	files := fixture.Storage{Root: w.root, Collection: 1}
	for segment, writer := range []fixture.Writer{fixture.Flush, fixture.Packed} {
		batch := fixture.Batch{Writer: writer, Partition: 2, Segment: int64(segment), Fields: wideFields, Timestamp: 1}
		for range wideRows {
			vector := make([]float32, 256)
			for i := range vector {
				vector[i] = math.Float32frombits(random.Uint32() >> 2 &^ uint32(0xff*segment))
			}
			batch.Rows = append(batch.Rows, map[string]any{"id": int64(len(w.vectors)), "vec": vector})
			w.vectors = append(w.vectors, vector)
		}
		files.Write(batch)
	}
	return w
}

// read checks every vector, and pauses now and then. It returns the keys.
func (w *wideSegments) read(t *testing.T, r *Reader, filter Filter, limit int64, random *rand.Rand) (keys []int64) {
	scan := &Scan{Key: wideFields[0], Columns: wideFields, Filter: filter}
	scan.Schema = (&schema.Collection{}).ArrowSchema(wideFields, false)
	segments := []Segment{{ID: 0, Partition: 2, Rows: wideRows}, {ID: 1, Partition: 2, Rows: wideRows}}
	layout := check.Must(r.Resolve(t.Context(), check.Must(r.List(t.Context(), 1)), scan, segments, false))
	parts := []Part{layout.Whole()}
	var borrowed, asks atomic.Int64
	borrow := func(bytes int64) (func(), bool) {
		if random != nil && asks.Add(1)%3 == 0 {
			return nil, false
		}
		borrowed.Add(bytes)
		return func() { borrowed.Add(-bytes) }, true
	}
	if random != nil && random.IntN(2) == 0 {
		parts = layout.Split()
	}
	for i := range parts {
		rows := r.Open(scan, &parts[i])
		if rows.LimitAhead(borrow, limit); w.ownLimit {
			rows.LimitAhead(borrow, math.MaxInt64)
		}
		for int64(len(keys)) < limit {
			record, err := rows.Next(t.Context())
			if errors.Is(err, io.EOF) {
				break
			}
			if check.OK(t, err); random != nil && random.IntN(8) == 0 {
				rows.Pause()
			} else {
				keys = append(keys, w.checked(t, record)...)
			}
			record.Release()
		}
		if rows.Pause(); borrowed.Load() != 0 {
			t.Fatalf("%d bytes were not repaid", borrowed.Load())
		}
	}
	return keys
}

func (w *wideSegments) checked(t *testing.T, record arrow.Record) []int64 {
	floats := record.Column(1).(*array.FixedSizeList).ListValues().(*array.Float32).Float32Values()
	for row, key := range int64s(record.Column(0)) {
		if string(column.Bytes(floats[256*row:][:256])) != string(column.Bytes(w.vectors[key])) {
			t.Fatalf("key %d has another's vector", key)
		}
	}
	return int64s(record.Column(0))
}

// largeSizes notes the sizes that only pages of vectors have.
type largeSizes struct {
	memory.Allocator
	sizes []int
}

func (l *largeSizes) Allocate(size int) []byte {
	if size > wholeFileBytes {
		l.sizes = append(l.sizes, size)
	}
	return l.Allocator.Allocate(size)
}

func TestWorkingAhead(t *testing.T) {
	w := newWideSegments(t)
	reader := func(from store.Reader) *Reader {
		return NewReader(from, check.Allocator(t), NewDeleteCache(0)).WithLatency(&Latency{})
	}
	t.Run("changes no row", func(t *testing.T) {
		for seed := range uint64(6) {
			random, from := rand.New(rand.NewPCG(seed, 0)), store.Reader(store.Folder(w.root))
			if seed%3 > 0 {
				from = &farStore{Reader: from}
			}
			bounds := keyRanges{random.Int64N(2000)}
			for range random.IntN(3) * random.IntN(6) {
				bounds = append(bounds, random.Int64N(2*wideRows))
			}
			slices.Sort(bounds)
			var want []int64
			for key := range int64(2 * wideRows) {
				if bounds.has(key) {
					want = append(want, key)
				}
			}
			if got := w.read(t, reader(from), bounds, math.MaxInt64, random); !slices.Equal(got, want) {
				t.Fatalf("seed %d: %d keys came of the %d in %v", seed, len(got), len(want), bounds)
			}
		}
	})
	t.Run("a short last page takes no buffer of its own size", func(t *testing.T) {
		alloc := &largeSizes{Allocator: check.Allocator(t)}
		w.read(t, NewReader(store.Folder(w.root), alloc, NewDeleteCache(0)), keyRanges{0, wideRows}, math.MaxInt64, nil)
		if len(slices.Compact(alloc.sizes)) != 1 {
			t.Errorf("the sizes are %v", alloc.sizes)
		}
	})
	t.Run("starts narrowly, for a client that stops after its first rows", func(t *testing.T) {
		far, stopping := &farStore{Reader: store.Folder(w.root)}, *w
		stopping.ownLimit = true
		if stopping.read(t, reader(far), nil, 1, nil); far.mostOpen.Load()*pieceBytes > 4<<20 {
			t.Errorf("%d pieces were asked for at once", far.mostOpen.Load())
		}
	})
	t.Run("fetches what is wanted, side by side", func(t *testing.T) {
		const all = 2 * wideRows * 1024
		for name, c := range map[string]struct {
			filter                        Filter
			limit, mostBytes, leastAtOnce int64
		}{
			"all":                  {nil, math.MaxInt64, all + all/20, 4},
			"a limit":              {nil, 10, all / 6, 0},
			"a row of a row group": {keyRanges{15000, 15001}, math.MaxInt64, all / 10, 0},
		} {
			far := &farStore{Reader: store.Folder(w.root)}
			w.read(t, reader(far), c.filter, c.limit, nil)
			if far.fetched.Load() > c.mostBytes || far.mostOpen.Load() < c.leastAtOnce {
				t.Errorf("%s fetched %d bytes, %d pieces at once", name, far.fetched.Load(), far.mostOpen.Load())
			}
		}
	})
}
