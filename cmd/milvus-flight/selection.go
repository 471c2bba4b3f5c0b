package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"milvusflight/internal/protocol"
	"milvusflight/milvusio"
)

// selection is the flags that say what to read.
type selection struct {
	session
	read  protocol.Read
	limit int64
}

// addRowFlags adds the flags that both read paths honour.
func (s *selection) addRowFlags(c *cobra.Command) {
	s.addTo(c)
	f := c.Flags()
	f.StringSliceVar(&s.read.Columns, "columns", nil, "the columns to read, in order (default: all)")
	f.StringSliceVar(&s.read.Partitions, "partitions", nil, "the partitions to read (default: all)")
	f.StringVar(&s.read.Filter, "filter", "", "a Milvus boolean `expression` that rows must pass")
	s.limit = -1
}

func (s *selection) addReadFlags(c *cobra.Command) {
	s.addRowFlags(c)
	f := c.Flags()
	f.Int64Var(&s.limit, "limit", -1, "the most rows to read; -1 for all")
	f.StringVar(&s.read.Method, "method", protocol.MethodAuto, "storage, query, or auto for storage where it can")
	f.StringVar(&s.read.Consistency, "consistency", protocol.Strong,
		"strong flushes first; flushed reads what is on storage")
	f.StringVar(&s.read.Backup, "backup", "", "read from the backup of this `name` under --backups, with no Milvus")
}

func (s *selection) command(collection string) (protocol.Read, error) {
	read := s.read
	read.Target = protocol.Target{Database: s.database, Collection: collection}
	if s.limit != -1 {
		read.Limit = &s.limit
	}
	switch err := read.Normalize(); {
	case err != nil:
		return read, usageError{err}
	case read.Columns != nil && len(read.Columns) == 0:
		return read, usagef("--columns names no column")
	case read.Backup != "" && s.backups == "":
		return read, usagef("--backup needs --backups, the folder that holds it")
	}
	return read, nil
}

// planned plans a read, warns if it fell back to Query, and runs work.
func (s *selection) planned(
	ctx context.Context, stderr io.Writer, collection string,
	work func(context.Context, *openCluster, *milvusio.Plan) error,
) error {
	read, err := s.command(collection)
	if err != nil {
		return err
	}
	return s.with(ctx, func(ctx context.Context, cluster *openCluster) error {
		plan, err := cluster.Plan(ctx, read)
		if err != nil {
			return err
		}
		if plan.Report.Fallback {
			warn(stderr, "reading through Query, which is slower than storage: "+plan.Report.Reason)
		}
		warn(stderr, plan.Warnings...)
		return work(ctx, cluster, plan)
	})
}
