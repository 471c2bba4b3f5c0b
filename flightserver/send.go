package flightserver

import (
	"context"
	"errors"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
)

// stallTime is how long a client may keep a stream still before others, if any are waiting, get its memory.
const stallTime = 250 * time.Millisecond

var errStalled = errors.New("the client is not reading")

// rows is where the records of a download come from.
type rows interface {
	// Next returns the next record, which the caller releases, or io.EOF.
	Next(context.Context) (arrow.Record, error)
	// Pause gives back all memory. If the last Next gave a record, a later one gives its rows again.
	Pause()
}

// sender is where they go: a gRPC stream or a socket. Its methods are those of wire.Sender.
type sender interface {
	Send(arrow.Record) (bytes int64, err error)
	Pending() (left <-chan struct{}, bytes int64)
	Close() error
}

// send streams rows that take this much memory. A stalled stream gives up its memory, keeping only the one message
// that is on its way, and joins the line again once its client reads.
func (t *transfer) send(sender sender, memory int64, source rows) error {
	for {
		err := t.sendUntilStalled(sender, memory, source)
		stalled := errors.Is(err, errStalled)
		if err != nil && !stalled {
			return err
		}
		_, held := sender.Pending()
		unpark := t.budget.Park(held)
		err = t.awaitSent(sender, false)
		unpark()
		if t.lap("send"); err != nil {
			return err
		}
		if !stalled {
			return sender.Close()
		}
	}
}

func (t *transfer) sendUntilStalled(sender sender, memory int64, source rows) error {
	release, err := t.budget.Acquire(t.ctx, memory)
	if t.lap("admission"); err != nil {
		return err
	}
	defer release()
	defer source.Pause()
	for {
		record, err := source.Next(t.ctx)
		if isEnd(err) {
			return nil
		}
		if t.lap("decode"); err == nil {
			err = t.sendRecord(sender, record)
		}
		if err != nil {
			return err
		}
	}
}

// sendRecord releases the record.
func (t *transfer) sendRecord(sender sender, record arrow.Record) error {
	defer record.Release()
	defer t.lap("send")
	if err := t.awaitSent(sender, true); err != nil {
		return err
	}
	bytes, err := sender.Send(record)
	if err == nil {
		t.count(record.NumRows(), bytes)
	}
	return err
}

// awaitSent waits until the last message has left.
func (t *transfer) awaitSent(sender sender, giveWay bool) error {
	left, _ := sender.Pending()
	for {
		select {
		case <-left:
			return nil
		case <-t.ctx.Done():
			return t.ctx.Err()
		case <-time.After(stallTime):
			if _, waiting := t.budget.Used(); giveWay && waiting > 0 {
				return errStalled
			}
		}
	}
}
