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
	"milvusflight/internal/filter"
	"milvusflight/internal/literal"
	"milvusflight/internal/mutation"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/internal/spool"
	"milvusflight/milvusio/internal/catalog"
	"milvusflight/milvusio/internal/read"
)

// Milvus deletes every row of a key, in one partition or in all. So a delete by a condition reads the keys that match,
// sees that they have no other row within that reach, and only then deletes them.

// deletion is the rows to delete. Its owner discards matches.
type deletion struct {
	*Service
	collection *schema.Collection
	read       protocol.Read // of the key, and of the partition if deletes can name it
	plan       *read.Plan
	matches    spool.Records
	rows       int64
}

// spot is what one delete reaches: a key in a partition, or with "" in all.
type spot struct {
	key       convert.Key
	partition string
}

// DeleteWhere deletes the rows that a strong read with the same keys gives, and no other.
func (s *Service) DeleteWhere(ctx context.Context, cmd protocol.Delete) (protocol.Result, error) {
	d := &deletion{Service: s}
	defer d.matches.Discard()
	err := d.collect(ctx, cmd)
	if err == nil && d.rows > 0 {
		err = d.checkReach(ctx)
	}
	if err != nil {
		return protocol.Result{}, fmt.Errorf("%w; nothing was deleted", err)
	}
	result := protocol.Result{Warnings: d.plan.Warnings}
	if d.rows == 0 {
		return result, nil
	}
	byKey := protocol.Write{Target: catalog.TargetOf(d.collection), Mode: protocol.ModeDelete}
	writer, err := s.OpenWriter(ctx, byKey, d.plan.Schema)
	if err != nil {
		return protocol.Result{}, err
	}
	if err := d.eachMatch(writer.Write); err != nil {
		return protocol.Result{}, writer.Abort(err)
	}
	deleted, err := writer.Close()
	result.Rows, result.Warnings = deleted.Rows, append(result.Warnings, deleted.Warnings...)
	return result, err
}

