package write

import (
	"cmp"
	"context"
	"fmt"

	"milvusflight/internal/fault"
	"milvusflight/internal/job"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// An overwrite fills a replacement, makes it like the original in all but its rows, and swaps their names.

// replacement returns the collection that an overwrite's rows go into. to has its design.
func (st *step) replacement(ctx context.Context, to route) (*schema.Collection, error) {
	if coll, err := st.config.Catalog.LookUp(ctx, st.destination()); coll != nil || err != nil {
		return coll, err
	}
	old := to.original
	if !st.begins && old != nil && !st.job.Unsized {
		return nil, st.jobEnded()
	}
	if old == nil {
		if err := st.ensureDatabase(ctx); err != nil {
			return nil, err
		}
	}
	if st.begins {
		if err := st.checkOverwrite(ctx, to); err != nil {
			return nil, st.unchanged(err)
		}
	}
	design := *to.collection
	design.Name = st.job.NewCollection()
	fresh, _, err := st.Maker.createCollection(ctx, &design)
	if err == nil && old != nil && st.begins { // streams would get in each other's way
		err = st.unchanged(st.rehearse(ctx, old, fresh))
	}
	return fresh, err
}

// emptySuccessor makes the replacement of a new schema that waited in vain for a row.
// With no original there is nothing to replace, and it returns missing.
func (st *step) emptySuccessor(ctx context.Context, missing error) (*schema.Collection, error) {
	switch old, err := st.config.Catalog.LookUp(ctx, st.cmd.Target); {
	case old == nil || !st.begins && !st.job.Unsized:
		return nil, cmp.Or(err, missing)
	case st.columns == nil:
		return nil, fault.Invalid.Errorf(`there was no row to take the vector's dimension from: ` +
			`give it in "vectors" of "create" (in Spark, milvus.collection.vectorDim)`)
	}
	st.rowless = true
	to, err := st.prepare(ctx, nil)
	return to.collection, err
}

// Truncate is an overwrite with no rows.
func (s *Service) Truncate(ctx context.Context, t protocol.Target) (protocol.Result, error) {
	cmd := protocol.Write{Target: t, Mode: protocol.ModeInsert, Overwrite: true}
	st := &step{Service: s, cmd: cmd, job: job.New(0), begins: true, rowless: true}
	old, err := s.config.Catalog.Describe(ctx, t)
	if err != nil {
		return protocol.Result{}, err
	}
	milvus, err := s.config.Milvus.Release(ctx)
	if err == nil {
		_, err = st.replacement(ctx, route{original: old, collection: old, milvus: milvus})
	}
	if err != nil {
		return protocol.Result{}, st.abortAfter(ctx, err)
	}
	return st.commit(ctx, nil, nil)
}

// replace puts a complete replacement in the original's place.
func (st *step) replace(ctx context.Context, fresh *schema.Collection) error {
	old, err := st.config.Catalog.LookUp(ctx, st.cmd.Target)
	if err == nil {
		err = st.makeReady(ctx, old, fresh)
	}
	if err == nil && old != nil {
		err = st.recheckScope(ctx, old, fresh)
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
func (st *step) imitate(ctx context.Context, old, fresh *schema.Collection) (*placement, error) {
	var partitions []string
	if !old.HasPartitionKey() && !fresh.HasPartitionKey() {
		all, err := st.config.Catalog.Partitions(ctx, old)
		if err != nil {
			return nil, err
		}
		partitions = all.Names()
		if err := st.Maker.createPartitions(ctx, fresh, partitions); err != nil {
			return nil, err
		}
	}
	p, err := st.loader.placementOf(ctx, old, partitions)
	if err != nil {
		return nil, err
	}
	if !st.cmd.ReplaceSchema {
		return p, st.indexer.copy(ctx, old, fresh)
	}
	if p != nil {
		p.fields = fieldChoice{}
	}
	return p, st.carryIndexes(ctx, old, fresh, p != nil)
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
