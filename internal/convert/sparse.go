package convert

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/tidwall/gjson"
)

const maxSparseIndex = math.MaxUint32 - 1

type entry struct {
	index int64
	value float64
}

// A sparseReader appends the entries of one row, in any order.
type sparseReader func(entries []entry, a arrow.Array, i int) ([]entry, error)

// sparseVectors writes rows as Milvus stores them: a uint32 index and a float32 value each, by rising index.
func sparseVectors(t arrow.DataType) kernel {
	read := sparseReaderOf(t)
	if read == nil {
		return nil
	}
	var entries []entry
	return byRow(func(dst *column, src arrow.Array, i int) (err error) {
		if entries, err = read(entries[:0], src, i); err != nil {
			return err
		}
		slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.index, b.index) })
		out := dst.grow(8 * len(entries))
		for n, e := range entries {
			switch {
			case e.index < 0 || e.index > maxSparseIndex:
				return fmt.Errorf("got index %d, want one from 0 to %d", e.index, int64(maxSparseIndex))
			case n > 0 && e.index == entries[n-1].index:
				return fmt.Errorf("got index %d twice, want each once", e.index)
			case e.value < 0 || !isFinite(float32(e.value)):
				return fmt.Errorf("got %v at index %d, want a finite 32-bit float that is not negative",
					e.value, e.index)
			}
			binary.LittleEndian.PutUint32(out[8*n:], uint32(e.index))
			binary.LittleEndian.PutUint32(out[8*n+4:], math.Float32bits(float32(e.value)))
		}
		dst.ends = append(dst.ends, len(dst.data))
		return nil
	})
}

// IsSparse reports whether t can hardly be anything but a sparse vector.
func IsSparse(t arrow.DataType) bool {
	switch t := t.(type) {
	case *arrow.MapType:
		return arrow.IsInteger(Plain(t.KeyType()).ID()) && arrow.IsFloating(Plain(t.ItemType()).ID())
	case *arrow.StructType:
		return sparsePairs(t) != nil
	}
	return false
}

func sparseReaderOf(t arrow.DataType) sparseReader {
	switch t := t.(type) {
	case *arrow.MapType:
		return sparseMap(t)
	case *arrow.StructType:
		if IsMLlib(t) {
			return sparseMLlib()
		}
		if read := sparsePairs(t); read != nil {
			return read
		}
		return sparseMembers(t)
	}
	switch {
	case IsText(t):
		return sparseJSON
	case IsBytes(t):
		return sparseRaw
	}
	return nil
}

func unpaired(indices, values int) error {
	return fmt.Errorf("got %d indices and %d values, want as many of each", indices, values)
}

// pair joins scratch columns of int64 and float64.
func pair(entries []entry, indices, values *column) ([]entry, error) {
	left, right := view[int64](indices.data), view[float64](values.data)
	if len(left) != len(right) {
		return nil, unpaired(len(left), len(right))
	}
	for i := range left {
		entries = append(entries, entry{left[i], right[i]})
	}
	return entries, nil
}

func parseIndex(text string) (int64, error) {
	index, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("got index %s, want a whole number", excerpt([]byte(text)))
	}
	return index, nil
}

func sparseIndices(t arrow.DataType) kernel {
	switch t = Plain(t); {
	case IsText(t):
		return byRow(func(dst *column, src arrow.Array, i int) (err error) {
			extend[int64](dst, 1)[0], err = parseIndex(string(bytesAt(src, i)))
			return err
		})
	case arrow.IsInteger(t.ID()):
		return integers[int64](t, 0, maxSparseIndex)
	}
	return nil
}

func sparseMap(t *arrow.MapType) sparseReader {
	readKeys, readItems := sparseIndices(t.KeyType()), floats[float64](Plain(t.ItemType()), true)
	if readKeys == nil || readItems == nil {
		return nil
	}
	var keys, items column
	return func(entries []entry, a arrow.Array, i int) ([]entry, error) {
		pairs, start, end := listAt(a, i)
		keys.data, items.data = keys.data[:0], items.data[:0]
		if err := appendElements(readKeys, &keys, pairs.(*array.Struct).Field(0), start, end); err != nil {
			return nil, fmt.Errorf("indices: %w", err)
		}
		if err := appendElements(readItems, &items, pairs.(*array.Struct).Field(1), start, end); err != nil {
			return nil, fmt.Errorf("values: %w", err)
		}
		return pair(entries, &keys, &items)
	}
}