// collect keeps the matches on disk, since a read by query may see deletes that are made during it.
func (d *deletion) collect(ctx context.Context, cmd protocol.Delete) (err error) {
	if d.collection, err = d.config.Catalog.Describe(ctx, cmd.Target); err != nil {
		return err
	}
	coll, partition := d.collection, schema.PartitionNameColumn.Name
	d.read = protocol.Read{
		Columns: []string{coll.Key().Name}, Partitions: cmd.Partitions, Filter: cmd.Filter, Where: cmd.Where,
	}
	if !coll.HasPartitionKey() && coll.Field(partition) == nil {
		if all, _ := d.config.Catalog.Partitions(ctx, coll); len(all) > 1 { // if not told, deletes reach all
			d.read.Columns = append(d.read.Columns, partition)
		}
	}
	if d.plan, err = planRead(ctx, d.config.Reader, coll, d.read); err != nil {
		return err
	}
	var queried []string
	if d.plan.Report.Method == protocol.MethodQuery && d.namesPartitions() {
		queried = d.plan.Tasks[0].Read.Partitions
	}
	if queried == nil {
		return d.keep(ctx, d.plan)
	}
	for _, name := range queried { // Query gives a key once, though several have it
		one := after(d.plan, d.read)
		one.Partitions = []string{name}
		plan, err := planRead(ctx, d.config.Reader, coll, one)
		if err == nil {
			err = d.keep(ctx, plan)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *deletion) keep(ctx context.Context, plan *read.Plan) error {
	return d.config.Reader.Run(ctx, plan, func(rec arrow.Record) error {
		d.rows += rec.NumRows()
		if err := d.matches.Add("", rec); err != nil {
			return cannotKeepKeys(err)
		}
		return nil
	})
}

func (d *deletion) eachMatch(visit func(arrow.Record) error) error {
	return d.matches.Each("", func(rec arrow.Record, _ int64) error { return visit(rec) })
}

// spotAt is of a row of the deletion's read. Its strings are the record's own.
func spotAt(rec arrow.Record, row int) spot {
	at := spot{key: convert.KeyAt(rec.Column(0), row)}
	if rec.NumCols() > 1 {
		at.partition = rec.Column(1).(*array.String).Value(row)
	}
	return at
}

func (d *deletion) namesPartitions() bool { return len(d.read.Columns) > 1 }

// checkReach refuses a delete that would take along a row which does not match.
func (d *deletion) checkReach(ctx context.Context) error {
	where, err := filter.CompileWhere(d.collection, d.read.Where)
	if err != nil {
		return err
	}
	tellsRowsApart := func(f *schema.Field) bool { return !slices.Contains(d.read.Columns, f.Name) }
	byKeyAlone := d.read.Filter == "" && (where == nil || !slices.ContainsFunc(where.Columns(), tellsRowsApart))
	switch {
	case byKeyAlone && (d.namesPartitions() || d.read.Partitions == nil):
		return nil
	case d.plan.Report.Method == protocol.MethodStorage:
		return d.checkOnStorage(ctx)
	}
	return d.checkByQuery(ctx, byKeyAlone)
}

// checkOnStorage strikes one match off for each stored row of its spot. A row with none left does not match.
func (d *deletion) checkOnStorage(ctx context.Context) error {
	reach := protocol.Read{Columns: d.read.Columns}
	if d.namesPartitions() {
		reach.Partitions = d.read.Partitions
	}
	all, err := planRead(ctx, d.config.Reader, d.collection, after(d.plan, reach))
	seed, rounds := maphash.MakeSeed(), uint64(d.rows/keysPerRound+1)
	for round := uint64(0); round < rounds && err == nil; round++ {
		var hashes []uint64
		err = d.eachMatch(func(rec arrow.Record) error {
			for row := range int(rec.NumRows()) {
				if hash := maphash.Comparable(seed, spotAt(rec, row)); hash%rounds == round {
					hashes = append(hashes, hash)
				}
			}
			return nil
		})
		if slices.Sort(hashes); err == nil {
			err = d.strikeOff(ctx, all, seed, hashes)
		}
	}
	return err
}

func (d *deletion) strikeOff(ctx context.Context, all *read.Plan, seed maphash.Seed, hashes []uint64) error {
	struck := make([]uint32, len(hashes)) // at the first of equal hashes
	return d.config.Reader.Run(ctx, all, func(rec arrow.Record) error {
		for row := range int(rec.NumRows()) {
			at := spotAt(rec, row)
			hash := maphash.Comparable(seed, at)
			first, matches := slices.BinarySearch(hashes, hash)
			if !matches {
				continue
			}
			if next := first + int(struck[first]); next == len(hashes) || hashes[next] != hash {
				return d.tooWide(at.key, "and only some of its rows match")
			}
			struck[first]++
		}
		return nil
	})
}

// checkByQuery goes by count(*), since Query gives a key once however many rows it has.
func (d *deletion) checkByQuery(ctx context.Context, byKeyAlone bool) error {
	milvus, err := d.config.Milvus.Release(ctx)
	if err != nil {
		return err
	}
	check := repeatCheck{deletion: d, querier: d.querierOf(ctx, d.collection), style: literal.For(milvus)}
	check.provable = byKeyAlone || filter.NarrowsExactly(d.collection, d.read.Where)
	return d.eachMatch(func(rec arrow.Record) error {
		keys := map[string][]convert.Key{}
		for row := range int(rec.NumRows()) {
			at := spotAt(rec, row)
			keys[at.partition] = append(keys[at.partition], at.key)
		}
		for partition, all := range keys {
			for some := range slices.Chunk(all, mutation.DeleteKeys) {
				if err := check.run(ctx, partition, some); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

type repeatCheck struct {
	*deletion
	querier  querier
	style    literal.Style
	provable bool // Milvus can count the very rows that match
}

// run compares the rows of some matching keys with those of them that match, and halves the keys to name one.
func (c repeatCheck) run(ctx context.Context, partition string, keys []convert.Key) error {
	among := convert.Among(c.collection.Key(), keys, c.style)
	var reach []string
	chosen := c.read.Partitions
	if partition != "" {
		reach, chosen = []string{partition}, []string{partition}
	}
	stored, err := c.querier.count(ctx, reach, among)
	if err != nil || stored <= int64(len(keys)) {
		return err
	}
	why := "and Query cannot tell whether all of its rows match, as Milvus's storage would"
	if c.provable {
		conditions := []string{among, filter.Narrow(c.collection, c.read.Where)}
		if planned := c.plan.Tasks[0].Read.Filter; planned != "" {
			conditions = append(conditions, "("+planned+")")
		}
		conditions = slices.DeleteFunc(conditions, func(part string) bool { return part == "" })
		matching, err := c.querier.count(ctx, chosen, strings.Join(conditions, " and "))
		if err != nil || matching >= stored {
			return err
		}
		why = "and only some of its rows match"
	}
	if len(keys) == 1 {
		return c.tooWide(keys[0], why)
	}
	if err := c.run(ctx, partition, keys[:len(keys)/2]); err != nil {
		return err
	}
	return c.run(ctx, partition, keys[len(keys)/2:])
}

func (d *deletion) tooWide(key convert.Key, why string) error {
	return fault.Precondition.Errorf(`collection %q holds key %s more than once, %s. `+
		`Milvus can only delete them all: for that, delete by the key alone. `+
		`Or first write the row to keep with mode "upsert", which leaves the key once`,
		d.collection.Name, keyText(d.collection.Key(), key), why)
}

func keyText(field *schema.Field, key convert.Key) string {
	if field.Type == schema.Int64 {
		return fmt.Sprint(key.Number)
	}
	return fmt.Sprintf("%.200q", key.Text)
}
