package flightserver

import (
	"io"
	"time"

	"google.golang.org/grpc"

	"milvusflight/internal/wire"
)

// firstMessageGuess stands for the size of a stream's next message until one has come.
const firstMessageGuess = 4 << 20

// isEnd tells the clean end of a stream, which is only the bare io.EOF, from a failure that wraps it.
func isEnd(err error) bool { return err == io.EOF } //nolint:errorlint // see above

// receiver reads a stream's messages, each only once the budget has room for it. Its owner releases the last.
type receiver struct {
	*transfer
	stream  grpc.ServerStream
	frame   *wire.Frame
	largest int64
}

// nextFrame returns the next message, which lasts until the next call, or io.EOF once the client closes its side.
func (r *receiver) nextFrame() (*wire.Frame, error) {
	r.releaseFrame()
	r.frame = &wire.Frame{Alloc: r.incoming}
	return r.frame, r.receive(r.frame)
}

func (r *receiver) releaseFrame() {
	if r.frame != nil {
		r.frame.Release()
	}
}

func (r *receiver) receive(frame *wire.Frame) error {
	// gRPC takes in a whole message before it tells its size, so room is reserved by the sizes so far.
	const copies = writeCopies + 1
	expected := r.largest
	if expected < 64<<10 {
		expected = firstMessageGuess
	}
	release, err := r.budget.Acquire(r.ctx, copies*expected)
	if r.lap("admission"); err != nil {
		return err
	}
	defer func() { release() }()
	// A client that sends nothing must not keep others waiting.
	idle := time.AfterFunc(stallTime, release)
	defer idle.Stop()
	frame.Admit = func(size int) error {
		if r.largest = max(r.largest, int64(size)); idle.Stop() {
			return nil
		}
		defer r.budget.Park(int64(size))()
		again, err := r.budget.Acquire(r.ctx, writeCopies*int64(size))
		if err == nil {
			release = again
		}
		return err
	}
	defer r.lap("receive")
	return r.stream.RecvMsg(frame)
}