// sparsePairs reads a struct of two lists, indices and values.
func sparsePairs(t *arrow.StructType) sparseReader {
	left, hasIndices := t.FieldIdx("indices")
	right, hasValues := t.FieldIdx("values")
	if t.NumFields() != 2 || !hasIndices || !hasValues {
		return nil
	}
	indexType, valueType := ElementOf(t.Field(left).Type), ElementOf(t.Field(right).Type)
	if indexType == nil || valueType == nil {
		return nil
	}
	readIndices, readValues := sparseIndices(indexType), floats[float64](valueType, true)
	if readIndices == nil || readValues == nil {
		return nil
	}
	var indices, values column
	return func(entries []entry, a arrow.Array, i int) ([]entry, error) {
		if err := readList(readIndices, &indices, a.(*array.Struct).Field(left), i); err != nil {
			return nil, fmt.Errorf("indices: %w", err)
		}
		if err := readList(readValues, &values, a.(*array.Struct).Field(right), i); err != nil {
			return nil, fmt.Errorf("values: %w", err)
		}
		return pair(entries, &indices, &values)
	}
}

// sparseMembers reads a struct whose members are named by index, which is what JSON readers make of {"7": 0.5}.
func sparseMembers(t *arrow.StructType) sparseReader {
	indices, kernels := make([]int64, t.NumFields()), make([]kernel, t.NumFields())
	for m, f := range t.Fields() {
		var err error
		indices[m], err = parseIndex(f.Name)
		if kernels[m] = floats[float64](Plain(f.Type), false); err != nil || kernels[m] == nil {
			return nil
		}
	}
	var value column
	return func(entries []entry, a arrow.Array, i int) ([]entry, error) {
		for m, k := range kernels {
			if values, at := resolve(a.(*array.Struct).Field(m), i); values != nil {
				value.data = value.data[:0]
				if err := k(&value, values, at, at+1); err != nil {
					return nil, err
				}
				entries = append(entries, entry{indices[m], view[float64](value.data)[0]})
			}
		}
		return entries, nil
	}
}

func sparseMLlib() sparseReader {
	var v mllibVector
	return func(entries []entry, a arrow.Array, i int) ([]entry, error) {
		if err := v.read(a, i); err != nil {
			return nil, err
		}
		if !v.dense {
			return pair(entries, &v.indices, &v.values)
		}
		for index, value := range view[float64](v.values.data) {
			if value != 0 {
				entries = append(entries, entry{int64(index), value})
			}
		}
		return entries, nil
	}
}

func sparseRaw(entries []entry, a arrow.Array, i int) ([]entry, error) {
	raw := bytesAt(a, i)
	if len(raw)%8 != 0 {
		return nil, fmt.Errorf("got %d bytes, want 8 for each entry", len(raw))
	}
	for ; len(raw) > 0; raw = raw[8:] {
		index := binary.LittleEndian.Uint32(raw)
		value := math.Float32frombits(binary.LittleEndian.Uint32(raw[4:]))
		entries = append(entries, entry{int64(index), float64(value)})
	}
	return entries, nil
}

func sparseJSON(entries []entry, a arrow.Array, i int) (_ []entry, err error) {
	text := bytesAt(a, i)
	malformed := func() error {
		return fmt.Errorf(`got %s, want JSON like {"7": 0.5} or {"indices": [7], "values": [0.5]}`, excerpt(text))
	}
	object := gjson.ParseBytes(text)
	if !json.Valid(text) || !object.IsObject() {
		return nil, malformed()
	}
	add := func(index string, value gjson.Result) bool {
		e := entry{value: value.Num}
		if e.index, err = parseIndex(index); value.Type != gjson.Number {
			err = malformed()
		}
		entries = append(entries, e)
		return err == nil
	}
	left, right := object.Get("indices"), object.Get("values")
	if !left.IsArray() || !right.IsArray() || len(object.Map()) != 2 {
		object.ForEach(func(key, value gjson.Result) bool { return add(key.Str, value) })
		return entries, err
	}
	indices, values := left.Array(), right.Array()
	if len(indices) != len(values) {
		return nil, unpaired(len(indices), len(values))
	}
	for n := range indices {
		if !add(indices[n].Raw, values[n]) {
			break
		}
	}
	return entries, err
}
