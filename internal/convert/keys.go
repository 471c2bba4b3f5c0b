package convert

import (
	"hash/maphash"
	"slices"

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
	keep := make([]bool, b.rows)
	for _, i := range last {
		keep[i] = true
	}
	kept := b.choose(keep)
	b.Reset()
	*b = *kept
}

// KeyExpression returns the Milvus expression that matches the batch's keys.
func (b *Batch) KeyExpression(style literal.Style) string {
	keys := b.columns[b.plan.key]
	buf := []byte(keys.field.Name + " in [")
	for i := range b.rows {
		if buf = separate(buf); keys.field.Type == schema.Int64 {
			buf = literal.AppendInt(buf, view[int64](keys.data)[i])
		} else {
			buf = style.AppendString(buf, string(keys.value(i)))
		}
	}
	return string(append(buf, ']'))
}
