package binlog

import (
	"context"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// Piece is the former name of BatchRange.
//
// Deprecated: Use BatchRange.
type Piece = BatchRange

// Found is the former name of StoredSegment.
//
// Deprecated: Use StoredSegment.
type Found = StoredSegment

// Single is the former name of StandaloneFile.
//
// Deprecated: Use StandaloneFile.
type Single = StandaloneFile

// OpenSingle is the former name of OpenStandalone.
//
// Deprecated: Use OpenStandalone.
func OpenSingle(
	ctx context.Context, alloc memory.Allocator, name string, data *memory.Buffer, raw bool,
) (*StandaloneFile, error) {
	return OpenStandalone(ctx, alloc, name, data, raw)
}

// Read gives emit the rows of a part from a position on. A record lasts for the call, unless emit retains it.
// The position moves past a record only if emit returns nil, so Read can be called again after any error.
//
// Deprecated: Use Open.
func (r *Reader) Read(ctx context.Context, scan *Scan, part *Part, at *Position, emit func(arrow.Record) error) error {
	rows := r.Open(scan, part)
	rows.at = *at
	defer rows.Pause()
	for {
		record, err := rows.Next(ctx)
		if *at = rows.at; err == io.EOF { //nolint:errorlint // only the bare value is a clean end
			return nil
		}
		if err != nil {
			return err
		}
		err = emit(record)
		if record.Release(); err != nil {
			return err
		}
	}
}
