package main

import (
	"context"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"milvusflight/internal/export"
	"milvusflight/milvusio"
)

type exported struct {
	File   string `json:"file"`
	Rows   int64  `json:"rows"`
	Bytes  int64  `json:"bytes"`
	Method string `json:"method"`
}

func exportCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "export COLLECTION FILE",
		Short: "Save a collection as Parquet or Arrow IPC",
		Long: "Save a collection as Parquet or Arrow IPC. " +
			"The file carries the collection's schema, so that load makes it again.",
		Example: `  milvus-flight export docs docs.parquet
  milvus-flight export docs recent.arrow --columns id,vec --filter 'year >= 2020'
  milvus-flight export docs docs.parquet --backups /data/backup --backup nightly`,
		Args: takes(2, 2),
	}
	var s selection
	s.addReadFlags(c)
	formatName := c.Flags().String("format", "", "parquet or arrow (default: by the file's ending)")
	force := c.Flags().Bool("force", false, "replace the file if it exists")
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		format, err := export.FormatOf(*formatName, args[1])
		if err != nil {
			return usageError{err}
		}
		file, err := export.Create(args[1], *force)
		if err != nil {
			return err
		}
		defer file.Discard()
		result := exported{File: args[1]}
		save := func(ctx context.Context, cluster *openCluster, plan *milvusio.Plan) error {
			result.Method = plan.Report.Method
			total := plan.Rows
			if total < 0 {
				total = plan.Report.EstimatedRows
			}
			bar := newProgress(c.ErrOrStderr(), "exporting", total, inRows)
			defer bar.done()
			return format.Write(file, plan.Schema, func(write func(arrow.Record) error) error {
				return cluster.Run(ctx, plan, func(record arrow.Record) error {
					result.Rows += record.NumRows()
					bar.add(record.NumRows())
					return write(record)
				})
			})
		}
		if err := s.planned(c.Context(), c.ErrOrStderr(), args[0], save); err != nil {
			return err
		}
		if result.Bytes, err = file.Publish(); err != nil {
			return err
		}
		if *asJSON {
			return printJSON(c.OutOrStdout(), result)
		}
		_, err = fmt.Fprintf(c.OutOrStdout(), "Exported %s rows to %s (%s).\n",
			humanize.Comma(result.Rows), result.File, humanize.IBytes(uint64(result.Bytes)))
		return err
	}
	return c
}
