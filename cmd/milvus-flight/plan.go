package main

import (
	"context"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"milvusflight/internal/protocol"
	"milvusflight/milvusio"
)

type shownPlan struct {
	protocol.Report
	Rows      int64                     `json:"rows"` // exact, or -1
	Endpoints int                       `json:"endpoints"`
	Files     int                       `json:"files"`
	Bytes     int64                     `json:"bytes"`
	Segments  []milvusio.PlannedSegment `json:"segments"`
}

func planCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "plan COLLECTION",
		Short: "Show the path, segments, files and bytes that a read would use",
		Long: "Show the path, segments, files and bytes that a read would use.\n" +
			"Like a read it flushes first, unless --consistency is flushed.",
		Example: `  milvus-flight plan docs
  milvus-flight plan docs --columns id --consistency flushed --json`,
		Args: takes(1, 1),
	}
	var s selection
	s.addReadFlags(c)
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		show := func(_ context.Context, _ *openCluster, plan *milvusio.Plan) error {
			shown := shownPlan{
				Report:    plan.Report,
				Rows:      plan.Rows,
				Endpoints: len(plan.Tasks),
				Segments:  plan.Segments(),
			}
			for _, segment := range shown.Segments {
				for _, file := range segment.Files {
					shown.Files, shown.Bytes = shown.Files+1, shown.Bytes+file.Bytes
				}
			}
			if warn(c.ErrOrStderr(), plan.Warnings...); *asJSON {
				return printJSON(c.OutOrStdout(), shown)
			}
			return shown.print(c.OutOrStdout())
		}
		return s.planned(c.Context(), io.Discard, args[0], show)
	}
	return c
}

func (p shownPlan) print(out io.Writer) error {
	table := newTable(out)
	rows := humanize.Comma(p.Rows)
	if p.Rows < 0 {
		rows = "up to " + humanize.Comma(p.EstimatedRows)
	}
	fmt.Fprintf(table, "Path:\t%s, because %s\nRows:\t%s\nEndpoints:\t%d\n", p.Method, p.Reason, rows, p.Endpoints)
	if p.Method == protocol.MethodStorage {
		fmt.Fprintf(table, "Files:\t%d, with %s\n", p.Files, humanize.IBytes(uint64(p.Bytes)))
	}
	for _, segment := range p.Segments {
		holds := humanize.Comma(segment.Rows) + " stored rows"
		if segment.DeletesOnly {
			holds = "only deletes"
		}
		fmt.Fprintf(table, "\nSegment %d of partition %d has %s\n", segment.ID, segment.Partition, holds)
		for _, file := range segment.Files {
			fmt.Fprintf(table, "  %s\t%s\n", file.URL, humanize.IBytes(uint64(file.Bytes)))
		}
	}
	return table.Flush()
}
