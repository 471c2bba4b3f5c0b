package write

import (
	"context"
	"fmt"

	"milvusflight/internal/fault"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// An overwrite fills a replacement, makes it like the original in all but its rows, and swaps their names.

// replacement returns the collection that an overwrite's rows go into.
// model is the original, or if that is missing its design.
func (st *step) replacement(
	ctx context.Context, model *schema.Collection, missing bool, milvus release.Release,
) (*schema.Collection, error) {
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
	old, design := model, *model
	if design.Name = st.job.NewCollection(); missing {
		old = nil
		if err := st.ensureDatabase(ctx); err != nil {
			return nil, err
		}
	}
	if st.begins {
		if err := st.checkSwap(ctx, old, milvus); err != nil {
			return nil, st.unchanged(err)
		}
	}
	fresh, _, err := st.Maker.createCollection(ctx, &design)
	if err == nil && old != nil {
		err = st.unchanged(st.rehearse(ctx, old, fresh))
	}
	return fresh, err
}

// replace puts a complete replacement in the original's place.
func (st *step) replace(ctx context.Context, fresh *schema.Collection) error {
	old, err := st.config.Catalog.LookUp(ctx, st.cmd.Target)
	if err == nil {
		err = st.makeReady(ctx, old, fresh)
	}
	if err == nil && old != nil {
		var takeBack func()
		takeBack, err = st.inherit(ctx, old)
		defer takeBack()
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

// makeReady indexes and loads the replacement, as the original is by now and as "create" asks. old may be nil.
func (st *step) makeReady(ctx context.Context, old, fresh *schema.Collection) error {
	if old != nil {
		p, err := st.imitate(ctx, old, fresh)
		if err == nil && p != nil {
			err = st.loader.load(ctx, fresh, *p)
		}
		if err != nil {
			return err
		}
	}
	if st.cmd.Create == nil {
		return nil
	}
	return st.makeSearchable(ctx, fresh)
}

// inherit sees that nothing but rows is dropped with old. The replacement gets the grants before the swap, which
// carries them to the name, or back if it is undone. The caller ends with takeBack, also after an error.
func (st *step) inherit(ctx context.Context, old *schema.Collection) (takeBack func(), err error) {
	var grants []grant
	milvus, err := st.config.Milvus.Release(ctx)
	if err == nil {
		err = st.checkNoSnapshots(ctx, old, milvus)
	}
	if err == nil {
		grants, err = st.grantsToKeep(ctx, old, milvus)
	}
	if len(grants) == 0 {
		return func() {}, err
	}
	// A Milvus that names no release may turn out to leave grants with the replacement's first name.
	takeBack = func() {
		ctx, cancel := tidyContext(ctx)
		defer cancel()
		_ = st.granter.set(ctx, st.destination(), nil) // at worst they name a collection that will never exist
	}
	if err := st.granter.set(ctx, st.destination(), grants); err != nil {
		return takeBack, fmt.Errorf("cannot keep the grants on collection %q: %w", old.Name, err)
	}
	return takeBack, nil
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

// imitate gives fresh the partitions and indexes of old, and returns how old is loaded, or nil if it is not.
func (s *Service) imitate(ctx context.Context, old, fresh *schema.Collection) (*placement, error) {
	var partitions []string
	if !old.HasPartitionKey() {
		all, err := s.config.Catalog.Partitions(ctx, old)
		if err != nil {
			return nil, err
		}
		partitions = all.Names()
		if err := s.Maker.createPartitions(ctx, fresh, partitions); err != nil {
			return nil, err
		}
	}
	if err := s.indexer.copy(ctx, old, fresh); err != nil {
		return nil, err
	}
	return s.loader.placementOf(ctx, old, partitions)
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
