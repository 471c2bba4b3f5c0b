package write

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// An overwrite always replaces the whole collection. One that was meant for a part goes ahead only if that part is all.

const (
	replacesAll = `an overwrite replaces the whole collection`
	scopeAdvice = `To replace a part, delete its rows (write their keys with mode "delete", or use the action ` +
		`delete_where or the jar's DELETE FROM) and append, or write with mode "upsert". To replace all, `
	dropPartitions = `leave out "partitions" of "overwrite_only" (in Spark, milvus.partitions)`
	dropFilter     = `leave out "filter" of "overwrite_only" (in Spark, milvus.filter)`
	dropDynamic    = `leave out "written_partitions" of "overwrite_only" ` +
		`(in Spark, set partitionOverwriteMode to static)`
)

func outOfScope(old *schema.Collection, which, advice string) error {
	return fault.Precondition.Errorf("collection %q has rows %s, and %s. %s", old.Name, which, replacesAll,
		scopeAdvice+advice)
}

func cannotTell(old *schema.Collection, advice string, err error) error {
	return fmt.Errorf("%s, and this one is meant for a part of %q, so it must first see that there are no other rows: "+
		"%w. %s", replacesAll, old.Name, err, scopeAdvice+advice)
}

// homeIn returns the partition of the rows that name none, or "" for Milvus's choice.
func (st *step) homeIn(coll *schema.Collection) string {
	scope := st.cmd.OverwriteOnly
	if st.cmd.Partition == "" && scope != nil && len(scope.Partitions) == 1 && !coll.HasPartitionKey() {
		return scope.Partitions[0]
	}
	return st.cmd.Partition
}

// fillsOnePartition reports whether there will be rows, and they all go to their home.
func (st *step) fillsOnePartition(coll *schema.Collection) bool {
	if st.rowless || coll.HasPartitionKey() {
		return false
	}
	return !slices.ContainsFunc(st.columns.Fields(), func(column arrow.Field) bool {
		return convert.NamesPartitions(column) && (schema.IsHidden(column) || coll.Field(column.Name) == nil)
	})
}

// checkScope is for the start of an overwrite.
func (st *step) checkScope(ctx context.Context, to route) error {
	scope := cmp.Or(st.cmd.OverwriteOnly, &protocol.Scope{})
	if st.cmd.Partition != "" && scope.Partitions == nil && !scope.WrittenPartitions {
		return fault.Invalid.Errorf(`"overwrite" replaces every partition of collection %q, so it cannot name `+
			`partition %q: delete that partition's rows and insert, or leave out "partition"`,
			to.original.Name, st.cmd.Partition)
	}
	if scope.WrittenPartitions && !to.original.HasPartitionKey() && st.fillsOnePartition(to.collection) {
		written := []string{cmp.Or(st.homeIn(to.collection), defaultPartition)}
		if err := st.checkOnlyIn(ctx, to.original, written, dropDynamic); err != nil {
			return err
		}
	}
	return st.checkNamedScope(ctx, to.original, scope)
}

// recheckScope is for its end, when the partitions that it wrote are known, and others may have added rows.
func (st *step) recheckScope(ctx context.Context, old, fresh *schema.Collection) (err error) {
	switch scope := st.cmd.OverwriteOnly; {
	case scope == nil:
		return nil
	case !scope.WrittenPartitions:
	case old.HasPartitionKey():
		err = st.checkKeyValuesWritten(ctx, old, fresh)
	default:
		err = st.checkOnlyIn(ctx, old, st.written, dropDynamic)
	}
	if err != nil {
		return err
	}
	return st.checkNamedScope(ctx, old, st.cmd.OverwriteOnly)
}

func (st *step) checkNamedScope(ctx context.Context, old *schema.Collection, scope *protocol.Scope) error {
	if scope.Partitions != nil {
		if err := st.checkOnlyIn(ctx, old, scope.Partitions, dropPartitions); err != nil {
			return err
		}
	}
	if scope.Filter == "" {
		return nil
	}
	inside, plan, err := st.countRows(ctx, old, protocol.Read{Filter: scope.Filter})
	var all int64
	if err == nil { // the filter's negation would miss the rows for which it is null
		all, _, err = st.countRows(ctx, old, after(plan, protocol.Read{}))
	}
	switch {
	case err != nil:
		return cannotTell(old, dropFilter, err)
	case all > inside:
		return outOfScope(old, fmt.Sprintf("that do not match the filter %.200q (%d of %d)",
			scope.Filter, all-inside, all), dropFilter)
	}
	return nil
}

func (st *step) checkOnlyIn(ctx context.Context, old *schema.Collection, partitions []string, advice string) error {
	all, err := st.config.Catalog.Partitions(ctx, old)
	if len(all) == 1 && len(partitions) == 0 { // no rows for a table with no partitions, which Spark then empties
		return nil
	}
	var held bool
	for _, name := range partitions {
		delete(all, name)
	}
	if err == nil {
		held, err = st.holdsRows(ctx, old, all.Names())
	}
	switch {
	case err != nil:
		return cannotTell(old, advice, err)
	case held:
		return outOfScope(old, fmt.Sprintf("outside the partitions [%.500s]", strings.Join(partitions, ", ")), advice)
	}
	return nil
}

// checkKeyValuesWritten takes each value of a partition key for a partition, as SQL does.
func (st *step) checkKeyValuesWritten(ctx context.Context, old, fresh *schema.Collection) error {
	name, reader, seed := old.PartitionKey().Name, st.config.Reader, maphash.MakeSeed()
	before, err := planRead(ctx, reader, old, protocol.Read{Columns: []string{name}})
	if err != nil {
		return cannotTell(old, dropDynamic, err)
	}
	now, err := planRead(ctx, reader, fresh, protocol.Read{Columns: []string{name}})
	if err != nil {
		return cannotTell(old, dropDynamic, err)
	}
	rounds := uint64(now.Report.EstimatedRows/keysPerRound + 1)
	for round := range rounds {
		written := map[uint64]bool{}
		eachValue := func(visit func(value string, hash uint64) error) func(arrow.Record) error {
			return func(rec arrow.Record) (err error) {
				for row := 0; row < int(rec.NumRows()) && err == nil; row++ {
					value := rec.Column(0).ValueStr(row)
					if hash := maphash.String(seed, value); hash%rounds == round {
						err = visit(value, hash)
					}
				}
				return err
			}
		}
		note := func(_ string, hash uint64) error { written[hash] = true; return nil }
		demand := func(value string, hash uint64) error {
			if written[hash] {
				return nil
			}
			return outOfScope(old, fmt.Sprintf("whose %q is %.80q, as no new row's is", name, value), dropDynamic)
		}
		if err := reader.Run(ctx, now, eachValue(note)); err != nil {
			return err
		}
		if err := reader.Run(ctx, before, eachValue(demand)); err != nil {
			return err
		}
	}
	return nil
}

// warnOfMovedRows is for an overwrite that gathers the rows of several partitions in the default one.
func (st *step) warnOfMovedRows(ctx context.Context, to route) {
	old := to.original
	if old.HasPartitionKey() || !st.fillsOnePartition(to.collection) || st.homeIn(to.collection) != "" {
		return
	}
	named, _ := st.config.Catalog.Partitions(ctx, old)
	delete(named, defaultPartition)
	if held, err := st.holdsRows(ctx, old, named.Names()); held || err != nil {
		st.warn(
			fmt.Sprintf("all new rows go to partition %s of collection %q, and its other partitions will be empty: "+
				"to keep rows in theirs, read the column %s and write it too",
				defaultPartition, old.Name, schema.PartitionNameColumn.Name),
		)
	}
}
