package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"milvusflight/internal/convert"
	"milvusflight/internal/datafile"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

type loaded struct {
	Collection string   `json:"collection"`
	Files      int      `json:"files"`
	Rows       int64    `json:"rows"`
	Warnings   []string `json:"warnings,omitempty"`
}

func loadCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "load FILE... COLLECTION",
		Short: "Write Parquet, Arrow IPC or JSON files into a collection",
		Long: `Write Parquet, Arrow IPC or JSON files into a collection. A folder stands for the files in it.

JSON is one object a line, an array of objects, or {"rows": [...]}. A missing collection is created
if --primary-key or --auto-id is given, or if the first file came from export.`,
		Example: `  milvus-flight load docs.parquet docs_copy
  milvus-flight load rows.jsonl docs --primary-key id --vector embedding --load
  milvus-flight load changes/*.json docs --mode upsert
  milvus-flight load spark-output/ docs --mode import --overwrite`,
		Args: takes(2, -1),
	}
	var s session
	var flags loadFlags
	s.addTo(c)
	flags.add(c.Flags())
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		paths, name := args[:len(args)-1], args[len(args)-1]
		cmd, err := flags.command(protocol.Target{Database: s.database, Collection: name})
		if err != nil {
			return usageError{inFlagTerms(err)}
		}
		var result loaded
		if err := s.with(c.Context(), func(ctx context.Context, cluster *openCluster) (err error) {
			result, err = (&loader{cluster: cluster, cmd: cmd}).run(ctx, paths, c.ErrOrStderr())
			return inFlagTerms(err)
		}); err != nil {
			return err
		}
		if *asJSON {
			return printJSON(c.OutOrStdout(), result)
		}
		form := "Loaded %s rows into %s.\n"
		if cmd.Mode == protocol.ModeDelete {
			form = "Deleted %s keys from %s.\n"
		}
		_, err = fmt.Fprintf(c.OutOrStdout(), form, humanize.Comma(result.Rows), name)
		return err
	}
	return c
}

// loader runs a load as one job, with a stream for each file.
type loader struct {
	cluster *openCluster
	cmd     protocol.Write
	warned  []string
}

// warn prints each warning once, as soon as it is known.
func (l *loader) warn(stderr io.Writer, warnings []string) {
	for _, warning := range warnings {
		if warning = flagTerms(warning); !slices.Contains(l.warned, warning) {
			l.warned = append(l.warned, warning)
			warn(stderr, warning)
		}
	}
}

func (l *loader) run(ctx context.Context, paths []string, stderr io.Writer) (loaded, error) {
	set, err := l.open(ctx, paths)
	if err != nil {
		return loaded{}, err
	}
	begun, err := l.cluster.BeginWrite(ctx, l.cmd, set.Files[0].Schema)
	if fault.Is(err, fault.Unsupported) && set.Gap != "" {
		return loaded{}, fmt.Errorf("%w. %s: fill it in, or give --dynamic to keep such keys as dynamic fields",
			err, set.Gap)
	}
	if err != nil {
		return loaded{}, err
	}
	l.cmd.Job = begun.Job
	l.warn(stderr, begun.Warnings)
	results, err := l.writeAll(ctx, set.Files, stderr)
	if err != nil {
		return loaded{}, errors.Join(err, l.cluster.AbortWrite(ctx, l.cmd))
	}
	var bar progress
	if l.cmd.Mode == protocol.ModeImport {
		bar = newProgress(stderr, "importing", 100, "percent")
	}
	shown := 0
	commit := protocol.Commit{Write: l.cmd, Results: results}
	commit.Schema = flight.SerializeSchema(set.Files[0].Schema, memory.DefaultAllocator)
	result, err := l.cluster.CommitWrite(ctx, commit, func(percent int) {
		bar.add(int64(percent - shown))
		shown = percent
	})
	bar.done()
	l.warn(stderr, result.Warnings)
	return loaded{Collection: l.cmd.Collection, Files: len(set.Files), Rows: result.Rows, Warnings: l.warned}, err
}

