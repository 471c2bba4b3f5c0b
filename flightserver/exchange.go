package flightserver

import (
	"context"
	"errors"
	"io"
	"iter"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/binlog"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/wire"
)

const maxExchangeBytes = 1 << 30

// DoExchange decodes one binlog from the bytes sent. It touches neither Milvus nor storage.
func (s *service) DoExchange(stream flight.FlightService_DoExchangeServer) (err error) {
	t := s.startTransfer(stream.Context(), "decode")
	defer func() { t.finish(err) }()
	sent := &sentFile{unpark: func() {}}
	defer func() { sent.unpark() }()
	if err := sent.receive(&receiver{transfer: t, stream: stream}); err != nil {
		return err
	}
	file, err := s.openSent(t.ctx, sent)
	if err != nil {
		return err
	}
	defer file.Close()
	return t.send(wire.NewSender(stream, nil, file.Schema, ""), file.Memory, &fileRows{file: file})
}

// sentFile is the command and the bytes of a DoExchange. The budget counts the bytes until unpark.
type sentFile struct {
	command protocol.Decode
	data    []byte
	unpark  func()
}

func (f *sentFile) receive(in *receiver) error {
	defer in.releaseFrame()
	for first := true; ; first = false {
		frame, err := in.nextFrame()
		switch {
		case isEnd(err) && first:
			return fault.Invalid.Errorf("DoExchange needs a command, and a binlog's bytes as app_metadata")
		case isEnd(err):
			return nil
		case err == nil && first:
			err = protocol.Parse(frame.Descriptor.GetCmd(), &f.command)
		}
		if err != nil {
			return err
		}
		if len(f.data)+len(frame.AppMetadata) > maxExchangeBytes {
			return fault.Exhausted.Errorf("%s has more than %d MiB, which is the limit",
				f.command.Name, maxExchangeBytes>>20)
		}
		f.data = append(f.data, frame.AppMetadata...)
		f.unpark()
		f.unpark = in.budget.Park(int64(cap(f.data)))
	}
}

// openSent decompresses every page to check it, and only then is it known how much memory the file takes.
func (s *service) openSent(ctx context.Context, f *sentFile) (*binlog.StandaloneFile, error) {
	if err := s.inflater.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer s.inflater.Release(1)
	return binlog.OpenStandalone(ctx, s.Allocator, f.command.Name, memory.NewBufferBytes(f.data), f.command.RawVectors)
}

// fileRows gives a file's records one at a time. After a pause it reads the file anew, past what was sent.
type fileRows struct {
	file *binlog.StandaloneFile
	sent int  // records
	out  bool // the last Next gave one more
	next func() (arrow.Record, error, bool)
	stop func()
}

var errPaused = errors.New("paused")

func (r *fileRows) Next(context.Context) (arrow.Record, error) {
	if r.out {
		r.sent++
	}
	if r.next == nil {
		r.next, r.stop = iter.Pull2(r.unsent)
	}
	record, err, more := r.next()
	if r.out = more && err == nil; !more {
		return nil, io.EOF
	}
	return record, err
}

func (r *fileRows) unsent(yield func(arrow.Record, error) bool) {
	skip := r.sent
	err := r.file.Read(func(record arrow.Record) error {
		if skip--; skip >= 0 {
			return nil
		}
		if record.Retain(); !yield(record, nil) {
			return errPaused
		}
		return nil
	})
	if err != nil && !errors.Is(err, errPaused) {
		yield(nil, err)
	}
}

func (r *fileRows) Pause() {
	if r.next != nil {
		r.stop()
	}
	r.next, r.out = nil, false
}
