package write

import (
	"context"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/read"
)

// keysPerRound bounds the memory of checkOnce, at eight bytes a key.
const keysPerRound = 8 << 20

// checkOnce looks for keys that the job stored twice. An upsert replaces what an earlier attempt stored, but not what
// that attempt still had on its way. Only the segment files show such rows: a query returns each key once.
func (st *step) checkOnce(ctx context.Context, coll *schema.Collection, rows int64) error {
	var doubled string
	var stored int64
	keys, err := keysSince(ctx, st.config.Reader, coll, st.job.Start)
	rounds := uint64(rows/keysPerRound + 1)
	if err == nil {
		doubled, stored, err = keys.findDoubled(ctx, rounds)
	}
	if somewhere := doubled; somewhere != "" && !coll.HasPartitionKey() {
		keys.byPartition = true
		if doubled, stored, err = keys.findDoubled(ctx, rounds); doubled == "" && err == nil {
			st.warn(fmt.Sprintf("collection %q holds key %s in two partitions: either the data has it so, "+
				"or a retry gave its row another %s", coll.Name, somewhere, schema.PartitionNameColumn.Name))
		}
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err != nil:
		st.warn(fmt.Sprintf("some rows were sent again as upserts, and collection %q could not be checked "+
			"for rows that the first attempt stored after that: %v", coll.Name, err))
	case doubled != "":
		return fault.Precondition.Errorf(`collection %q holds key %s twice: either the data has it twice, `+
			`or an attempt that was given up stored it after its retry. `+
			`Write the data again with mode "upsert", which leaves each key once`, coll.Name, doubled)
	case stored < rows:
		st.warn(fmt.Sprintf("collection %q holds %d of the %d rows written: some were sent again as upserts, "+
			"which keep only the last row of a key that repeats", coll.Name, stored, rows))
	}
	return nil
}

// recentKeys is the keys of the rows that were stored from a timestamp on.
type recentKeys struct {
	reader Reader
	plan   *read.Plan
	since  uint64
	seed   maphash.Seed
	field  *schema.Field

	byPartition bool // a key in two partitions is two keys
}

// keysSince makes the job's one flush.
func keysSince(ctx context.Context, reader Reader, coll *schema.Collection, since uint64) (recentKeys, error) {
	if since == 0 {
		return recentKeys{}, fault.Unsupported.Errorf("this Milvus gives out no timestamps")
	}
	columns := []string{coll.Key().Name, schema.TimestampColumn.Name, schema.PartitionColumn.Name}
	plan, err := planRead(ctx, reader, coll, protocol.Read{Columns: columns, Method: protocol.MethodStorage})
	return recentKeys{reader: reader, plan: plan, since: since, seed: maphash.MakeSeed(), field: coll.Key()}, err
}

// findDoubled returns a key that is there twice, or else how many there are. Each round looks at a share of them.
func (k recentKeys) findDoubled(ctx context.Context, rounds uint64) (key string, count int64, err error) {
	var hashes []uint64
	for round := range rounds {
		hashes = hashes[:0]
		err := k.each(ctx, func(hash uint64, _ placedKey) {
			if hash%rounds == round {
				hashes = append(hashes, hash)
			}
		})
		if err != nil {
			return "", 0, err
		}
		count += int64(len(hashes))
		if suspects := repeats(hashes); len(suspects) > 0 {
			if key, err := k.confirm(ctx, suspects); key != "" || err != nil {
				return key, 0, err
			}
		}
	}
	return "", count, nil
}

// confirm returns a key with one of these hashes that is there twice, or "": equal hashes may be of different keys.
func (k recentKeys) confirm(ctx context.Context, suspects []uint64) (key string, err error) {
	seen := map[placedKey]bool{}
	err = k.each(ctx, func(hash uint64, at placedKey) {
		if _, suspect := slices.BinarySearch(suspects, hash); !suspect || key != "" {
			return
		}
		if at.key.Text = strings.Clone(at.key.Text); seen[at] {
			key = keyText(k.field, at.key)
		}
		seen[at] = true
	})
	return key, err
}

// placedKey has a partition's ID, or 0 where partitions are not told apart.
type placedKey struct {
	key       convert.Key
	partition int64
}

// each visits the keys. Their text lasts for the visit.
func (k recentKeys) each(ctx context.Context, visit func(hash uint64, at placedKey)) error {
	return k.reader.Run(ctx, k.plan, func(rec arrow.Record) error {
		for row, storedAt := range rec.Column(1).(*array.Int64).Int64Values() {
			at := placedKey{key: convert.KeyAt(rec.Column(0), row)}
			if k.byPartition {
				at.partition = rec.Column(2).(*array.Int64).Value(row)
			}
			if uint64(storedAt) >= k.since {
				visit(maphash.Comparable(k.seed, at), at)
			}
		}
		return nil
	})
}

// repeats sorts hashes, and returns in order the first few that come more than once.
func repeats(hashes []uint64) []uint64 {
	const enough = 1024
	slices.Sort(hashes)
	var found []uint64
	for i := 1; i < len(hashes) && len(found) < enough; i++ {
		if hashes[i] == hashes[i-1] {
			found = append(found, hashes[i])
		}
	}
	return found
}
