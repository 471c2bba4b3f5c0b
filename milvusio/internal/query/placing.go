package query

import (
	"context"
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/twmb/murmur3"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// No reply says which partition a row is in, so that has to be worked out.

// partitionsOf names the partition of each row of a page.
func (q Query) partitionsOf(ctx context.Context, rows page, asked Range) ([]string, error) {
	if by := q.Collection.PartitionKey(); by != nil {
		return q.partitionsByHash(rows, by)
	}
	names := q.Read.Partitions
	if names == nil {
		names = q.PartitionNames
	}
	// Each bit of a row's place among the names takes two queries, so a thousand partitions take twenty.
	places := make([]int, len(rows.keys))
	for bit := 1; bit < len(names); bit <<= 1 {
		var sides [2][]string
		for place, name := range names {
			side := min(place&bit, 1)
			sides[side] = append(sides[side], name)
		}
		var found [2]map[Key]bool
		for side := range sides {
			var err error
			if found[side], err = q.keysIn(ctx, sides[side], rows.keys, asked); err != nil {
				return nil, err
			}
		}
		for row, key := range rows.keys {
			switch low, high := found[0][key], found[1][key]; {
			case low && high:
				return nil, q.inSeveralPartitions(key)
			case high && places[row]+bit < len(names):
				places[row] += bit
			case !low:
				return nil, shortReply{q.among([]Key{key})}
			}
		}
	}
	partitions := make([]string, len(places))
	for row, place := range places {
		partitions[row] = names[place]
	}
	return partitions, nil
}

// keysIn finds which of a page's keys these partitions have.
func (q Query) keysIn(ctx context.Context, partitions []string, keys []Key, asked Range) (map[Key]bool, error) {
	q.Read.Partitions = partitions
	expression := q.expression(asked)
	if samplePattern.MatchString(q.Read.Filter) {
		expression = q.among(keys)
	}
	reply, err := q.ask(ctx, expression, []string{q.Collection.Key().Name}, maxLimit)
	if err != nil {
		return nil, err
	}
	came, err := q.keysOf(reply, asked)
	found := map[Key]bool{}
	for _, key := range came {
		found[key] = true
	}
	return found, err
}

func (q Query) inSeveralPartitions(key Key) error {
	return fault.Precondition.Errorf("collection %q has the key %.200s in several partitions, and Query does not say "+
		`whose row it gives: for column %q, read from storage, or one of the "partitions" at a time`,
		q.Collection.Name, q.quote(key), schema.PartitionNameColumn.Name)
}

// hashedBytes is how much of a string Milvus hashes.
const hashedBytes = 100

// partitionsByHash does as Milvus does for a partition key: no query may name a partition there.
func (q Query) partitionsByHash(rows page, by *schema.Field) ([]string, error) {
	values := fieldDataOf(rows.data, by.Name).GetScalars()
	var hashes []uint32
	for _, n := range values.GetLongData().GetData() {
		hashes = append(hashes, murmur3.Sum32(binary.LittleEndian.AppendUint64(nil, uint64(n)))&math.MaxInt32)
	}
	for _, text := range values.GetStringData().GetData() {
		hashes = append(hashes, crc32.ChecksumIEEE([]byte(text[:min(len(text), hashedBytes)])))
	}
	numbered := make([]string, len(q.PartitionNames))
	for _, name := range q.PartitionNames {
		number, err := strconv.Atoi(name[strings.LastIndex(name, "_")+1:])
		if err == nil && number >= 0 && number < len(numbered) {
			numbered[number] = name
		}
	}
	if len(numbered) == 1 { // Milvus Lite keeps all rows in one
		numbered = q.PartitionNames
	}
	if len(hashes) != len(rows.keys) || len(numbered) == 0 || slices.Contains(numbered, "") {
		return nil, fault.Unsupported.Errorf("the partitions of collection %q cannot be told from its partition key "+
			"%q: for column %q, read from storage", q.Collection.Name, by.Name, schema.PartitionNameColumn.Name)
	}
	partitions := make([]string, len(hashes))
	for row, hash := range hashes {
		partitions[row] = numbered[hash%uint32(len(numbered))]
	}
	return partitions, nil
}
