package convert

import (
	"hash/maphash"
	"maps"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"milvusflight/internal/literal"
	"milvusflight/internal/schema"
)

// The methods here need a plan that has the key.

var keySeed = maphash.MakeSeed()

// KeyHashes returns a hash of each row's key, sorted. Batches whose hashes all differ share no key.
func (b *Batch) KeyHashes() []uint64 {
	keys, hashes := b.columns[b.plan.key], make([]uint64, b.rows)
	for i := range hashes {
		hashes[i] = maphash.Bytes(keySeed, keys.value(i))
	}
	slices.Sort(hashes)
	return hashes
}

// KeepLast drops each row whose key comes again later. Milvus refuses a key twice in one upsert, or keeps both rows.
func (b *Batch) KeepLast() {
	keys, last := b.columns[b.plan.key], make(map[string]int, b.rows)
	for i := range b.rows {
		last[string(keys.value(i))] = i
	}
	kept := b.Choose(slices.Sorted(maps.Values(last)))
	b.Reset()
	*b = *kept
}

// Key is a primary key of either type. The part that its type does not use is zero.
type Key struct {
	Number int64
	Text   string
}

// KeyAt returns the key in a row of a read. Its text is the array's own.
func KeyAt(keys arrow.Array, row int) Key {
	if text, ok := keys.(*array.String); ok {
		return Key{Text: text.Value(row)}
	}
	return Key{Number: keys.(*array.Int64).Value(row)}
}

// Keys returns a copy of each row's key.
func (b *Batch) Keys() []Key {
	column, keys := b.columns[b.plan.key], make([]Key, b.rows)
	for i := range keys {
		if column.field.Type == schema.Int64 {
			keys[i].Number = view[int64](column.data)[i]
		} else {
			keys[i].Text = string(column.value(i))
		}
	}
	return keys
}

// KeyExpression returns the Milvus expression that matches the batch's keys.
func (b *Batch) KeyExpression(style literal.Style) string {
	return Among(b.columns[b.plan.key].field, b.Keys(), style)
}

// Among returns the Milvus expression that matches these keys.
func Among(field *schema.Field, keys []Key, style literal.Style) string {
	buf := []byte(field.Name + " in [")
	for _, key := range keys {
		if buf = separate(buf); field.Type == schema.Int64 {
			buf = literal.AppendInt(buf, key.Number)
		} else {
			buf = style.AppendString(buf, key.Text)
		}
	}
	return string(append(buf, ']'))
}
