package write

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/blueprint"
	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// route is where a stream's rows go, and how they are converted.
type route struct {
	original   *schema.Collection // what had the command's name, or nil
	collection *schema.Collection
	plan       *convert.Plan
	milvus     release.Release
	unsized    string // a vector whose first row the missing collection waits for. With one, there is no plan
}

// prepare makes what is missing for the rows to go in, but only once their columns are known to fit.
// first is the first record that has rows, or nil.
func (st *step) prepare(ctx context.Context, first arrow.Record) (to route, err error) {
	to.original, err = st.config.Catalog.Describe(ctx, st.cmd.Target)
	if lost := st.checkSame(to.original, err); lost != nil {
		return route{}, lost
	}
	missing := st.creates() && fault.Is(err, fault.NotFound)
	if err != nil && !missing {
		return route{}, err
	}
	if to.milvus, err = st.config.Milvus.Release(ctx); err != nil {
		return route{}, err
	}
	if st.stages() && st.config.Storage == nil {
		return route{}, errImportNeedsStorage
	}
	st.keepsSchema = st.cmd.Overwrite && !st.cmd.ReplaceSchema && !missing
	if to.collection, to.unsized, err = st.design(ctx, to, first); err != nil {
		return route{}, err
	}
	if to.unsized != "" {
		return to, st.checkKeys(to.collection)
	}
	if _, err := st.planConversion(to); err != nil {
		return route{}, st.explain(err)
	}
	switch {
	case st.cmd.Overwrite:
		to.collection, err = st.replacement(ctx, to)
	case missing:
		to.collection, err = st.create(ctx, to.collection)
	}
	if err != nil {
		return route{}, err
	}
	if st.begins && st.creates() && !st.cmd.Overwrite {
		st.job.Collection = to.collection.ID
	}
	// Another writer may have made the collection first, and differently.
	if to.plan, err = st.planConversion(to); err != nil {
		return route{}, st.explain(err)
	}
	st.warn(to.plan.Warnings...)
	return to, st.furnish(ctx, to.collection, missing)
}

// design returns the schema that the rows must fit: the original's, or one that is drawn for the columns.
func (st *step) design(
	ctx context.Context, to route, first arrow.Record,
) (coll *schema.Collection, unsized string, err error) {
	if to.original != nil && !st.cmd.ReplaceSchema {
		st.compareSettings(to.original)
		return to.original, "", nil
	}
	if st.cmd.ReplaceSchema && !st.begins {
		if made, err := st.config.Catalog.LookUp(ctx, st.destination()); made != nil || err != nil {
			return made, "", err
		}
	}
	drawn, err := blueprint.Redraw(to.original, st.cmd, st.columns, first, to.milvus)
	if err == nil && st.rowless {
		err = drawn.SizeAsBefore()
	}
	st.warn(drawn.Warnings...)
	return drawn.Collection, drawn.Unsized, err
}

// awaitFirstRow begins a job whose collection one of its streams will make. No stream can add to the job's ID.
func (st *step) awaitFirstRow(ctx context.Context, waiting route) error {
	if err := st.ensureDatabase(ctx); err != nil {
		return err
	}
	if st.cmd.Overwrite {
		if waiting.original != nil {
			st.job.Collection, st.job.Unsized = waiting.original.ID, true
		}
		return st.unchanged(st.checkOverwrite(ctx, waiting))
	}
	st.job.Made.Design = blueprint.Fingerprint(waiting.collection)
	return nil
}

func (st *step) ensureDatabase(ctx context.Context) error {
	made, err := st.Maker.ensureDatabase(ctx, st.cmd.Database)
	st.job.Made.Database = st.job.Made.Database || made
	return err
}

// create makes the missing collection, and notes it in the job's ID.
func (st *step) create(ctx context.Context, design *schema.Collection) (*schema.Collection, error) {
	if err := st.ensureDatabase(ctx); err != nil {
		return nil, err
	}
	coll, made, err := st.Maker.createCollection(ctx, design)
	switch {
	case made:
		st.job.Made.Design = blueprint.Fingerprint(coll)
	case err == nil:
		st.compareSettings(coll)
	}
	return coll, err
}

// compareSettings meets a collection that this step did not make.
func (st *step) compareSettings(coll *schema.Collection) {
	if !st.creates() {
		return
	}
	for _, c := range blueprint.Contradictions(st.cmd.Create, coll) {
		if st.begins {
			st.warn(c.Explain(coll.Name))
		}
		if c.RefusesRows {
			st.refusals = append(st.refusals, c.Explain(coll.Name))
		}
	}
}

// explain adds to the refusal of a column or a value the settings that were meant to prevent it.
func (st *step) explain(err error) error {
	if !fault.Is(err, fault.Invalid) {
		return err
	}
	if st.keepsSchema && (st.refusals != nil || convert.IsMisfit(err)) {
		err = fmt.Errorf("%w; %s", err, replaceSchemaAdvice)
	}
	if st.refusals == nil {
		return err
	}
	return fmt.Errorf("%w; %s", err, strings.Join(st.refusals, "; "))
}

