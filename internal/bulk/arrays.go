package bulk

import (
	"errors"
	"io"

	"github.com/parquet-go/parquet-go"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// refuseEmptyArrays looks for what release.ImportNullsEmptyArrays would change. Every Milvus with nulls has that.
func refuseEmptyArrays(file *parquet.File, c *schema.Collection) error {
	for _, list := range file.Root().Columns() {
		f := c.Field(list.Name())
		if f == nil || f.Type != schema.Array || !f.Nullable {
			continue
		}
		row, err := firstEmptyList(list)
		if err != nil {
			return err
		}
		if row >= 0 {
			return fault.Invalid.Errorf(
				`column %q, row %d is an empty list, which Milvus's import of Parquet stores as `+
					`null in a nullable Array: read the files and write the rows with mode "insert"`,
				f.Name,
				row,
			)
		}
	}
	return nil
}

// firstEmptyList returns a row, or -1. The levels tell: an empty list is defined as far as the list and no further.
func firstEmptyList(list *parquet.Column) (int64, error) {
	leaf, empty := list, byte(0)
	for !leaf.Leaf() {
		leaf = leaf.Columns()[0]
	}
	if list.Optional() {
		empty = 1
	}
	pages := leaf.Pages()
	defer pages.Close()
	for row := int64(-1); ; {
		page, err := pages.ReadPage()
		if errors.Is(err, io.EOF) {
			return -1, nil
		}
		if err != nil {
			return -1, err
		}
		defined, found := page.DefinitionLevels(), false
		for i, repeated := range page.RepetitionLevels() {
			if repeated == 0 {
				row++
			}
			if found = defined[i] == empty; found {
				break
			}
		}
		if parquet.Release(page); found {
			return row, nil
		}
	}
}
