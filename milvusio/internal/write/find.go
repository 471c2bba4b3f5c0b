package write

import (
	"context"
	"fmt"
	"hash/maphash"
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/literal"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/mutation"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/internal/spool"
	"milvusflight/milvusio/internal/read"
)

// finder tells which partitions hold keys. It knows of every write from before it was made.
type finder interface {
	find(ctx context.Context, keys []convert.Key, found homes) error
}

func (h homes) add(key convert.Key, partition string) {
	if at, has := slices.BinarySearch(h[key], partition); !has {
		h[key] = slices.Insert(h[key], at, partition)
	}
}

// noKeys is for a collection that the job itself has made.
type noKeys struct{}

func (noKeys) find(context.Context, []convert.Key, homes) error { return nil }

// openFinder prefers Query, which needs no flush and looks only at the keys in hand.
func (s *Service) openFinder(ctx context.Context, to route, flushed bool) (finder, error) {
	coll := to.collection
	all, err := s.config.Catalog.Partitions(ctx, coll)
	if err != nil {
		return nil, err
	}
	served := servedKeys{s.querierOf(ctx, coll), all.Names(), literal.For(to.milvus)}
	_, unserved := served.among(ctx, served.partitions, []convert.Key{{}})
	if unserved == nil {
		return served, nil
	}
	if isPassing(ctx, unserved) && !milvusrpc.IsNotLoaded(unserved) {
		return nil, unserved
	}
	cmd := protocol.Read{
		Columns: []string{coll.Key().Name, schema.PartitionColumn.Name},
		Method:  protocol.MethodStorage,
	}
	if flushed {
		cmd.Consistency = protocol.Flushed
	}
	stored := &storedKeys{reader: s.config.Reader, names: map[int64]string{}, seed: maphash.MakeSeed()}
	stored.index.RunEntries = mostIndexed
	if stored.plan, err = planRead(ctx, s.config.Reader, coll, cmd); err != nil {
		return nil, fmt.Errorf("by query, %s; from storage, %w", unserved.Error(), err)
	}
	if all, err = s.config.Catalog.Partitions(ctx, coll); err != nil { // by now it has all that the plan does
		return nil, err
	}
	for name, id := range all {
		stored.names[id] = name
	}
	return stored, nil
}

// servedKeys asks a collection whose partitions are all loaded.
type servedKeys struct {
	querier
	partitions []string
	style      literal.Style
}

func (s servedKeys) find(ctx context.Context, keys []convert.Key, found homes) error {
	for some := range slices.Chunk(keys, mutation.DeleteKeys) {
		if err := s.narrow(ctx, s.partitions, some, found); err != nil {
			return err
		}
	}
	return nil
}

// narrow halves the partitions, since a reply does not say which one a row came from.
func (s servedKeys) narrow(ctx context.Context, partitions []string, keys []convert.Key, found homes) error {
	keys, err := s.among(ctx, partitions, keys)
	if err != nil || len(keys) == 0 {
		return err
	}
	if len(partitions) == 1 {
		for _, key := range keys {
			found.add(key, partitions[0])
		}
		return nil
	}
	half := len(partitions) / 2
	if err := s.narrow(ctx, partitions[:half], keys, found); err != nil {
		return err
	}
	return s.narrow(ctx, partitions[half:], keys, found)
}

// among returns the keys that are in any of the partitions.
func (s servedKeys) among(ctx context.Context, partitions []string, keys []convert.Key) ([]convert.Key, error) {
	field := s.collection.Key()
	reply, err := s.ask(ctx, partitions, convert.Among(field, keys, s.style), field.Name)
	var held []convert.Key
	for _, column := range reply.GetFieldsData() {
		if column.GetFieldName() != field.Name {
			continue
		}
		for _, number := range column.GetScalars().GetLongData().GetData() {
			held = append(held, convert.Key{Number: number})
		}
		for _, text := range column.GetScalars().GetStringData().GetData() {
			held = append(held, convert.Key{Text: text})
		}
	}
	if largest := (convert.Key{Number: math.MaxInt64}); err == nil && slices.Contains(keys, largest) {
		// Query may count it and not return it (release.LosesLargestKey).
		var rows int64
		if rows, err = s.count(ctx, partitions, convert.Among(field, []convert.Key{largest}, s.style)); rows > 0 {
			held = append(held, largest)
		}
	}
	return held, err
}

// mostIndexed is the most keys that a stream holds in memory, at 16 bytes each. More go to disk.
const mostIndexed = 2 << 20

// storedKeys reads the keys in Milvus's files, once.
type storedKeys struct {
	reader  Reader
	plan    *read.Plan
	names   map[int64]string
	seed    maphash.Seed
	index   spool.Index // of partitions by key
	indexed bool
}

func (s *storedKeys) find(ctx context.Context, keys []convert.Key, found homes) error {
	if !s.indexed {
		if err := s.reader.Run(ctx, s.plan, s.add); err != nil {
			return err
		}
		s.indexed = true
	}
	for _, key := range keys {
		err := s.index.Find(maphash.Comparable(s.seed, key), func(partition int64) {
			if name, ok := s.names[partition]; ok { // or it was dropped
				found.add(key, name)
			}
		})
		if err != nil {
			return cannotKeepKeys(err)
		}
	}
	return nil
}

func (s *storedKeys) add(rec arrow.Record) error {
	for row, partition := range rec.Column(1).(*array.Int64).Int64Values() {
		if err := s.index.Add(maphash.Comparable(s.seed, convert.KeyAt(rec.Column(0), row)), partition); err != nil {
			return cannotKeepKeys(err)
		}
	}
	return nil
}

func cannotKeepKeys(err error) error {
	return fault.Precondition.Errorf("cannot keep the keys in the server's temporary folder (TMPDIR): %w", err)
}