const replaceSchemaAdvice = `an overwrite keeps the schema unless you set "replace_schema" ` +
	`(in Spark, milvus.write.replaceSchema or overwriteSchema; in Python, replace_schema=True; in Go, ReplaceSchema)`

// furnish does, before any row is sent, what else could fail: the partition, the right to import, and the indexes.
func (st *step) furnish(ctx context.Context, coll *schema.Collection, wasMissing bool) error {
	cmd := st.cmd
	if err := st.furnishPartition(ctx, coll, wasMissing); err != nil {
		return err
	}
	if st.stages() {
		// Files are staged with the server's keys, so Milvus must first vouch for the caller.
		if _, err := st.imports.open(ctx, coll, cmd.APIKey); err != nil {
			return err
		}
	}
	// The replacement of an original got its indexes when it was made.
	addsToExisting := st.creates() && st.begins && !cmd.Overwrite
	if wasMissing || addsToExisting {
		return st.ensureIndexes(ctx, coll)
	}
	return nil
}

// furnishPartition leaves the new partition of an existing collection until there are rows that fit, since an empty
// one cannot be taken back.
func (st *step) furnishPartition(ctx context.Context, coll *schema.Collection, wasMissing bool) error {
	if wasMissing {
		return st.ensurePartition(ctx, coll)
	}
	err := st.Maker.checkPartition(ctx, coll, st.cmd.Partition)
	if st.owesPartition = st.creates() && fault.Is(err, fault.NotFound); st.owesPartition {
		return nil
	}
	return err
}

// ensurePartition makes the command's partition if it is missing, and "create" allows that.
func (st *step) ensurePartition(ctx context.Context, coll *schema.Collection) error {
	if !st.creates() {
		return nil
	}
	return st.Maker.ensurePartition(ctx, coll, st.cmd.Partition)
}

func (st *step) planConversion(to route) (*convert.Plan, error) {
	cmd, coll, milvus := st.cmd, to.collection, to.milvus
	if cmd.Overwrite { // errors name the collection that the user knows
		coll = new(*coll)
		coll.Name = cmd.Collection
	}
	if err := st.checkKeys(coll); err != nil {
		return nil, err
	}
	plan, err := convert.NewPlan(coll, st.columns, convert.Options{
		KeysOnly:      cmd.Mode == protocol.ModeDelete,
		NewKeys:       blueprint.WantsNewKeys(cmd),
		Finite:        milvus.Has(release.RefusesNaN) || cmd.Mode == protocol.ModeImport,
		Objects:       milvus.Has(release.JSONObjectsOnly),
		NoEmptyArrays: milvus.Has(release.ImportNullsEmptyArrays) && cmd.Mode == protocol.ModeImport,
		NoNulls:       !milvus.Has(release.Nulls),
		Partition:     cmd.Partition,
	})
	if err != nil {
		return nil, err
	}
	keepsKeys, _ := strconv.ParseBool(coll.Properties[blueprint.KeepKeys])
	storesKeys := plan.HasKey() && cmd.Mode != protocol.ModeDelete
	if key := coll.Key(); storesKeys && key.AutoID && !keepsKeys {
		return nil, fault.Invalid.Errorf(`collection %q has auto ID, so Milvus cannot keep the keys in column %q: `+
			`drop the column or set "new_keys" to get new keys, or write to a collection without auto ID`,
			coll.Name, key.Name)
	}
	return plan, nil
}

// checkKeys refuses what the way that a collection gets its keys rules out.
func (st *step) checkKeys(coll *schema.Collection) error {
	cmd := st.cmd
	switch auto := coll.Key().AutoID; {
	case cmd.Mode == protocol.ModeDelete:
	case !auto && cmd.NewKeys:
		return fault.Invalid.Errorf(`"new_keys" needs a collection with auto ID, and %q has none`, coll.Name)
	case !auto:
	case cmd.Mode == protocol.ModeUpsert:
		return fault.Invalid.Errorf("collection %q has auto ID, so Milvus cannot upsert a row and keep its key: "+
			"delete the old rows and insert the new ones", coll.Name)
	case st.retriesInsert() && st.begins: // a job's stream is refused at its end, see checkedOnly
		return cannotRetry(coll.Name)
	}
	return nil
}

func (st *step) retriesInsert() bool { return st.cmd.Mode == protocol.ModeInsert && st.cmd.Retry }

func cannotRetry(collection string) error {
	return fault.Precondition.Errorf(`cannot retry a write to collection %q: it has auto ID, `+
		`so rows that another attempt stored cannot be told apart and would be there twice. `+
		`Use mode "import", which is safe to retry, or a collection with keys of your own`, collection)
}
