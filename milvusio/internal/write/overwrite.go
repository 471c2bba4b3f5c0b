package write

import (
	"context"
	"fmt"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// An overwrite fills a replacement, makes it like the original in all but its rows, and swaps their names.

// replacement returns the collection that an overwrite's rows go into.
// model is the original, or if that is missing its design.
func (st *step) replacement(ctx context.Context, model *schema.Collection, missing bool) (*schema.Collection, error) {
	if !missing && st.cmd.Partition != "" {
		return nil, fault.Invalid.Errorf(`"overwrite" replaces every partition of collection %q, so it cannot name `+
			`partition %q: delete that partition's rows and insert, or leave out "partition"`,
			model.Name, st.cmd.Partition)
	}
	if coll, err := st.config.Catalog.LookUp(ctx, st.destination()); coll != nil || err != nil {
		return coll, err
	}
	if !st.begins && !missing {
		return nil, st.jobEnded()
	}
	design := *model
	design.Name = st.job.NewCollection()
	return st.Maker.createCollection(ctx, &design)
}

// replace puts a complete replacement in the original's place.
func (st *step) replace(ctx context.Context, fresh *schema.Collection) error {
	old, err := st.config.Catalog.LookUp(ctx, st.cmd.Target)
	if err == nil && old != nil {
		err = st.imitate(ctx, old, fresh)
	}
	if err == nil && st.cmd.Create != nil {
		err = st.makeSearchable(ctx, fresh, st.cmd.Create)
	}
	if err != nil {
		return st.unchanged(err)
	}
	state, _ := st.loader.state(ctx, fresh)
	if err := ctx.Err(); err != nil {
		return st.unchanged(err)
	}
	ctx, cancel := tidyContext(ctx)
	defer cancel()
	if fresh.Name, err = st.takePlace(ctx, old, fresh); err != nil {
		return err
	}
	if state == loaded {
		st.keepLoaded(ctx, fresh)
	}
	if old == nil {
		return nil
	}
	aside := st.job.OldCollection()
	if err := st.Maker.DropCollection(ctx, st.sibling(aside)); err != nil {
		st.warn(fmt.Sprintf("the old rows are still there as collection %q, which you can drop: %v", aside, err))
	}
	return nil
}

// takePlace returns the name that fresh now has. old is nil if there was no original.
func (st *step) takePlace(ctx context.Context, old, fresh *schema.Collection) (name string, err error) {
	if old == nil {
		return st.cmd.Collection, st.namer.rename(ctx, st.cmd.Database, fresh.Name, st.cmd.Collection)
	}
	stuck, err := st.namer.swap(ctx, old, fresh, st.job.OldCollection())
	if !stuck {
		err = st.unchanged(err)
	}
	return old.Name, err
}

// keepLoaded is for Milvus Lite, which releases a collection when it renames it.
func (st *step) keepLoaded(ctx context.Context, coll *schema.Collection) {
	if state, _ := st.loader.state(ctx, coll); state != notLoaded {
		return
	}
	if err := st.loader.load(ctx, coll, placement{}); err != nil {
		st.warn(err.Error())
	}
}

// imitate gives fresh the partitions, indexes and load state of old.
func (s *Service) imitate(ctx context.Context, old, fresh *schema.Collection) error {
	var partitions []string
	if !old.HasPartitionKey() {
		all, err := s.config.Catalog.Partitions(ctx, old)
		if err != nil {
			return err
		}
		partitions = all.Names()
		if err := s.Maker.createPartitions(ctx, fresh, partitions); err != nil {
			return err
		}
	}
	indexes, err := s.indexer.list(ctx, old)
	if err != nil {
		return err
	}
	for _, index := range indexes {
		if err := s.indexer.create(ctx, fresh, index); err != nil {
			return err
		}
	}
	p, err := s.loader.placementOf(ctx, old, partitions)
	if err != nil || p == nil {
		return err
	}
	return s.loader.load(ctx, fresh, *p)
}

// dropReplacement ends an overwrite that was not committed.
func (st *step) dropReplacement(ctx context.Context) error {
	fresh, err := st.config.Catalog.LookUp(ctx, st.destination())
	if fresh == nil {
		return err
	}
	if err = st.undoSwap(ctx, fresh); err == nil {
		err = st.Maker.DropCollection(ctx, st.destination())
	}
	if err != nil {
		return fmt.Errorf("collection %q is left over: %w", fresh.Name, err)
	}
	return nil
}

// undoSwap gives the original back its name and aliases, where a dying server left a swap halfway.
func (st *step) undoSwap(ctx context.Context, fresh *schema.Collection) error {
	database, original := st.cmd.Database, st.cmd.Collection
	aside, err := st.config.Catalog.LookUp(ctx, st.sibling(st.job.OldCollection()))
	if aside != nil {
		err = st.namer.rename(ctx, database, aside.Name, original)
	}
	if err != nil {
		return err
	}
	aliases, err := st.namer.aliases(ctx, fresh)
	for _, alias := range aliases {
		if err == nil {
			err = st.namer.pointAlias(ctx, database, alias, original)
		}
	}
	return err
}

func (st *step) jobEnded() error {
	return fault.Precondition.Errorf("the overwrite of collection %q has already been committed or aborted",
		st.cmd.Collection)
}

// unchanged tells of a failed overwrite that it did no harm.
func (st *step) unchanged(err error) error {
	if err == nil || !st.cmd.Overwrite {
		return err
	}
	return fmt.Errorf("%w; collection %q is as it was", err, st.cmd.Collection)
}
