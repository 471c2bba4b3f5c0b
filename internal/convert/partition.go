package convert

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// DefaultPartition is where Milvus puts a row that names none.
const DefaultPartition = "_default"

var (
	partitionName = regexp.MustCompile(`^[0-9A-Za-z_][0-9A-Za-z_$-]{0,254}$`) // as wide as any release takes
	milvusOwnName = regexp.MustCompile(`^_default(_[0-9]+)?$`)
)

// NamesPartitions reports whether a column has the name and the type to say where each row goes.
func NamesPartitions(column arrow.Field) bool {
	t := Plain(column.Type)
	return hasPartitionName(column) && (IsText(t) || t.ID() == arrow.NULL)
}

func hasPartitionName(column arrow.Field) bool {
	return strings.EqualFold(column.Name, schema.PartitionNameColumn.Name)
}

// router reads the column that names each row's partition.
type router struct {
	source int    // or -1
	only   string // the one partition that the write allows, or ""
	byKey  bool   // Milvus chooses the partition
	known  map[string]string
}

// newRouter takes the column unless it feeds a field, which is so if it is among the matched.
func newRouter(c *schema.Collection, columns []arrow.Field, matched []int, only string) (router, error) {
	r := router{source: -1, only: only, byKey: c.HasPartitionKey(), known: map[string]string{}}
	for source, column := range columns {
		if !NamesPartitions(column) || slices.Contains(matched, source) {
			continue
		}
		if r.source >= 0 {
			return r, fault.Invalid.Errorf("the data has two columns named %q", column.Name)
		}
		r.source = source
	}
	return r, nil
}

// append adds the partitions of rows lo to hi, with "" for a row that names none. Its error is a *badValue.
func (r *router) append(names []string, rec arrow.Record, lo, hi int) ([]string, error) {
	for row := lo; row < hi; row++ {
		var name string
		if values, at := resolve(rec.Column(r.source), row); values != nil {
			var err error
			if name, err = r.accept(bytesAt(values, at)); err != nil {
				return nil, bad(row, "%v", err)
			}
		}
		names = append(names, name)
	}
	return names, nil
}

func (r *router) accept(text []byte) (string, error) {
	if name, ok := r.known[string(text)]; ok {
		return name, nil
	}
	name := string(text)
	switch {
	case r.byKey && !milvusOwnName.Match(text):
		return "", fmt.Errorf("got %s, and the collection's partition key chooses each row's partition: "+
			"drop the column", excerpt(text))
	case r.byKey: // as a read of such a collection gives it
		name = ""
	case !partitionName.Match(text):
		return "", fmt.Errorf("got %s, want a partition's name, of up to 255 letters, digits and underscores, or null",
			excerpt(text))
	case r.only != "" && name != r.only:
		return "", fmt.Errorf(`got %s, and the write is to partition %q: drop the column, or leave out "partition" `+
			`(in Spark, milvus.partition.name)`, excerpt(text), r.only)
	}
	r.known[string(text)] = name
	return name, nil
}

// Routes reports whether a column says which partition each row goes to.
func (p *Plan) Routes() bool { return p.router.source >= 0 && !p.router.byKey }

// Partition returns the one that a row names, or "".
func (b *Batch) Partition(row int) string {
	if row >= len(b.partitions) {
		return ""
	}
	return b.partitions[row]
}
