package wire

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// smallBytes is the most that is copied instead of shared.
// gRPC does not say when it is done with a buffer of 1 KiB or less.
const smallBytes = 2 << 10

// Stream is the sending side of a gRPC stream that uses Codec.
type Stream interface{ SendMsg(m any) error }

// Sender sends records whose buffers go to gRPC as they are.
type Sender struct {
	stream     Stream
	descriptor *flight.FlightDescriptor
	writer     *ipc.Writer

	record    arrow.Record // being sent
	sendErr   error
	left      chan struct{}
	lastBytes int64
}

// NewSender starts a stream of records. descriptor may be nil; compression is "lz4", "zstd", or anything else for none.
func NewSender(stream Stream, descriptor *flight.FlightDescriptor, schema *arrow.Schema, compression string) *Sender {
	s := &Sender{stream: stream, descriptor: descriptor, left: make(chan struct{})}
	close(s.left)
	s.writer = newWriter(schema, compression, s.sendMessage)
	return s
}

// Send queues a record, and retains it until its bytes have left. It returns the size of its message.
func (s *Sender) Send(record arrow.Record) (int64, error) {
	s.record = record
	defer func() { s.record = nil }()
	err := s.writer.Write(record)
	return s.lastBytes, s.result(err)
}

// Pending returns a channel that is closed once the last message has left, and that message's size.
// From then on Send does not block.
func (s *Sender) Pending() (<-chan struct{}, int64) { return s.left, s.lastBytes }

// Close sends the schema if no record has.
func (s *Sender) Close() error { return s.result(s.writer.Close()) }

// result prefers the stream's own error, whose code the Arrow writer would hide.
func (s *Sender) result(err error) error {
	if s.sendErr != nil {
		return s.sendErr
	}
	return err
}

func (s *Sender) sendMessage(header []byte, body collector) error {
	m := newOutgoing(s.record)
	if s.descriptor != nil {
		descriptor, err := proto.Marshal(s.descriptor)
		if err != nil {
			return err
		}
		m.addField(descriptorField, descriptor)
		s.descriptor = nil
	}
	m.addField(headerField, header)
	if body.size > 0 {
		m.addField(bodyField, body.slices...)
	}
	m.seal()
	s.left, s.lastBytes = m.left, int64(m.buffers.Len())
	s.sendErr = s.stream.SendMsg(m)
	return s.sendErr
}

// outgoing is a FlightData message as a list of slices. It is also their "pool", which is how gRPC says that it is
// done with each: SendMsg returns before the bytes leave.
type outgoing struct {
	buffers mem.BufferSlice
	copied  []byte
	*tracker
}

type tracker struct {
	pending atomic.Int32
	left    chan struct{}
	finish  func()
}

func newOutgoing(record arrow.Record) *outgoing {
	left := make(chan struct{})
	if record != nil {
		record.Retain()
	}
	t := &tracker{left: left, finish: sync.OnceFunc(func() {
		if record != nil {
			record.Release()
			record = nil
		}
		close(left)
	})}
	// When a connection breaks, gRPC drops its queue without a word.
	runtime.AddCleanup(t, func(finish func()) { finish() }, t.finish)
	return &outgoing{tracker: t}
}

func (t *tracker) Get(int) *[]byte { panic("wire: a message hands out no buffers") }

func (t *tracker) Put(*[]byte) {
	if t.pending.Add(-1) == 0 {
		t.finish()
	}
}

func (m *outgoing) addField(number protowire.Number, parts ...[]byte) {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	m.copied = protowire.AppendVarint(protowire.AppendTag(m.copied, number, protowire.BytesType), uint64(size))
	for _, part := range parts {
		if len(part) <= smallBytes {
			m.copied = append(m.copied, part...)
			continue
		}
		m.seal()
		m.track(part)
	}
}

// seal ends the run of copied bytes.
func (m *outgoing) seal() {
	if len(m.copied) > 0 {
		m.track(append(make([]byte, 0, max(len(m.copied), smallBytes)), m.copied...))
		m.copied = m.copied[:0]
	}
}

func (m *outgoing) track(part []byte) {
	m.pending.Add(1)
	m.buffers = append(m.buffers, mem.NewBuffer(&part, m.tracker))
}
