package harness

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/schema"
)

// Embeddings is any number of rows of an Int64 key, a short string and a vector of normal floats.
// A row follows from its key, so that all of a read can be checked without a copy of what was written.
type Embeddings struct {
	Dim    int
	Schema *arrow.Schema
	noise  []float32
}

// noiseFloats is prime, and far more than a compressor's window, so that vectors neither repeat nor compress.
const noiseFloats = 8_388_617

var noise = sync.OnceValue(func() []float32 {
	floats, r := make([]float32, noiseFloats+1<<15), rand.New(rand.NewPCG(1, 1))
	for i := range floats {
		floats[i] = float32(r.NormFloat64())
	}
	return floats
})

// EmbeddingFields are the fields of a collection that takes Embeddings.
func EmbeddingFields(dim int) []*schema.Field {
	return []*schema.Field{
		{
			Name:       "id",
			Type:       schema.Int64,
			PrimaryKey: true,
		},
		{Name: "text", Type: schema.VarChar, MaxLength: 64},
		{Name: "vec", Type: schema.FloatVector, Dim: dim},
	}
}

// NewEmbeddings always gives the same rows.
func NewEmbeddings(dim int) *Embeddings {
	fields := EmbeddingFields(dim)
	return &Embeddings{
		Dim:    dim,
		noise:  noise(),
		Schema: (&schema.Collection{Fields: fields}).ArrowSchema(fields, false),
	}
}

// Vector returns a key's vector, which must not be changed.
func (e *Embeddings) Vector(key int64) []float32 {
	return e.noise[key*int64(e.Dim)%noiseFloats:][:e.Dim]
}

// Text returns a key's string.
func (e *Embeddings) Text(key int64) string { return "row " + strconv.FormatInt(key, 10) }

// Record makes the rows with keys from one number up to another, on the Go heap.
func (e *Embeddings) Record(from, to int) arrow.Record {
	keys, texts := array.NewInt64Builder(memory.DefaultAllocator), array.NewStringBuilder(memory.DefaultAllocator)
	floats := make([]float32, 0, (to-from)*e.Dim)
	for key := int64(from); key < int64(to); key++ {
		keys.Append(key)
		texts.Append(e.Text(key))
		floats = append(floats, e.Vector(key)...)
	}
	buffer := memory.NewBufferBytes(arrow.Float32Traits.CastToBytes(floats))
	elements := array.NewData(arrow.PrimitiveTypes.Float32, len(floats), []*memory.Buffer{nil, buffer}, nil, 0, 0)
	vectors := array.NewData(e.Schema.Field(2).Type, to-from, []*memory.Buffer{nil}, []arrow.ArrayData{elements}, 0, 0)
	return array.NewRecord(e.Schema, []arrow.Array{keys.NewArray(), texts.NewArray(), array.MakeFromData(vectors)}, -1)
}

// Records gives those rows in records of a size, each made when it is asked for.
func (e *Embeddings) Records(from, to, size int) array.RecordReader {
	return &lazyRecords{Embeddings: e, from: from, to: to, size: size}
}

type lazyRecords struct {
	*Embeddings
	from, to, size int
	current        arrow.Record
}

func (l *lazyRecords) Retain()               {}
func (l *lazyRecords) Release()              {}
func (l *lazyRecords) Err() error            { return nil }
func (l *lazyRecords) Schema() *arrow.Schema { return l.Embeddings.Schema }
func (l *lazyRecords) Record() arrow.Record  { return l.current }

func (l *lazyRecords) Next() bool {
	if l.from >= l.to {
		return false
	}
	l.current, l.from = l.Embeddings.Record(l.from, min(l.from+l.size, l.to)), l.from+l.size
	return true
}

// CheckRow fails unless the values are the key's own and the key is not yet in seen, which it is then added to.
func (e *Embeddings) CheckRow(key int64, text string, vector []float32, seen []bool) error {
	asBytes := arrow.Float32Traits.CastToBytes
	isNew := key >= 0 && key < int64(len(seen)) && !seen[key]
	if !isNew || text != e.Text(key) || !bytes.Equal(asBytes(vector), asBytes(e.Vector(key))) {
		return fmt.Errorf("key %d came twice, or with values that are not its own", key)
	}
	seen[key] = true
	return nil
}

// Check is CheckRow for each row of a record.
func (e *Embeddings) Check(record arrow.Record, seen []bool) error {
	texts := record.Column(1).(*array.String)
	floats := record.Column(2).(*array.FixedSizeList).ListValues().(*array.Float32).Float32Values()
	for row, key := range record.Column(0).(*array.Int64).Int64Values() {
		if err := e.CheckRow(key, texts.Value(row), floats[row*e.Dim:][:e.Dim], seen); err != nil {
			return err
		}
	}
	return nil
}
