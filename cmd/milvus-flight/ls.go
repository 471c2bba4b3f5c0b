package main

import (
	"context"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/spf13/cobra"

	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

type listedCollection struct {
	Database   string         `json:"database"`
	Collection string         `json:"collection"`
	Columns    []listedColumn `json:"columns"`
}

type listedColumn struct {
	Name       string `json:"name"`
	Type       string `json:"type"`
	Dim        int    `json:"dim,omitempty"`
	PrimaryKey bool   `json:"primary_key,omitempty"`
}

func lsCommand() *cobra.Command {
	c := &cobra.Command{
		Use:     "ls",
		Short:   "List the collections of every database, or of --database",
		Example: "  milvus-flight ls\n  milvus-flight ls --database shop --json",
		Args:    takes(0, 0),
	}
	var s session
	s.addTo(c)
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		listed := []listedCollection{}
		err := s.with(c.Context(), func(ctx context.Context, cluster *openCluster) error {
			return cluster.EachCollection(ctx, s.database, func(target protocol.Target, columns *arrow.Schema) error {
				entry, err := describeCollection(target, columns)
				listed = append(listed, entry)
				return err
			})
		})
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(c.OutOrStdout(), listed)
		}
		return printCollections(c.OutOrStdout(), listed)
	}
	return c
}

func describeCollection(target protocol.Target, columns *arrow.Schema) (listedCollection, error) {
	entry := listedCollection{Database: target.Database, Collection: target.Collection, Columns: []listedColumn{}}
	for _, column := range columns.Fields() {
		f, err := schema.FromMetadata(column)
		if err != nil {
			return entry, err
		}
		column := listedColumn{Name: f.Name, Type: f.Type.String(), Dim: f.Dim, PrimaryKey: f.PrimaryKey}
		entry.Columns = append(entry.Columns, column)
	}
	return entry, nil
}

func printCollections(out io.Writer, listed []listedCollection) error {
	table := newTable(out)
	fmt.Fprintln(table, "DATABASE\tCOLLECTION\tCOLUMNS")
	for _, entry := range listed {
		var columns []string
		for _, column := range entry.Columns {
			text := column.Name + " " + column.Type
			if column.Dim > 0 {
				text += fmt.Sprintf("(%d)", column.Dim)
			}
			if column.PrimaryKey {
				text += " key"
			}
			columns = append(columns, text)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", entry.Database, entry.Collection, strings.Join(columns, ", "))
	}
	return table.Flush()
}

func newTable(out io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(out, 0, 0, 2, ' ', 0) }
