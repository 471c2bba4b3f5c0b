package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/spf13/cobra"
	"github.com/x448/float16"

	"milvusflight/binlog"
	"milvusflight/internal/store"
)

type inspected struct {
	Kind    string            `json:"kind"`
	Bytes   int               `json:"bytes"`
	Rows    int64             `json:"rows"`
	Type    string            `json:"type,omitempty"`
	Header  *binlog.Header    `json:"header,omitempty"`
	Columns []inspectedColumn `json:"columns"`
}

type inspectedColumn struct {
	Name   string `json:"name"`
	Type   string `json:"arrow_type"`
	Values []any  `json:"values"`
}

func inspectCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "inspect FILE",
		Short: "Print the header and first values of a binlog, deltalog or column group",
		Example: `  milvus-flight inspect insert_log/4486/4487/4490/101/4502
  milvus-flight inspect s3://a-bucket/files/delta_log/4486/4487/4490/4511 --rows 100 --json`,
		Args: takes(1, 1),
	}
	var from connection
	from.addS3Flags(c.Flags())
	rows := c.Flags().Uint("rows", 5, "how many values to print")
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		data, err := from.fetch(c.Context(), args[0])
		if err != nil {
			return err
		}
		found, err := inspect(c.Context(), args[0], data, int(*rows))
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(c.OutOrStdout(), found)
		}
		return found.print(c.OutOrStdout())
	}
	return c
}

// fetch reads a local file or an s3:// URL.
func (c *connection) fetch(ctx context.Context, location string) ([]byte, error) {
	if !strings.HasPrefix(location, "s3://") {
		return os.ReadFile(location)
	}
	folder, name := path.Split(location)
	storage, err := c.openStorage("FILE", folder)
	if err != nil {
		return nil, err
	}
	files := store.Sub(storage.Store, storage.Root)
	size, err := files.Size(ctx, name)
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	return data, store.ReadAt(ctx, files, name, data, 0)
}

var errEnough = errors.New("enough rows")

func inspect(ctx context.Context, name string, data []byte, rows int) (*inspected, error) {
	file, err := binlog.OpenStandalone(ctx, memory.DefaultAllocator, name, memory.NewBufferBytes(data), false)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	found := &inspected{Kind: "column group", Bytes: len(data), Rows: file.Rows, Header: file.Header}
	if file.Header != nil {
		if found.Kind, found.Type = "binlog", file.Header.Type.String(); file.Header.Deletes {
			found.Kind = "deltalog"
		}
	}
	for _, field := range file.Schema.Fields() {
		column := inspectedColumn{Name: field.Name, Type: field.Type.String(), Values: []any{}}
		found.Columns = append(found.Columns, column)
	}
	err = file.Read(func(record arrow.Record) error {
		for row := range int(record.NumRows()) {
			if rows--; rows < 0 {
				return errEnough
			}
			for i, values := range record.Columns() {
				found.Columns[i].Values = append(found.Columns[i].Values, plainValue(values, row))
			}
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return found, err
}

// plainValue is a value that JSON can show. Bytes become hexadecimal, and NaN and the infinities text.
func plainValue(a arrow.Array, row int) any {
	if a.IsNull(row) {
		return nil
	}
	switch a := a.(type) {
	case *array.Float16:
		return plainFloat(float16.Frombits(a.Value(row).Uint16()).Float32())
	case *array.Float32:
		return plainFloat(a.Value(row))
	case *array.Float64:
		return plainFloat(a.Value(row))
	case *array.String:
		return strings.Clone(a.Value(row))
	case interface{ Value(int) []byte }:
		return fmt.Sprintf("%x", a.Value(row))
	case *array.Map:
		entries := map[string]any{}
		for i, end := a.ValueOffsets(row); i < end; i++ {
			entries[a.Keys().ValueStr(int(i))] = plainValue(a.Items(), int(i))
		}
		return entries
	case array.ListLike:
		elements := []any{}
		for i, end := a.ValueOffsets(row); i < end; i++ {
			elements = append(elements, plainValue(a.ListValues(), int(i)))
		}
		return elements
	}
	return a.GetOneForMarshal(row)
}

func plainFloat[T float32 | float64](x T) any {
	if math.IsNaN(float64(x)) || math.IsInf(float64(x), 0) {
		return fmt.Sprint(x)
	}
	return x
}

func (f *inspected) print(out io.Writer) error {
	table := newTable(out)
	fmt.Fprintf(table, "File:\t%s of %d bytes\nRows:\t%d\n", f.Kind, f.Bytes, f.Rows)
	if h := f.Header; h != nil {
		extras, _ := json.Marshal(h.Extras) // they came from JSON
		fmt.Fprintf(table, "Type:\t%s\nCollection:\t%d\nPartition:\t%d\nSegment:\t%d\nField:\t%d\n"+
			"Timestamps:\t%d to %d\nExtras:\t%s\n",
			f.Type, h.Collection, h.Partition, h.Segment, h.Field, h.FirstTimestamp, h.LastTimestamp, extras)
	}
	for _, column := range f.Columns {
		fmt.Fprintf(table, "\n%s: %s\n", column.Name, column.Type)
		for _, value := range column.Values {
			text, err := json.Marshal(value)
			if err != nil {
				return err
			}
			if shown := []rune(string(text)); len(shown) > 120 {
				text = []byte(string(shown[:117]) + "...")
			}
			fmt.Fprintf(table, "  %s\n", text)
		}
	}
	return table.Flush()
}
