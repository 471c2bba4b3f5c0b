package parquetfile

import (
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
)

// leaf is one column of the file. It turns the nesting above its values into levels.
type leaf struct {
	column   int    // of the record
	steps    []step // from that column down to the values
	path     []string
	physical format.Type

	page   openPage
	chunk  *chunk
	bounds bounds
}

// step is a field on the way to a leaf.
type step struct {
	nullable bool
	member   int // which one comes next, in a struct
}

// place is how deep a stretch of values lies, in Parquet's levels.
type place struct {
	first   byte // the repetition level of its first value
	depth   byte // that of the others
	defined byte
}

// leavesOf lists the leaves under a node of the file's schema. way has what is known of each from the nodes above.
func leavesOf(node *parquet.Column, way leaf, alloc memory.Allocator) (leaves []*leaf) {
	way.path = append(slices.Clone(way.path), node.Name())
	// A map's repeated node is the struct of its entries. A list's stands for no array of Arrow's.
	if !node.Repeated() || len(node.Columns()) > 1 {
		way.steps = append(slices.Clone(way.steps), step{nullable: node.Optional()})
	}
	if node.Leaf() {
		way.physical = *node.Type().PhysicalType()
		way.page = newPage(alloc, byte(node.MaxRepetitionLevel()), byte(node.MaxDefinitionLevel()))
		way.chunk = way.newChunk()
		return []*leaf{&way}
	}
	for member, child := range node.Columns() {
		way.steps[len(way.steps)-1].member = member
		leaves = append(leaves, leavesOf(child, way, alloc)...)
	}
	return leaves
}

// add takes a whole column, so that a page ends only where a row does.
func (l *leaf) add(column arrow.Array) error {
	if err := l.addRange(column, l.steps, 0, column.Len(), place{}); err != nil {
		return fmt.Errorf("column %q: %w", l.path[0], err)
	}
	if l.page.size() >= pageBytes {
		l.endPage()
	}
	return nil
}

func (l *leaf) addRange(a arrow.Array, steps []step, from, to int, at place) error {
	for ; from < to; at.first = at.depth {
		end, null := runOf(a, from, to)
		switch {
		case null && !steps[0].nullable:
			return fmt.Errorf("it has a null where its type takes none")
		case null:
			l.page.addLevels(at, end-from)
		default:
			if err := l.addPresent(a, steps, from, end, at); err != nil {
				return err
			}
		}
		from = end
	}
	return nil
}

// runOf finds how far the values from one on are all null, or all not.
func runOf(a arrow.Array, from, to int) (end int, null bool) {
	if a.NullN() == 0 {
		return to, false
	}
	null = a.IsNull(from)
	for end = from + 1; end < to && a.IsNull(end) == null; {
		end++
	}
	return end, null
}

func (l *leaf) addPresent(a arrow.Array, steps []step, from, to int, at place) error {
	if steps[0].nullable {
		at.defined++
	}
	switch a := a.(type) {
	case *array.Struct:
		return l.addRange(a.Field(steps[0].member), steps[1:], from, to, at)
	case array.ListLike:
		for row := from; row < to; row, at.first = row+1, at.depth {
			start, end := elementsOf(a, row)
			inside := place{first: at.first, depth: at.depth + 1, defined: at.defined + 1}
			if start == end {
				l.page.addLevels(at, 1)
			} else if err := l.addRange(a.ListValues(), steps[1:], start, end, inside); err != nil {
				return err
			}
		}
		return nil
	}
	l.page.addLevels(at, to-from)
	if len(l.steps) == 1 {
		l.bounds.widen(a, from, to)
	}
	return l.page.addValues(a, from, to)
}

// elementsOf allows for a list that is a slice, which Arrow's ValueOffsets does for some types alone.
func elementsOf(a array.ListLike, row int) (start, end int) {
	if varying, ok := a.(interface{ Offsets() []int32 }); ok {
		offsets := varying.Offsets()[a.Data().Offset()+row:]
		return int(offsets[0]), int(offsets[1])
	}
	from, to := a.ValueOffsets(row)
	return int(from), int(to)
}

func (l *leaf) held() int64 { return l.chunk.bytes + int64(l.page.size()) }

func (l *leaf) endPage() {
	if l.page.count > 0 {
		l.chunk.add(l.page.take())
	}
}

func (l *leaf) newChunk() *chunk {
	vectors := l.physical == format.Float && len(l.steps) > 1
	return &chunk{compressible: !vectors, meta: format.ColumnMetaData{
		Type: l.physical, PathInSchema: l.path, Encoding: []format.Encoding{format.Plain, format.RLE},
	}}
}

// takeChunk returns all that the leaf holds, which the caller releases.
func (l *leaf) takeChunk() *chunk {
	l.endPage()
	taken := l.chunk
	taken.meta.Statistics.MinValue, taken.meta.Statistics.MaxValue = l.bounds.encode(l.physical)
	l.chunk, l.bounds = l.newChunk(), bounds{}
	return taken
}