// open looks at the collection and then at the files.
func (l *loader) open(ctx context.Context, paths []string) (*datafile.Set, error) {
	columns, missing := l.cluster.Schema(ctx, protocol.Read{Target: l.cmd.Target})
	if missing != nil && !fault.Is(missing, fault.NotFound) {
		return nil, missing
	}
	target := targetOfNew(l.cmd.Create)
	if missing == nil && l.cmd.ReplaceSchema {
		target = targetOfSuccessor(target, columns)
	} else if missing == nil {
		target = datafile.Target{Dynamic: l.cmd.Mode == protocol.ModeDelete} // a delete ignores all but the key
		for _, column := range columns.Fields() {
			f, err := schema.FromMetadata(column)
			if err != nil {
				return nil, err
			}
			target.Dynamic = target.Dynamic || f.Dynamic
			needed := f.PrimaryKey || l.cmd.Mode != protocol.ModeDelete
			if needed && !f.Dynamic {
				target.Fields = append(target.Fields, f)
			}
		}
	}
	set, err := datafile.Open(ctx, paths, target)
	if err == nil && (missing != nil || l.cmd.ReplaceSchema) {
		keepPartitionField(l.cmd.Create, set.Files[0].Schema)
	}
	switch {
	case err != nil || missing == nil:
		return set, err
	case set.Files[0].Schema.NumFields() == 0:
		return nil, fmt.Errorf("%w, and %s holds no rows to create it from", missing, set.Files[0].Path)
	case l.cmd.Create.PrimaryKey != "" || l.cmd.Create.AutoID != nil:
		return set, nil
	}
	for _, column := range set.Files[0].Schema.Fields() {
		if f, err := schema.FromMetadata(column); err != nil || f.PrimaryKey {
			return set, err
		}
	}
	return nil, fmt.Errorf("%w: give --primary-key to create it", missing)
}

func (l *loader) writeAll(
	ctx context.Context, files []*datafile.File, stderr io.Writer,
) (results []protocol.Result, err error) {
	var size, stored int64
	var namesPartitions bool
	for _, f := range files {
		size += f.Size
		namesPartitions = namesPartitions || slices.ContainsFunc(f.Schema.Fields(), convert.NamesPartitions)
	}
	movesKeys := namesPartitions && l.cmd.Mode == protocol.ModeUpsert
	bar := newProgress(stderr, "loading", size, inBytes)
	defer bar.done()
	for _, f := range files {
		result, err := l.write(ctx, f, bar)
		if err != nil && stored > 0 && !l.cmd.Overwrite && l.cmd.Mode != protocol.ModeImport {
			err = fmt.Errorf("%w, besides the %d of the files before this one", err, stored)
		}
		if err != nil {
			return nil, err
		}
		results, stored = append(results, result), stored+result.Rows
		l.cmd.Retry = movesKeys // the next file may have the same keys, so it must look afresh
	}
	return results, nil
}

func (l *loader) write(ctx context.Context, f *datafile.File, bar progress) (protocol.Result, error) {
	place := func(err error, line int) error {
		if line > 0 {
			return fmt.Errorf("%s, line %d: %w", f.Path, line, err)
		}
		return fmt.Errorf("%s: %w", f.Path, err)
	}
	writer, err := l.cluster.OpenWriter(ctx, l.cmd, f.Schema)
	if err != nil {
		return protocol.Result{}, place(fmt.Errorf("%w; none of its rows were stored", err), 0)
	}
	var taken int64
	var refused error
	err = f.Read(ctx, bar.add, func(b datafile.Batch) error {
		err := writer.Write(b)
		if bad := new(*convert.RowError); errors.As(err, bad) {
			refused = place(err, b.Line(int((*bad).Row-taken)))
		} else if err != nil {
			refused = place(err, 0)
		}
		taken += b.NumRows()
		return refused
	})
	switch {
	case refused != nil:
		return protocol.Result{}, refused
	case err != nil:
		return protocol.Result{}, writer.Abort(err)
	}
	result, err := writer.Close()
	if err != nil {
		return result, place(err, 0)
	}
	return result, nil
}
