package planning

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
)

// storedByArrow reads every row of a backup's storage v2 segments with Arrow's reader, which shares nothing with ours.
func storedByArrow(t *testing.T, backup string) (rows []harness.Row) {
	bySegment, taken := map[string][]harness.Row{}, map[string]int{}
	visit := func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		file, group := check.Must(os.Open(path)), filepath.Dir(path)
		defer file.Close()
		table := check.Must(
			pqarrow.ReadTable(t.Context(), file, nil, pqarrow.ArrowReadProperties{}, memory.DefaultAllocator),
		)
		defer table.Release()
		segment := filepath.Dir(group)
		for len(bySegment[segment]) < taken[group]+int(table.NumRows()) {
			bySegment[segment] = append(bySegment[segment], harness.Row{})
		}
		for i, field := range table.Schema().Fields() {
			next := bySegment[segment][taken[group]:]
			for _, chunk := range table.Column(i).Data().Chunks() {
				for row := range chunk.Len() {
					next[row][field.Name] = plainValue(chunk, row)
				}
				next = next[chunk.Len():]
			}
		}
		taken[group] += int(table.NumRows())
		return nil
	}
	check.OK(t, filepath.WalkDir(filepath.Join(backup, "binlogs", "insert_log"), visit))
	for _, some := range bySegment {
		rows = append(rows, some...)
	}
	return rows
}

func plainValue(values arrow.Array, row int) any {
	switch values := values.(type) {
	case *array.FixedSizeBinary:
		return slices.Clone(arrow.Float32Traits.CastFromBytes(values.Value(row)))
	case *array.Binary:
		return string(values.Value(row))
	}
	return values.GetOneForMarshal(row)
}

func TestSampleBackupsOf26(t *testing.T) {
	t.Parallel()
	folder := fixture.Sample(t, "v2-2.6-backups")
	server := withBackups(t, folder)
	for backup, c := range map[string]struct {
		columns []string
		live    int
	}{
		"2.6.0-uncompressed": {[]string{"id", "text", "vector"}, 7},
		"2.6.7-l0-deletes":   {[]string{"id", "text", "embedding"}, 4},
		"2.6.20-dynamic":     {[]string{"id", "vector", "$meta"}, 385},
	} {
		unread := map[string]int{}
		for _, row := range harness.Only(storedByArrow(t, filepath.Join(folder, backup)), c.columns...) {
			unread[fmt.Sprint(row)]++
		}
		got := server.Rows("c", client.ReadOptions{Backup: backup})
		for _, row := range got {
			if unread[fmt.Sprint(row)]--; unread[fmt.Sprint(row)] < 0 {
				t.Errorf("%s gives key %v with values that its files do not hold", backup, row["id"])
			}
		}
		if len(got) != c.live {
			t.Errorf("%s gives %d rows, and has %d", backup, len(got), c.live)
		}
	}
}
