package wire

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/ipc"
)

// EndOfStream is the last bytes of an IPC stream: the start of a message, with no length.
const EndOfStream = "\xff\xff\xff\xff\x00\x00\x00\x00"

// SocketSender is a Sender for a plain IPC stream. A message is one writev, from the record's own buffers.
type SocketSender struct {
	conn   io.Writer
	writer *ipc.Writer

	queued    net.Buffers
	left      chan struct{}
	lastBytes int64
	err       error // of the last write, once left is closed
}

// NewSocketSender starts a stream, which the caller ends with EndOfStream after Wait.
func NewSocketSender(conn io.Writer, schema *arrow.Schema, compression string) *SocketSender {
	s := &SocketSender{conn: conn, left: make(chan struct{})}
	close(s.left)
	s.writer = newWriter(schema, compression, s.queue)
	return s
}

func (s *SocketSender) queue(header []byte, body collector) error {
	padded := (len(header) + 7) &^ 7
	start := binary.LittleEndian.AppendUint32(slices.Clone(continuation), uint32(padded))
	start = append(append(start, header...), make([]byte, padded-len(header))...)
	s.queued, s.lastBytes = append(append(s.queued, start), body.slices...), int64(len(start)+body.size)
	return nil
}

// Send starts to write a record, and retains it until its bytes have left. It returns the size of its message.
func (s *SocketSender) Send(record arrow.Record) (int64, error) {
	if err := s.Wait(); err != nil {
		return 0, err
	}
	if err := s.writer.Write(record); err != nil {
		return 0, err
	}
	buffers, left := s.queued, make(chan struct{})
	s.queued, s.left = nil, left
	record.Retain()
	go func() {
		defer close(left)
		defer record.Release()
		_, s.err = buffers.WriteTo(s.conn)
	}()
	return s.lastBytes, nil
}

// Pending is as for a Sender.
func (s *SocketSender) Pending() (<-chan struct{}, int64) { return s.left, s.lastBytes }

// Close sends the schema if no record has.
func (s *SocketSender) Close() error {
	if err := s.Wait(); err != nil {
		return err
	}
	if err := s.writer.Close(); err != nil {
		return err
	}
	_, s.err = s.queued.WriteTo(s.conn)
	return s.err
}

// Wait returns once nothing is pending. After an error the stream ends within a message.
func (s *SocketSender) Wait() error {
	<-s.left
	return s.err
}

// ReadSized reads up to limit bytes that come behind their length.
func ReadSized(r io.Reader, limit uint32) ([]byte, error) {
	var size uint32
	if err := binary.Read(r, binary.LittleEndian, &size); err != nil {
		return nil, err
	}
	if size > limit {
		return nil, fmt.Errorf("%d bytes are more than the limit of %d", size, limit)
	}
	data := make([]byte, size)
	_, err := io.ReadFull(r, data)
	return data, err
}
