package write

import (
	"context"
	"fmt"
	"maps"
	"slices"

	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/mutation"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// Milvus's upsert replaces a row only in the partition that it writes to, which is the default one if none is named
// (release.UpsertsInOnePartition). So a row that names none is sent to where its key is, and one that names another
// is stored there before the old row is deleted.

// homes has the partitions that hold each key, in order. A key that is nowhere is left out.
type homes map[convert.Key][]string

// mostRemembered bounds the keys that a stream keeps in mind. After that it looks at the collection afresh.
const mostRemembered = 1 << 18

// mover upserts so that no key is left behind in another partition.
type mover struct {
	*step
	ctx              context.Context
	to               route
	upserts, deletes *mutation.Sender
	others           []string // the partitions besides the default one
	finder           finder   // nil if the keys cannot be looked for
	warnedOfShared   bool
	placed           homes // by this stream, since the finder was made
}

// otherPartitions returns those besides the default one, and whether an upsert can leave a key behind in any.
func (st *step) otherPartitions(ctx context.Context, to route) (names []string, matter bool, err error) {
	coll := to.collection
	fillsEmpty := st.cmd.Overwrite && !to.plan.Routes()
	if st.cmd.Mode != protocol.ModeUpsert || st.cmd.Partition != "" || coll.HasPartitionKey() || fillsEmpty {
		return nil, false, nil
	}
	all, err := st.config.Catalog.Partitions(ctx, coll)
	if fault.Is(err, fault.Denied) {
		return nil, false, st.checkOnePartition(ctx, coll, err)
	}
	if fault.Is(err, fault.Unsupported) {
		return nil, false, nil
	}
	delete(all, defaultPartition)
	return all.Names(), err == nil && (len(all) > 0 || to.plan.Routes()), err
}

// checkOnePartition is for a caller who may not list them. A description counts them.
func (st *step) checkOnePartition(ctx context.Context, coll *schema.Collection, denied error) error {
	request := &pb.DescribeCollectionRequest{DbName: coll.Database, CollectionName: coll.Name}
	reply, err := st.config.Milvus.DescribeCollection(ctx, request, milvusrpc.Patiently)
	if err != nil || reply.GetNumPartitions() <= 1 {
		return err
	}
	return fmt.Errorf("collection %q has several partitions, and an upsert must look which of them hold its keys: %w. "+
		"Grant ShowPartitions, or %s", st.cmd.Collection, denied, namePartition)
}

const namePartition = `name the "partition" (in Spark, milvus.partition.name)`

// prepareHomes does once for a job what its streams would each do: the flush, and the checks.
func (st *step) prepareHomes(ctx context.Context, to route) error {
	m, err := st.openMover(ctx, to, nil)
	if m != nil {
		_, st.job.Flushed = m.finder.(*storedKeys)
		m.finish()
	}
	return err
}

// openMover returns nil if Milvus's own upsert will do. The caller finishes a mover, and still owns upserts.
func (st *step) openMover(ctx context.Context, to route, upserts *mutation.Sender) (*mover, error) {
	others, matter, err := st.otherPartitions(ctx, to)
	if !matter {
		return nil, err
	}
	m := &mover{step: st, ctx: ctx, to: to, upserts: upserts, others: others, finder: noKeys{}, placed: homes{}}
	if beganEmpty := st.cmd.Overwrite || st.job.Made.Design != 0; !beganEmpty || st.cmd.Retry && !st.begins {
		// An earlier attempt's upsert may have only its delete on storage.
		if err := m.look(st.job.Flushed && !st.cmd.Retry); err != nil {
			return nil, err
		}
	}
	m.deletes = st.openSender(ctx, to, mutation.Delete)
	return m, nil
}

// look finds a way to tell where keys are, or settles for doing without.
func (m *mover) look(flushed bool) (err error) {
	name := m.cmd.Collection
	m.dropFinder()
	m.finder, err = m.openFinder(m.ctx, m.to, flushed)
	// Storage that is out of reach may stay so, since most writes never need it.
	switch ofMilvus := milvusrpc.AsError(err) != nil || m.ctx.Err() != nil; {
	case ofMilvus && isPassing(m.ctx, err):
		return fmt.Errorf("an upsert must look which partitions of collection %q hold its keys: %w", name, err)
	case err == nil:
		return nil
	case m.to.plan.Routes() && m.to.milvus.Has(release.KeysSpanPartitions):
		return nil
	case m.to.plan.Routes():
		m.warn(fmt.Sprintf("a row whose %s was changed will be in collection %q twice, since its keys cannot be "+
			"looked for: %v", schema.PartitionNameColumn.Name, name, err))
		return nil
	}
	if denied := m.checkMayDelete(); denied != nil {
		return fmt.Errorf(`an upsert that names no partition would leave a key twice in collection %q if another `+
			`partition than %s has it. It can neither look (%s) nor delete (%w): %s`,
			name, defaultPartition, err.Error(), denied, namePartition)
	}
	m.warn(fmt.Sprintf("rows that this upsert replaces move to partition %s of collection %q. "+
		"To keep them in theirs, load the collection, or write the column %s (%v)",
		defaultPartition, name, schema.PartitionNameColumn.Name, err))
	return nil
}

// checkMayDelete deletes no key. Milvus checks the privilege first, and may then find fault with the empty list.
func (m *mover) checkMayDelete() error {
	coll := m.to.collection
	request := &pb.DeleteRequest{DbName: coll.Database, CollectionName: coll.Name, Expr: coll.Key().Name + " in []"}
	if _, err := m.config.Milvus.Delete(m.ctx, request); fault.Is(err, fault.Denied) {
		return err
	}
	return nil
}

// upsert has write send the rows, and once they are stored deletes their keys from the partitions that they left.
func (m *mover) upsert(b *convert.Batch, write func(*convert.Batch, byPartition) error) error {
	keys := b.Keys()
	before, err := m.find(keys)
	if err != nil {
		return err
	}
	moves := settle(keys, b.Partition, before)
	if m.finder == nil {
		m.leaveAllOthers(b, moves)
	}
	if m.to.milvus.Has(release.KeysSpanPartitions) { // the upsert moves the row, and a delete would take the new one
		moves.deletes = nil
	}
	m.warnOfShared(moves.shared)
	if m.to.plan.Routes() { // otherwise a key goes to the same partition each time
		maps.Copy(m.placed, moves.changed)
	}
	if err := write(b, moves.writes); err != nil || len(moves.deletes) == 0 {
		return err
	}
	if err := m.upserts.Wait(); err != nil {
		return err
	}
	if err = moves.deletes.sendTo(m.deletes.Send, b); err == nil {
		err = m.deletes.Wait()
	}
	if err != nil {
		return fmt.Errorf(
			"rows that moved to another partition may be in their old one too. %s: %w",
			leftBehindAdvice,
			err,
		)
	}
	return nil
}

const leftBehindAdvice = `To remove those, write their keys with mode "delete" and the old partition in _partition`

// warnOfShared tells once a stream of keys that stay in two partitions, as after a move that was cut short.
func (m *mover) warnOfShared(shared []convert.Key) {
	if len(shared) == 0 || m.warnedOfShared {
		return
	}
	m.warnedOfShared = true
	m.warn(fmt.Sprintf("collection %q has keys in several partitions, such as %s, and a row that names one of them "+
		"leaves the others' rows. %s", m.cmd.Collection, keyText(m.to.collection.Key(), shared[0]), leftBehindAdvice))
}

func (m *mover) find(keys []convert.Key) (found homes, err error) {
	if len(m.placed) > mostRemembered {
		if err = m.upserts.Wait(); err == nil {
			err = m.look(false)
		}
		if clear(m.placed); err != nil {
			return nil, err
		}
	}
	found = homes{}
	if m.finder != nil {
		if err := m.finder.find(m.ctx, keys, found); err != nil {
			return nil, fmt.Errorf("cannot tell which partitions of collection %q hold the keys: %w",
				m.cmd.Collection, err)
		}
	}
	for _, key := range keys {
		if partitions, ok := m.placed[key]; ok {
			found[key] = partitions
		}
	}
	return found, nil
}

// leaveAllOthers is for keys that may be anywhere. Rows that name a partition are spared: two streams that name
// different ones for a key would delete each other's row.
func (m *mover) leaveAllOthers(b *convert.Batch, moves moves) {
	named := func(row int) bool { return b.Partition(row) != "" }
	if rows := slices.DeleteFunc(slices.Clone(moves.writes[defaultPartition]), named); len(rows) > 0 {
		for _, name := range m.others {
			moves.deletes[name] = append(moves.deletes[name], rows...)
		}
	}
}

func (m *mover) dropFinder() {
	if stored, ok := m.finder.(*storedKeys); ok {
		stored.index.Discard()
	}
}

func (m *mover) finish() {
	m.dropFinder()
	_, _ = m.deletes.Finish(nil) // upsert has waited for each, and told of any failure
}

// moves is what a batch of upserts comes to.
type moves struct {
	writes, deletes byPartition
	changed         homes
	shared          []convert.Key // those that stay in several partitions
}

// settle takes the rows in order. One that names a partition which has its key replaces that row alone. Any other
// leaves its key in one partition: the one that it names, or else where the key is.
func settle(keys []convert.Key, named func(row int) string, before homes) moves {
	type slot struct {
		key       convert.Key
		partition string
	}
	now, last := make(homes, len(keys)), make(map[slot]int, len(keys))
	targets := make([]string, len(keys))
	for row, key := range keys {
		held, seen := now[key]
		if !seen {
			held = before[key]
		}
		target := named(row)
		if target == "" || !slices.Contains(held, target) {
			if target == "" {
				target = homeAmong(held)
			}
			held = []string{target}
		}
		now[key], last[slot{key, target}], targets[row] = held, row, target
	}
	m := moves{writes: byPartition{}, deletes: byPartition{}, changed: homes{}}
	for row, key := range keys {
		target := targets[row]
		if last[slot{key, target}] != row || !slices.Contains(now[key], target) {
			continue
		}
		if len(now[key]) > 1 {
			m.shared = append(m.shared, key)
		}
		if m.writes[target] = append(m.writes[target], row); slices.Equal(now[key], before[key]) {
			continue
		}
		m.changed[key] = now[key]
		for _, left := range before[key] {
			if left != target {
				m.deletes[left] = append(m.deletes[left], row)
			}
		}
	}
	return m
}

// homeAmong prefers a named partition, since a second row in the default one is what Milvus's own upsert leaves.
func homeAmong(held []string) string {
	for _, name := range held {
		if name != defaultPartition {
			return name
		}
	}
	return defaultPartition
}
