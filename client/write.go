package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/protocol"
	"milvusflight/internal/wire"
)

// Create describes a collection to make if it is missing. Its fields are the keys of "create" in docs/protocol.md:
// PrimaryKey, AutoID, Vectors, Types, MaxLength, MaxCapacity, Nullable, Dynamic, PartitionKey, Shards, Description,
// Index, Declared and Load. The zero value is enough for records that were read from Milvus.
type Create = protocol.Create

// WriteOptions say how to write. The zero value inserts. docs/protocol.md has each key's meaning.
type WriteOptions struct {
	Database       string
	Partition      string
	Mode           string // "insert", "upsert", "delete" or "import"
	Create         *Create
	Overwrite      bool
	NewKeys        bool
	MaxRequestRows int
	Retry          bool   // set it when writing again after a failure, so that each row ends up there once
	APIKey         string // for mode "import" into Zilliz Cloud
	ReplaceSchema  bool   // with Overwrite: make the collection anew for the records' columns
}

// Write sends all of a reader's records, and returns the rows that Milvus acknowledged.
// The caller still owns the reader.
// The error of a write that failed partway says how many rows were stored before it.
func (c *Client) Write(
	ctx context.Context, collection string, records array.RecordReader, o WriteOptions,
) (int64, error) {
	cmd := protocol.Write{
		Target:    protocol.Target{Database: o.Database, Collection: collection},
		Partition: o.Partition, Mode: o.Mode, Create: o.Create, Overwrite: o.Overwrite, NewKeys: o.NewKeys,
		MaxRequestRows: o.MaxRequestRows, Retry: o.Retry, APIKey: o.APIKey, ReplaceSchema: o.ReplaceSchema,
	}
	if err := wire.CheckSendable(records.Schema()); err != nil {
		return 0, err
	}
	write := c.put
	if o.Overwrite {
		write = c.putAsJob
	}
	result, err := write(ctx, cmd, records)
	if err != nil {
		return 0, err
	}
	return c.rowsOf(result), nil
}

// putAsJob gives the warnings of a job's beginning before it sends a row, and returns only the later ones.
func (c *Client) putAsJob(
	ctx context.Context, cmd protocol.Write, records array.RecordReader,
) (result protocol.Result, err error) {
	var begun protocol.Result
	begin := protocol.Begin{Write: cmd, Schema: flight.SerializeSchema(records.Schema(), memory.DefaultAllocator)}
	if err := c.act(ctx, "begin_write", begin, &begun, nil); err != nil {
		return result, err
	}
	c.warnOf(begun)
	cmd.Job = begun.Job
	written, err := c.put(ctx, cmd, records)
	if err == nil {
		commit := protocol.Commit{Write: cmd, Results: []protocol.Result{written}}
		if cmd.ReplaceSchema {
			commit.Schema = begin.Schema
		}
		err = c.act(ctx, "commit_write", commit, &result, nil)
	}
	if err != nil {
		tidy, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortPatience)
		defer cancel()
		if err := c.act(tidy, "abort_write", cmd, nil, nil); err != nil {
			c.warn(fmt.Sprintf("could not clean up after the failed write to %s: %v", cmd.Collection, err))
		}
	}
	given := func(warning string) bool { return slices.Contains(begun.Warnings, warning) }
	result.Warnings = slices.DeleteFunc(result.Warnings, given)
	return result, err
}

// abortPatience bounds the wait for a job's end once its caller has gone. The server finishes it regardless.
const abortPatience = 10 * time.Second

func (c *Client) put(
	ctx context.Context, cmd protocol.Write, records array.RecordReader,
) (none protocol.Result, err error) {
	descriptor, err := descriptorOf(cmd)
	if err != nil {
		return none, err
	}
	// Cancelling, not closing, is what tells the server that the rows are incomplete.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.flight.DoPut(ctx)
	if err != nil {
		return none, err
	}
	// io.EOF from sending means that the server has ended the call, and Recv tells why.
	err = send(wire.NewSender(stream, descriptor, records.Schema(), ""), records)
	if err != nil && err != io.EOF { //nolint:errorlint // a reader's own error is wrapped
		return none, err
	}
	if err := stream.CloseSend(); err != nil {
		return none, err
	}
	return resultOf(stream)
}

func send(sender *wire.Sender, records array.RecordReader) error {
	for records.Next() {
		if err := wire.EachSlice(records.Record(), func(slice arrow.Record) error {
			_, err := sender.Send(slice)
			return err
		}); err != nil {
			return err
		}
	}
	if err := records.Err(); err != nil && err != io.EOF { //nolint:errorlint // some of Arrow's readers end this way
		return fmt.Errorf("reading the records to write, some of which may be stored: %w", err)
	}
	return sender.Close()
}

func resultOf(stream flight.FlightService_DoPutClient) (result protocol.Result, err error) {
	var last *flight.PutResult
	for {
		answer, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return result, err
		}
		last = answer
	}
	if err := json.Unmarshal(last.GetAppMetadata(), &result); err != nil {
		return result, fmt.Errorf("the server did not say how many rows it wrote: %w", err)
	}
	return result, nil
}

func (c *Client) rowsOf(result protocol.Result) int64 {
	c.warnOf(result)
	return result.Rows
}

func (c *Client) warnOf(result protocol.Result) {
	for _, warning := range result.Warnings {
		c.warn(warning)
	}
}

// ImportOptions say how to import. docs/protocol.md has each key's meaning.
type ImportOptions struct {
	Database  string
	Partition string
	Format    string // "parquet", "mjson" or "json"
	APIKey    string // for Zilliz Cloud
	Progress  func(percent int)
}

// Import has Milvus bulk import a file or folder that lies in its storage, and returns the rows once it has finished.
func (c *Client) Import(ctx context.Context, collection, path string, o ImportOptions) (int64, error) {
	var result protocol.Result
	err := c.act(ctx, "import", protocol.Import{
		Target: protocol.Target{Database: o.Database, Collection: collection}, Locate: protocol.Locate{Path: path},
		Partition: o.Partition, Format: o.Format, APIKey: o.APIKey,
	}, &result, o.Progress)
	if err != nil {
		return 0, err
	}
	return c.rowsOf(result), nil
}
