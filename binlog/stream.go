package binlog

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/pool"
)

const (
	streamBuffer = 4 << 10   // serves headers; larger reads pass it by
	probeBytes   = 32 << 10  // enough for a header, when what follows may not be wanted
	discardBytes = 128 << 10 // cheaper to read through than to ask again
)

// opener reads a range of one file.
type opener func(offset, length int64) (io.ReadCloser, error)

// fromMemory serves what lies within data, which is the file's bytes from start, and leaves the rest to otherwise.
func fromMemory(data []byte, start int64, otherwise opener) opener {
	return func(offset, length int64) (io.ReadCloser, error) {
		if offset < start || offset+length > start+int64(len(data)) {
			return otherwise(offset, length)
		}
		return io.NopCloser(bytes.NewReader(data[offset-start:][:length])), nil
	}
}

// ReadAt makes one request.
func (open opener) ReadAt(p []byte, offset int64) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	body, err := open(offset, int64(len(p)))
	if err != nil {
		return 0, err
	}
	defer body.Close()
	n, err := io.ReadFull(body, p)
	return n, cutOff(err)
}

// cutOff is for reads of bytes that must be there.
func cutOff(err error) error {
	if err == io.EOF { //nolint:errorlint // readers return it bare
		return io.ErrUnexpectedEOF
	}
	return err
}

// stream reads a file mostly forwards over one request, so that a large file is neither held whole nor asked for in
// many parts. After a jump it asks only for a probe, since it may be hopping from one page header to the next.
type stream struct {
	open opener
	end  int64

	inMemory *memory.Buffer // if set, all its bytes, which end at end; the stream's maker releases them

	wantedEnd int64 // if set, where a request that starts before it ends

	position int64
	probing  bool
	body     io.Closer
	bodyEnd  int64
	buffer   *bufio.Reader
}

// streamOf reads the bytes of a file from an offset, which are in memory.
func streamOf(data *memory.Buffer, offset int64) *stream {
	open := fromMemory(data.Bytes(), offset, nothingBeyond)
	return &stream{open: open, position: offset, end: offset + int64(data.Len()), inMemory: data}
}

// buffered returns a range that lies within the stream. The caller releases it.
func (s *stream) buffered(alloc memory.Allocator, wanted span) (*memory.Buffer, error) {
	if s.inMemory != nil {
		return memory.SliceBuffer(s.inMemory, s.inMemory.Len()-int(s.end-wanted.offset), int(wanted.length)), nil
	}
	data := pool.Buffer(alloc, int(wanted.length))
	if _, err := s.ReadAt(data.Bytes(), wanted.offset); err != nil {
		data.Release()
		return nil, err
	}
	return data, nil
}

// connect makes sure that a request is open at the current position.
func (s *stream) connect(want int) error {
	if s.body != nil && s.position < s.bodyEnd {
		return nil
	}
	if s.position >= s.end || s.position < 0 {
		return io.ErrUnexpectedEOF
	}
	s.close()
	if s.bodyEnd = s.end; s.position < s.wantedEnd {
		s.bodyEnd = min(s.end, s.wantedEnd)
	}
	if s.probing && want < probeBytes {
		s.bodyEnd = min(s.bodyEnd, s.position+probeBytes)
	}
	body, err := s.open(s.position, s.bodyEnd-s.position)
	if err != nil {
		return err
	}
	if s.buffer == nil {
		s.buffer = bufio.NewReaderSize(body, streamBuffer)
	}
	s.buffer.Reset(body)
	s.body, s.probing = body, false
	return nil
}

func (s *stream) seek(offset int64) error {
	gap := offset - s.position
	if gap == 0 {
		return nil
	}
	if s.body != nil && gap > 0 && gap <= discardBytes && offset < s.bodyEnd {
		n, err := s.buffer.Discard(int(gap))
		s.position += int64(n)
		return cutOff(err)
	}
	s.probing = s.position > 0 || gap > discardBytes
	s.close()
	s.position = offset
	return nil
}

func (s *stream) Read(p []byte) (int, error) {
	if err := s.connect(len(p)); err != nil {
		return 0, err
	}
	n, err := s.buffer.Read(p)
	s.position += int64(n)
	if n > 0 && errors.Is(err, io.EOF) {
		err = nil
	}
	return n, cutOff(err)
}

func (s *stream) ReadByte() (byte, error) {
	if err := s.connect(1); err != nil {
		return 0, err
	}
	b, err := s.buffer.ReadByte()
	if err == nil {
		s.position++
	}
	return b, cutOff(err)
}

func (s *stream) ReadAt(p []byte, offset int64) (int, error) {
	if err := s.seek(offset); err != nil {
		return 0, err
	}
	return io.ReadFull(s, p)
}

func (s *stream) close() {
	if s.body == nil {
		return
	}
	if left := s.bodyEnd - s.position; left <= probeBytes {
		_, _ = s.buffer.Discard(int(left)) // a body read to its end leaves a connection that can be used again
	}
	_ = s.body.Close()
	s.body = nil
}

// nothingBeyond is the opener for what lies outside bytes that should hold all that is asked for.
func nothingBeyond(int64, int64) (io.ReadCloser, error) { return nil, io.ErrUnexpectedEOF }
