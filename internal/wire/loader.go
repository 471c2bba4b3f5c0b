package wire

import (
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"

	"milvusflight/internal/column"
	"milvusflight/internal/fault"
	"milvusflight/internal/pool"
)

// loader lays arrays over one batch's body. It stops at the first fault by panicking with a badBatch,
// and owns all that it makes until release.
type loader struct {
	*Decoder
	alloc memory.Allocator
	body  *memory.Buffer
	rows  int64

	nodes, buffers, variadics []byte // what is left of each list
	compressed                bool
	codec                     byte
	decompressed              int
	owned                     []interface{ Release() }
}

type badBatch struct{ error }

func newLoader(d *Decoder, batch table, body *memory.Buffer, alloc memory.Allocator) *loader {
	l := &loader{
		Decoder: d, alloc: alloc, body: body, rows: batch.int64Field(batchRows),
		nodes:     batch.vector(batchNodes, 16),
		buffers:   batch.vector(batchBuffers, 16),
		variadics: batch.vector(batchVariadics, 8),
	}
	if compression, ok := batch.child(batchCompression); ok {
		l.compressed, l.codec = true, compression.byteField(0)
	}
	return l
}

func (l *loader) release() { pool.ReleaseAll(l.owned) }

func require(ok bool, problem string) {
	if !ok {
		panic(badBatch{fault.Invalid.Errorf("%s", problem)})
	}
}

func pop(list *[]byte, problem string) int64 {
	require(len(*list) >= 8, problem)
	n := int64(binary.LittleEndian.Uint64(*list))
	*list = (*list)[8:]
	return n
}

func (l *loader) column(t arrow.DataType, shape fieldShape) (data arrow.ArrayData, err error) {
	defer func() {
		if p := recover(); p != nil {
			bad, ok := p.(badBatch)
			if !ok {
				panic(p)
			}
			err = bad.error
		}
	}()
	data = l.array(t, shape)
	require(int64(data.Len()) == l.rows, "its length is not the batch's")
	return data, nil
}

// buffer returns the next buffer, which must have at least size bytes.
func (l *loader) buffer(size int64) *memory.Buffer {
	offset, length := pop(&l.buffers, "a buffer is missing"), pop(&l.buffers, "a buffer is missing")
	require(offset >= 0 && length >= 0 && length <= int64(l.body.Len())-offset, "a buffer lies outside the message")
	b := memory.SliceBuffer(l.body, int(offset), int(length))
	l.owned = append(l.owned, b)
	if l.compressed && length > 0 {
		b = l.decompress(b)
	}
	require(int64(b.Len()) >= size, "a buffer is too short for its rows")
	return b
}

var zstdDecoder = sync.OnceValue(func() *zstd.Decoder {
	// The options are valid.
	decoder, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true))
	return decoder
})

func (l *loader) decompress(stored *memory.Buffer) (plain *memory.Buffer) {
	source := stored.Bytes()
	size := pop(&source, "a compressed buffer has no length")
	if size == -1 { // left as it was
		plain = memory.SliceBuffer(stored, 8, len(source))
		l.owned = append(l.owned, plain)
		return plain
	}
	require(size >= 0 && l.codec <= 1, "a compressed buffer has a negative length or an unknown codec")
	if size > int64(MaxMessageBytes-l.decompressed) {
		panic(badBatch{fault.Exhausted.Errorf("the batch has more than %d MiB once it is decompressed",
			MaxMessageBytes>>20)})
	}
	before := l.decompressed
	if l.decompressed += int(size); l.Inflating != nil && before <= modestBytes && l.decompressed > modestBytes {
		if err := l.Inflating(); err != nil {
			panic(badBatch{err})
		}
	}
	plain = pool.Buffer(l.alloc, int(size))
	l.owned = append(l.owned, plain)
	if l.codec == 0 {
		_, err := io.ReadFull(lz4.NewReader(bytes.NewReader(source)), plain.Bytes())
		require(err == nil, "a buffer is not valid LZ4")
		return plain
	}
	decoded, err := zstdDecoder().DecodeAll(source, plain.Bytes()[:0])
	require(err == nil && len(decoded) == int(size), "a buffer is not valid zstd")
	if size > 0 && &decoded[0] != &plain.Bytes()[0] {
		copy(plain.Bytes(), decoded)
	}
	return plain
}

