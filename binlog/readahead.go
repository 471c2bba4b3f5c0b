package binlog

import "context"

// Batch ranges are opened ahead of their turn, which hides the wait for storage.
const (
	fewestAhead = 2
	mostAhead   = 16
	aheadBytes  = 3 << 20
)

// readAhead is the queue of a part's batch ranges that are open, or being opened.
type readAhead struct {
	reader  *Reader
	scan    *Scan
	part    *Part
	deletes *partDeletes

	next      Position // where the first range that is not yet in the queue starts
	queue     []*rangeReader
	heldBytes int64

	fetcher   *prefetcher
	lastReady chan struct{} // of the range that was started last
	rowsLeft  int64         // of the limit, after the ranges that have looked ahead
}

// newReadAhead opens nothing yet. The caller closes it.
func (r *Rows) newReadAhead() *readAhead {
	return &readAhead{
		reader: r.reader, scan: r.scan, part: r.part, next: r.at, rowsLeft: r.limit,
		deletes: &partDeletes{reader: r.reader, scan: r.scan, part: r.part},
		fetcher: &prefetcher{alloc: r.reader.alloc, borrow: r.borrow},
	}
}

// fill starts to open as many ranges as there is room for.
func (a *readAhead) fill(ctx context.Context) {
	for a.next.index < len(a.part.Pieces) && a.hasRoom() {
		rows := a.part.Pieces[a.next.index]
		rows.From = max(rows.From, a.next.row)
		a.queue = append(a.queue, a.startRange(ctx, rows))
		a.heldBytes += rows.heldBytes()
		a.next = Position{index: a.next.index + 1}
	}
}

func (a *readAhead) hasRoom() bool {
	if len(a.queue) < fewestAhead {
		return true
	}
	return len(a.queue) < mostAhead && a.heldBytes < aheadBytes
}

func (a *readAhead) first() *rangeReader { return a.queue[0] }

func (a *readAhead) dropFirst() {
	first := a.first()
	first.close()
	a.queue = a.queue[1:]
	a.heldBytes -= first.batch.heldBytes()
}

func (a *readAhead) close() {
	for _, r := range a.queue {
		r.close()
	}
	a.deletes.release()
}

// heldBytes is about what the range holds while it waits for its turn.
func (b *BatchRange) heldBytes() (total int64) {
	for _, f := range b.files() {
		total += min(f.Size, wholeFileBytes)
	}
	return total
}
