package binlog

import (
	"context"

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
