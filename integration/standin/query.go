package standin

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
)

const (
	countAll       = "count(*)"
	maxQueryWindow = 16384 // quotaAndLimits.limits.maxQueryResultWindow
)

// Query follows proxy/task_query.go. Every consistency level sees all writes.
func (s service) Query(ctx context.Context, r *milvuspb.QueryRequest) (*milvuspb.QueryResults, error) {
	c, err := s.collection(ctx, r)
	if err != nil {
		return nil, err
	}
	q, err := c.acceptQuery(r)
	if err != nil {
		return nil, err
	}
	reply, at := &milvuspb.QueryResults{CollectionName: r.GetCollectionName()}, s.now()
	if q.iterator && s.Release.Has(QueriesAtAFixedTime) {
		if at = cmp.Or(r.GetGuaranteeTimestamp(), at); r.GetGuaranteeTimestamp() == 0 {
			reply.SessionTs = at
		}
	}
	rows, err := c.matching(q.filter, r.GetPartitionNames(), at)
	if err != nil {
		return nil, err
	}
	if q.counts { // a key that was inserted twice counts twice (querynodev2/segments/count_reducer.go)
		count := &field{Name: countAll, DataType: schemapb.DataType_Int64}
		reply.FieldsData = append(reply.FieldsData, encodeColumn(count, []any{int64(len(rows))}))
		return reply, nil
	}
	if s.Release.Has(LosesLargestKey) {
		rows = slices.DeleteFunc(rows, func(row storedRow) bool { return row.key == int64(math.MaxInt64) })
	}
	if q.iterator && s.Release.Has(stopsWhenDrained) {
		rows = c.untilDrained(rows)
	}
	rows = q.page(rows)
	reply.OutputFields = q.outputs
	reply.FieldsData = each(q.outputs, func(name string) *schemapb.FieldData { return c.column(name, rows) })
	showTimesIn(c.zone(r.GetQueryParams()), reply.FieldsData)
	return reply, nil
}

// query is a checked request.
type query struct {
	filter           condition
	outputs          []string
	counts, iterator bool
	offset, limit    int // a limit of 0 is none
}

func (c *Collection) acceptQuery(r *milvuspb.QueryRequest) (q query, err error) {
	params := r.GetQueryParams()
	q.counts = slices.Equal(r.GetOutputFields(), []string{countAll})
	q.iterator, _ = strconv.ParseBool(valueOf(params, "iterator"))
	q.offset, _ = strconv.Atoi(valueOf(params, "offset"))
	q.limit, _ = strconv.Atoi(valueOf(params, "limit"))
	switch {
	case c.Namespaces && r.Namespace == nil:
		return q, InvalidParameter.Errorf("namespace data is not set but namespace enabled: invalid parameter")
	case q.offset+q.limit > maxQueryWindow:
		return q, Unexpected.Errorf(
			"invalid max query result window, (offset+limit) should be in range [1, %d]",
			maxQueryWindow,
		)
	case q.counts && q.limit > 0:
		return q, Unexpected.Errorf("count entities with pagination is not allowed")
	case r.GetExpr() != "":
		zone := c.zone(params)
		if q.counts && c.milvus.Release.Has(countsInUTC) {
			zone = time.UTC
		}
		q.filter, err = c.parseIn(zone, r.GetExpr())
	case q.counts || q.limit > 0:
		q.filter = allOf{}
	default:
		return q, Unexpected.Errorf("empty expression should be used with limit")
	}
	if err == nil && !q.counts {
		q.outputs, err = c.outputs(r.GetOutputFields())
	}
	return q, err
}

