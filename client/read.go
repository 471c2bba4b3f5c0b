package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/flight"
	"golang.org/x/sync/errgroup"

	"milvusflight/internal/protocol"
	"milvusflight/internal/wire"
)

const defaultParallelism = 4

// ReadOptions narrow a read. The zero value reads everything. docs/protocol.md has each key's meaning.
type ReadOptions struct {
	Database    string
	Columns     []string // nil for all; empty for row counts alone
	Partitions  []string
	Filter      string // a Milvus boolean expression
	Limit       int64  // 0 for none
	Method      string // "auto", "storage" or "query"
	Consistency string // "strong" or "flushed"
	Backup      string
	RawVectors  bool
	Compression string // "lz4" or "zstd"
	Parallelism int    // endpoints fetched at once; 0 for four
}

func (o ReadOptions) descriptor(collection string) (*flight.FlightDescriptor, error) {
	read := protocol.Read{
		Target:  protocol.Target{Database: o.Database, Collection: collection},
		Columns: o.Columns, Partitions: o.Partitions, Filter: o.Filter, Method: o.Method, Consistency: o.Consistency,
		Backup: o.Backup, RawVectors: o.RawVectors, Compression: o.Compression,
	}
	if o.Limit != 0 {
		read.Limit = &o.Limit
	}
	return descriptorOf(read)
}

// Schema returns what Read would give. It never flushes.
func (c *Client) Schema(ctx context.Context, collection string, options ReadOptions) (*arrow.Schema, error) {
	descriptor, err := options.descriptor(collection)
	if err != nil {
		return nil, err
	}
	result, err := c.flight.GetSchema(ctx, descriptor)
	if err != nil {
		return nil, err
	}
	return wire.ParseSchema(result.GetSchema())
}

// Count returns how many rows Read would give, without fetching any column that a filter does not need.
func (c *Client) Count(ctx context.Context, collection string, options ReadOptions) (rows int64, err error) {
	options.Columns = []string{}
	reader, err := c.Read(ctx, collection, options)
	if err != nil {
		return 0, err
	}
	defer reader.Release()
	for reader.Next() {
		rows += reader.Record().NumRows()
	}
	return rows, reader.Err()
}

// Read plans a read and starts to fetch its endpoints in parallel, so records come in no set order.
// The caller releases the reader, which stops the read, and must check its Err once Next returns false.
func (c *Client) Read(ctx context.Context, collection string, options ReadOptions) (*Reader, error) {
	descriptor, err := options.descriptor(collection)
	if err != nil {
		return nil, err
	}
	info, err := c.flight.GetFlightInfo(ctx, descriptor)
	if err != nil {
		return nil, err
	}
	r := &Reader{records: make(chan arrow.Record, 1)}
	if r.schema, err = wire.ParseSchema(info.GetSchema()); err != nil {
		return nil, err
	}
	if err := json.Unmarshal(info.GetAppMetadata(), &r.report); err != nil {
		return nil, err
	}
	if r.report.Fallback {
		c.warn(fmt.Sprintf("collection %q is read through Query, which is slower than storage: %s",
			collection, r.report.Reason))
	}
	for _, warning := range r.report.Warnings {
		c.warn(warning)
	}
	r.references.Store(1)
	ctx, r.cancel = context.WithCancel(ctx)
	go func() {
		defer close(r.records)
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(cmp.Or(options.Parallelism, defaultParallelism))
		for _, endpoint := range info.GetEndpoint() {
			group.Go(func() error { return c.fetch(ctx, endpoint.GetTicket(), r.records) })
		}
		r.failure = group.Wait()
	}()
	return r, nil
}

// fetch passes the ownership of each record to whoever takes it from the channel.
func (c *Client) fetch(ctx context.Context, ticket *flight.Ticket, records chan<- arrow.Record) error {
	stream, err := c.flight.DoGet(ctx, ticket)
	if err != nil {
		return err
	}
	var decoder wire.Decoder
	for {
		frame := &wire.Frame{Alloc: c.alloc}
		var record arrow.Record
		if err = stream.RecvMsg(frame); err == nil {
			record, err = decoder.Decode(frame)
		}
		frame.Release()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case record == nil:
			continue
		}
		select {
		case records <- record:
		case <-ctx.Done():
			record.Release()
			return ctx.Err()
		}
	}
}

// Reader is an array.RecordReader over a read.
type Reader struct {
	schema     *arrow.Schema
	report     protocol.Planned
	references atomic.Int64
	cancel     context.CancelFunc

	records chan arrow.Record
	failure error // set before records is closed
	current arrow.Record
	err     error
}

var _ array.RecordReader = (*Reader)(nil)

// Method returns the path that the read takes, "storage" or "query", and why.
func (r *Reader) Method() (method, reason string) { return r.report.Method, r.report.Reason }

// Schema is that of every record.
func (r *Reader) Schema() *arrow.Schema { return r.schema }

// Next moves to the next record. It returns false at the end, or on an error.
func (r *Reader) Next() bool {
	if r.current != nil {
		r.current.Release()
	}
	if r.current = <-r.records; r.current == nil {
		r.err = r.failure
	}
	return r.current != nil
}

// Record returns the current record, which lasts until Next or Release unless the caller retains it.
func (r *Reader) Record() arrow.Record { return r.current }

// Err returns what ended the read early, or nil.
func (r *Reader) Err() error { return r.err }

// Retain adds a reference.
func (r *Reader) Retain() { r.references.Add(1) }

// Release drops a reference. The last one closes the read's streams and frees its records.
func (r *Reader) Release() {
	if r.references.Add(-1) != 0 {
		return
	}
	r.cancel()
	if r.current != nil {
		r.current.Release()
		r.current = nil
	}
	for record := range r.records {
		record.Release()
	}
}
