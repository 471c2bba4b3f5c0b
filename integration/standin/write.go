package standin

import (
	"context"
	"strconv"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
)

// deletion hides the rows of its keys that are older than itself.
type deletion struct {
	keys      []any
	partition int64 // or AllPartitions
	timestamp uint64
	flushed   bool
}

func (d *deletion) covers(partition int64) bool {
	return d.partition == AllPartitions || d.partition == partition
}

type writeRequest interface {
	named
	GetPartitionName() string
	GetFieldsData() []*schemapb.FieldData
	GetNumRows() uint32
}

// write is the checked rows of an insert, an upsert or an import.
type write struct {
	*Collection
	rows  []Row
	place func(Row) int64
}

func (m *Milvus) acceptWrite(ctx context.Context, r writeRequest) (write, error) {
	c, err := m.collection(ctx, r)
	if err != nil {
		return write{}, err
	}
	if err := c.checkEmbeddingBatch(r.GetNumRows()); err != nil {
		return write{}, err
	}
	rows, err := c.decodeRows(r.GetFieldsData(), r.GetNumRows())
	if err != nil {
		return write{}, err
	}
	return c.newWrite(r.GetPartitionName(), rows)
}

func (c *Collection) newWrite(partition string, rows []Row) (write, error) {
	place, err := c.placer(partition)
	if err != nil {
		return write{}, err
	}
	return write{c, rows, place}, c.complete(rows)
}

func (w write) keys() []any {
	name := w.key().GetName()
	return each(w.rows, func(row Row) any { return row[name] })
}

// assignKeys gives auto IDs to new rows (proxy/util.go, checkPrimaryFieldData).
func (w write) assignKeys() error {
	mayKeep := w.milvus.Release.Has(KeepsGivenAutoIDs) && w.Properties["allow_insert_auto_id"] == "true"
	given := w.keys()[0] != nil
	switch {
	case !w.key().GetAutoID(), given && mayKeep:
	case given:
		return InvalidParameter.Errorf("can not assign primary field data when auto id enabled %s", w.key().GetName())
	default:
		w.renewKeys()
	}
	return nil
}

func (w write) renewKeys() {
	key := w.key()
	for _, row := range w.rows {
		id := w.milvus.newID()
		if row[key.GetName()] = id; key.GetDataType() == schemapb.DataType_VarChar {
			row[key.GetName()] = strconv.FormatInt(id, 10)
		}
	}
}

// store adds each row to the segment that is given for its partition.
func (w write) store(timestamp uint64, segmentOf func(partition int64) *Segment) *milvuspb.MutationResult {
	keys := w.keys()
	for i, row := range w.rows {
		segmentOf(w.place(row)).add(storedRow{row, keys[i], timestamp})
	}
	ids := &schemapb.IDs{IdField: &schemapb.IDs_IntId{IntId: &schemapb.LongArray{Data: unboxed[int64](keys)}}}
	if w.key().GetDataType() == schemapb.DataType_VarChar {
		ids.IdField = &schemapb.IDs_StrId{StrId: &schemapb.StringArray{Data: unboxed[string](keys)}}
	}
	return &milvuspb.MutationResult{IDs: ids, InsertCnt: int64(len(keys)), Timestamp: timestamp}
}

func (s service) Insert(ctx context.Context, r *milvuspb.InsertRequest) (*milvuspb.MutationResult, error) {
	w, err := s.acceptWrite(ctx, r)
	if err == nil {
		err = w.assignKeys()
	}
	if err != nil {
		return nil, err
	}
	return w.store(s.now(), w.growing), nil
}

// Upsert follows proxy/task_upsert.go. Its delete and its rows have one timestamp.
func (s service) Upsert(ctx context.Context, r *milvuspb.UpsertRequest) (*milvuspb.MutationResult, error) {
	w, err := s.acceptWrite(ctx, r)
	if err != nil {
		return nil, err
	}
	old := &deletion{keys: w.keys(), partition: w.place(w.rows[0]), timestamp: s.now()}
	switch autoID := w.key().GetAutoID(); {
	case autoID && !s.Release.Has(UpsertsAutoID):
		return nil, InvalidParameter.Errorf(
			"upsert can not assign primary field data when auto id enabled %s",
			w.key().GetName(),
		)
	case old.keys[0] == nil:
		return nil, InvalidParameter.Errorf("must assign pk when upsert, primary field: %s", w.key().GetName())
	case s.Release.Has(refusesRepeatedKeys) && len(setOf(old.keys)) < len(old.keys):
		return nil, InvalidParameter.Errorf("duplicate primary keys are not allowed in the same batch")
	case autoID:
		w.renewKeys()
	}
	if w.partitionKey() != nil {
		old.partition = AllPartitions
	}
	w.deletes = append(w.deletes, old)
	result := w.store(old.timestamp, w.growing)
	result.UpsertCnt, result.DeleteCnt = result.InsertCnt, result.InsertCnt
	return result, nil
}

func setOf(keys []any) map[any]bool {
	set := map[any]bool{}
	for _, key := range keys {
		set[key] = true
	}
	return set
}

// Delete follows proxy/task_delete.go.
func (s service) Delete(ctx context.Context, r *milvuspb.DeleteRequest) (*milvuspb.MutationResult, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	d := &deletion{partition: AllPartitions, timestamp: s.now()}
	var partitions []string
	if name := r.GetPartitionName(); name != "" {
		if c.partitionKey() != nil {
			return nil, errNamedPartition
		}
		if d.partition, err = c.partition(name); err != nil {
			return nil, err
		}
		partitions = []string{name}
	}
	if d.keys, err = c.keysToDelete(r.GetExpr(), partitions, d.timestamp); err != nil {
		return nil, err
	}
	if len(d.keys) > 0 {
		c.deletes = append(c.deletes, d)
	}
	return &milvuspb.MutationResult{DeleteCnt: int64(len(d.keys)), Timestamp: d.timestamp}, nil
}

// keysToDelete takes a list of keys as it is. Any other expression takes a query, and so a loaded collection.
func (c *Collection) keysToDelete(expression string, partitions []string, timestamp uint64) ([]any, error) {
	filter, err := c.parse(expression)
	if err != nil {
		return nil, err
	}
	if list, ok := filter.(oneOf); ok && list.field.GetIsPrimaryKey() {
		return list.values, nil
	}
	rows, err := c.matching(filter, partitions, timestamp)
	return each(rows, func(row storedRow) any { return row.key }), err
}
