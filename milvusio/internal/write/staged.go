package write

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"milvusflight/internal/bulk"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
)

// The streams of a job in mode "import" stage files in the job's folder, and its commit imports them.

// importingMark lies in a job's folder for as long as Milvus may be reading the files there, so that an abort through
// any server leaves them alone.
const importingMark = "_importing"

func (st *step) mark() store.Object {
	return store.Object{Key: st.stagingFolder() + "/" + importingMark}
}

func (st *step) isMarked(staged []store.Object) bool {
	return slices.ContainsFunc(staged, func(o store.Object) bool { return o.Key == st.mark().Key })
}

// stillImporting ends an abort, which can take back neither the files nor the collection.
func (st *step) stillImporting() error {
	return fault.Precondition.Errorf("an import of this job may still be running, so its files stay in %s: "+
		"when Milvus has ended it, see whether the rows went in, and remove that folder",
		st.config.Storage.Store.URL(st.stagingFolder()))
}

func (st *step) stagingFolder() string { return path.Join(st.config.Storage.Root, st.job.Folder()) }

// importStaged imports the files that the job's successful streams named, and removes all that any stream staged.
func (st *step) importStaged(
	ctx context.Context, coll *schema.Collection, all protocol.Result, progress Progress,
) error {
	storage := st.config.Storage
	if storage == nil {
		return errImportNeedsStorage
	}
	im, err := st.imports.open(ctx, coll, st.cmd.APIKey)
	if err != nil {
		return err
	}
	staged, err := storage.Store.List(ctx, st.stagingFolder())
	if err != nil {
		return err
	}
	if st.isMarked(staged) {
		return st.stillImporting()
	}
	files, err := st.filesAmong(staged, all.Files)
	if err == nil {
		err = st.makePartitionsOf(ctx, coll, files)
	}
	if err != nil {
		return err
	}
	if err := storage.Store.Put(ctx, st.mark().Key, strings.NewReader("\n"), 1); err != nil {
		return err
	}
	result, failure := im.run(ctx, files, all.Rows, progress)
	if im.inDoubt {
		return failure
	}
	st.warn(result.Warnings...)
	tidy, cancel := tidyContext(ctx)
	defer cancel()
	if err := storage.remove(tidy, append(staged, st.mark())); err != nil {
		folder := storage.Store.URL(st.stagingFolder())
		st.warn(fmt.Sprintf("the staged files in %s could not be removed: %v", folder, err))
	}
	return failure
}

// filesAmong returns by partition the files that streams named, each of which must be staged, and named once.
func (st *step) filesAmong(staged []store.Object, named []string) (files []importFile, err error) {
	isStaged, seen := map[string]bool{}, map[string]bool{}
	for _, o := range staged {
		isStaged[o.Key] = true
	}
	for _, file := range slices.Sorted(slices.Values(named)) {
		name, partition, ok := bulk.Staged(file)
		key := st.stagingFolder() + "/" + name
		switch {
		case seen[key] || !ok:
			return nil, fault.Invalid.Errorf("file %.100q is not one that this job staged, or is named twice: "+
				"pass each task's result once, as it came", file)
		case !isStaged[key]:
			return nil, fault.Precondition.Errorf("%s is missing, so nothing was imported: the job has already been "+
				"committed or aborted, or the file is of another job", st.config.Storage.Store.URL(key))
		}
		seen[key], files = true, append(files, importFile{key, cmp.Or(partition, st.cmd.Partition)})
	}
	slices.SortStableFunc(files, func(a, b importFile) int { return strings.Compare(a.partition, b.partition) })
	return files, nil
}

// makePartitionsOf makes those that rows named. The files are in the order of their partitions.
func (st *step) makePartitionsOf(ctx context.Context, coll *schema.Collection, files []importFile) error {
	var names []string
	for _, f := range files {
		if f.partition != st.cmd.Partition {
			names = append(names, f.partition)
		}
	}
	if names == nil {
		return nil
	}
	return st.Maker.createPartitions(ctx, coll, slices.Compact(names))
}

// removeStaged empties the job's folder, for a caller who could have filled it.
func (st *step) removeStaged(ctx context.Context) error {
	coll, err := st.config.Catalog.LookUp(ctx, st.destination())
	if err != nil {
		return err
	}
	staged, err := st.config.Storage.Store.List(ctx, st.stagingFolder())
	if len(staged) == 0 {
		return err
	}
	if coll != nil {
		if _, err := st.imports.open(ctx, coll, st.cmd.APIKey); err != nil {
			return err
		}
	}
	if st.isMarked(staged) && !st.cmd.Overwrite { // what goes into an overwrite's new collection is dropped with it
		return st.stillImporting()
	}
	return st.config.Storage.remove(ctx, staged)
}