func (l *loader) array(t arrow.DataType, shape fieldShape) arrow.ArrayData {
	length, claimedNulls := pop(&l.nodes, "an array is missing"), pop(&l.nodes, "an array is missing")
	require(length >= 0 && length <= math.MaxInt32, "an array's length is impossible")
	if storageType(t).ID() == arrow.NULL {
		require(length <= maxBatchRows, "an array's length is impossible")
		return l.own(array.NewData(t, int(length), []*memory.Buffer{nil}, nil, int(length), 0))
	}
	buffers, nulls := []*memory.Buffer{nil}, 0
	if claimedNulls == 0 {
		l.buffer(0)
	} else {
		buffers[0] = l.buffer(bitutil.BytesForBits(length))
		nulls = int(length) - bitutil.CountSetBits(buffers[0].Bytes(), 0, int(length))
	}
	var children []arrow.ArrayData
	switch layout := storageType(t).(type) {
	case *arrow.DictionaryType:
		return l.indexes(t, layout, *shape.dictionary, length, buffers[0], nulls)
	case arrow.BinaryViewDataType:
		buffers = append(buffers, l.views(length, buffers[0])...)
	case arrow.FixedWidthDataType:
		require(layout.BitWidth() > 0 && layout.BitWidth() <= 8*MaxMessageBytes, "its values have an impossible width")
		buffers = append(buffers, l.buffer(bitutil.BytesForBits(length*int64(layout.BitWidth()))))
	case arrow.BinaryDataType:
		offsets, end := l.offsets(length, layout.Layout().Buffers[1].ByteWidth)
		buffers = append(buffers, offsets, l.buffer(end))
	case *arrow.FixedSizeListType:
		children = append(children, l.array(layout.Elem(), shape.children[0]))
		filled := layout.Len() > 0 && int64(children[0].Len()) >= length*int64(layout.Len())
		require(filled, "its fixed-size lists lack elements")
	case arrow.ListLikeType:
		offsets, end := l.offsets(length, layout.Layout().Buffers[1].ByteWidth)
		buffers, children = append(buffers, offsets), append(children, l.array(layout.Elem(), shape.children[0]))
		require(end <= int64(children[0].Len()), "its lists lack elements")
	case *arrow.StructType:
		require(layout.NumFields() > 0 || length <= maxBatchRows, "an array's length is impossible")
		for i, member := range layout.Fields() {
			children = append(children, l.array(member.Type, shape.children[i]))
			require(int64(children[i].Len()) >= length, "a member of its struct lacks rows")
		}
	default:
		require(false, "its type is not supported")
	}
	return l.own(array.NewData(t, int(length), buffers, children, nulls, 0))
}

func (l *loader) own(data *array.Data) arrow.ArrayData {
	l.owned = append(l.owned, data)
	return data
}

// offsets returns an offsets buffer and its last offset.
func (l *loader) offsets(length int64, width int) (*memory.Buffer, int64) {
	if length == 0 { // writers may leave out the one offset
		l.buffer(0)
		return memory.NewBufferBytes(make([]byte, width)), 0
	}
	b := l.buffer((length + 1) * int64(width))
	if width == 4 {
		return b, ascending(column.View[int32](b.Bytes())[:length+1])
	}
	return b, ascending(column.View[int64](b.Bytes())[:length+1])
}

func ascending[T int32 | int64](offsets []T) int64 {
	var last T
	for _, offset := range offsets {
		if offset < last {
			require(false, "its offsets do not ascend")
		}
		last = offset
	}
	return int64(last)
}

func (l *loader) views(length int64, valid *memory.Buffer) []*memory.Buffer {
	const viewBytes, inlineBytes = 16, 12
	buffers := []*memory.Buffer{l.buffer(length * viewBytes)}
	for range pop(&l.variadics, "a view column has no count of buffers") {
		buffers = append(buffers, l.buffer(0))
	}
	words := column.View[int32](buffers[0].Bytes())
	for row := range int(length) {
		view := words[4*row:][:4]
		if valid != nil && bitutil.BitIsNotSet(valid.Bytes(), row) {
			clear(view) // a null's view may be anything
		}
		if size, index, offset := int(view[0]), int(view[2]), int(view[3]); size < 0 || size > inlineBytes {
			hasBuffer := index >= 0 && index < len(buffers)-1
			inside := hasBuffer && offset >= 0 && offset+size <= buffers[index+1].Len()
			require(size > 0 && inside, "a view lies outside its buffers")
		}
	}
	return buffers
}

func (l *loader) indexes(
	t arrow.DataType, layout *arrow.DictionaryType, id, length int64, valid *memory.Buffer, nulls int,
) arrow.ArrayData {
	width := layout.IndexType.(arrow.FixedWidthDataType).BitWidth() / 8
	indexes, values := l.buffer(length*int64(width)), l.dictionaries[id]
	if values == nil && int64(nulls) == length {
		values = array.MakeArrayOfNull(memory.DefaultAllocator, layout.ValueType, 0)
	}
	require(values != nil && arrow.TypeEqual(values.DataType(), layout.ValueType), "its dictionary has not been sent")
	limit := uint64(values.Len())
	if !arrow.IsUnsignedInteger(layout.IndexType.ID()) {
		limit = min(limit, 1<<(8*width-1))
	}
	for row := range int(length) {
		slot := indexes.Bytes()[row*width:][:width]
		if valid != nil && bitutil.BitIsNotSet(valid.Bytes(), row) {
			clear(slot)
			continue
		}
		var index [8]byte
		copy(index[:], slot)
		require(binary.LittleEndian.Uint64(index[:]) < limit, "an index lies outside its dictionary")
	}
	buffers := []*memory.Buffer{valid, indexes}
	return l.own(array.NewDataWithDictionary(t, int(length), buffers, nulls, 0, values.Data().(*array.Data)))
}