// outputs is translateOutputFields of proxy/util.go. The key always comes.
func (c *Collection) outputs(asked []string) ([]string, error) {
	names := []string{c.key().GetName()}
	for _, name := range asked {
		switch f := c.Field(name); {
		case name == "*":
			fields := slices.DeleteFunc(slices.Clone(c.Schema.GetFields()), c.isBM25Output)
			names = append(names, each(fields, (*field).GetName)...)
			names = append(names, each(c.Schema.GetStructArrayFields(), (*schemapb.StructArrayFieldSchema).GetName)...)
		case f == nil && c.structArray(name) == nil:
			return nil, Unexpected.Errorf("field %s not exist", name)
		case c.hides(name):
			return nil, Unexpected.Errorf("field %s is not loaded", name)
		case c.isBM25Output(f):
			return nil, Unexpected.Errorf("not allowed to retrieve raw data of field %s", name)
		default:
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

// untilDrained ends a merge at the last match of a growing segment that holds any higher key. Such a segment says that
// it has more (core/src/segcore/InsertRecord.h, find_first_by_index), so the merge cannot go on without it.
func (c *Collection) untilDrained(matches []storedRow) []storedRow {
	type identity struct {
		key       any
		timestamp uint64
	}
	matched := map[identity]bool{}
	for _, row := range matches {
		matched[identity{row.key, row.timestamp}] = true
	}
	byKey := func(a, b storedRow) int { return order(a.key, b.key) }
	for _, s := range c.segmentsThat((*Segment).isGrowing) {
		unmatched := func(row storedRow) bool { return !matched[identity{row.key, row.timestamp}] }
		own := slices.DeleteFunc(slices.Clone(s.rows), unmatched)
		if len(own) == 0 {
			continue
		}
		if last := slices.MaxFunc(own, byKey); byKey(last, slices.MaxFunc(s.rows, byKey)) < 0 {
			matches = slices.DeleteFunc(matches, func(row storedRow) bool { return byKey(row, last) > 0 })
		}
	}
	return matches
}

// page keeps the newest row of each key, in the order of the keys (querynodev2/segments/result.go).
func (q query) page(rows []storedRow) []storedRow {
	slices.SortStableFunc(rows, func(a, b storedRow) int {
		return cmp.Or(order(a.key, b.key), cmp.Compare(b.timestamp, a.timestamp))
	})
	rows = slices.CompactFunc(rows, func(a, b storedRow) bool { return a.key == b.key })
	if q.limit == 0 {
		return rows
	}
	return rows[min(q.offset, len(rows)):min(q.offset+q.limit, len(rows))]
}

func (c *Collection) column(name string, rows []storedRow) *schemapb.FieldData {
	if f := c.Field(name); f != nil {
		return encodeColumn(f, each(rows, func(row storedRow) any { return row.value(f) }))
	}
	structs := c.structArray(name)
	members := each(structs.GetFields(), func(member *field) *schemapb.FieldData {
		return encodeColumn(member, each(rows, func(row storedRow) any {
			elements, ok := row.values[name].([]any)
			if !ok {
				return nil
			}
			return each(elements, func(element any) any { return element.(Row)[member.GetName()] })
		}))
	})
	return &schemapb.FieldData{
		Type: schemapb.DataType_ArrayOfStruct, FieldName: name, FieldId: structs.GetFieldID(),
		Field: &schemapb.FieldData_StructArrays{StructArrays: &schemapb.StructArrayField{Fields: members}},
	}
}

// matching returns the rows that are live at a timestamp and pass the filter, from these partitions or all loaded.
func (c *Collection) matching(filter condition, partitions []string, at uint64) (rows []storedRow, err error) {
	ids, err := c.loadedPartitions(partitions)
	expired := c.expiredThrough(at)
	for _, partition := range ids {
		deleted := c.lastDeletes(partition, func(d *deletion) bool { return d.timestamp <= at })
		isServed := func(s *Segment) bool { return s.PartitionID == partition && !s.isDropped() }
		for _, s := range c.segmentsThat(isServed) {
			for _, row := range s.rows {
				live := expired < row.timestamp && row.timestamp <= at && !deleted.hides(row)
				if live && filter.test(row) == yes {
					rows = append(rows, row)
				}
			}
		}
	}
	return rows, err
}

// expiredThrough is the last timestamp whose rows the TTL hides.
func (c *Collection) expiredThrough(at uint64) uint64 {
	seconds, _ := strconv.ParseUint(c.Properties["collection.ttl.seconds"], 10, 64)
	if seconds == 0 || !c.milvus.Release.Has(queryAppliesTTL) {
		return 0
	}
	return at - seconds*Second
}

// deleteTimes has the timestamp of each key's last delete.
type deleteTimes map[any]uint64

// hides is strict, so that an upsert's row outlives its own delete (core/src/segcore/DeletedRecord.h).
func (times deleteTimes) hides(row storedRow) bool { return row.timestamp < times[row.key] }

func (c *Collection) lastDeletes(partition int64, counts func(*deletion) bool) deleteTimes {
	times := deleteTimes{}
	for _, d := range c.deletes {
		if d.covers(partition) && counts(d) {
			for _, key := range d.keys {
				times[key] = max(times[key], d.timestamp)
			}
		}
	}
	return times
}
