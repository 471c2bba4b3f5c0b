package write

import (
	"context"
	"fmt"
	"hash/maphash"
	"slices"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/catalog"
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
	if err == nil {
		doubled, stored, err = keys.findDoubled(ctx, uint64(rows/keysPerRound+1))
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
}

// keysSince makes the job's one flush.
func keysSince(ctx context.Context, reader Reader, coll *schema.Collection, since uint64) (recentKeys, error) {
	if since == 0 {
		return recentKeys{}, fault.Unsupported.Errorf("this Milvus gives out no timestamps")
	}
	cmd := protocol.Read{
		Target:  catalog.TargetOf(coll),
		Columns: []string{coll.Key().Name, schema.TimestampColumn.Name},
		Method:  protocol.MethodStorage,
	}
	if err := cmd.Normalize(); err != nil {
		return recentKeys{}, err
	}
	plan, err := reader.Plan(ctx, cmd)
	return recentKeys{reader: reader, plan: plan, since: since, seed: maphash.MakeSeed()}, err
}

// findDoubled returns a key that is there twice, or else how many there are. Each round looks at a share of them.
func (k recentKeys) findDoubled(ctx context.Context, rounds uint64) (key string, count int64, err error) {
	var hashes []uint64
	for round := range rounds {
		hashes = hashes[:0]
		err := k.each(ctx, func(hash uint64, _ arrow.Array, _ int) {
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
	seen := map[string]bool{}
	err = k.each(ctx, func(hash uint64, keys arrow.Array, row int) {
		if _, suspect := slices.BinarySearch(suspects, hash); !suspect || key != "" {
			return
		}
		text := keys.ValueStr(row)
		if keys.DataType().ID() == arrow.STRING {
			text = strconv.Quote(text)
		}
		if seen[text] {
			key = fmt.Sprintf("%.200s", text)
		}
		seen[text] = true
	})
	return key, err
}

// each visits the keys. Their array lasts for the visit.
func (k recentKeys) each(ctx context.Context, visit func(hash uint64, keys arrow.Array, row int)) error {
	return k.reader.Run(ctx, k.plan, func(rec arrow.Record) error {
		keys := rec.Column(0)
		for row, storedAt := range rec.Column(1).(*array.Int64).Int64Values() {
			if uint64(storedAt) >= k.since {
				visit(k.hash(keys, row), keys, row)
			}
		}
		return nil
	})
}

func (k recentKeys) hash(keys arrow.Array, row int) uint64 {
	if text, ok := keys.(*array.String); ok {
		return maphash.String(k.seed, text.Value(row))
	}
	return maphash.Comparable(k.seed, keys.(*array.Int64).Value(row))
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
