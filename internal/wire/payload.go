package wire

import (
	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/ipc"
)

// payloadWriter takes each message of an IPC stream as its header and the slices of its body. The header lasts for the
// call, and the slices as long as their record.
type payloadWriter func(header []byte, body collector) error

// newWriter takes "lz4" or "zstd" as compression, and anything else for none.
func newWriter(schema *arrow.Schema, compression string, send payloadWriter) *ipc.Writer {
	// The writer's own buffers stay on the Go heap, so that they outlive its release of them.
	options := []ipc.Option{ipc.WithSchema(schema)}
	switch compression {
	case "lz4":
		options = append(options, ipc.WithLZ4())
	case "zstd":
		options = append(options, ipc.WithZstd())
	}
	return ipc.NewWriterWithPayloadWriter(send, options...)
}

func (payloadWriter) Start() error { return nil }
func (payloadWriter) Close() error { return nil }

func (send payloadWriter) WritePayload(payload ipc.Payload) error {
	var body collector
	if err := payload.SerializeBody(&body); err != nil {
		return err
	}
	header := payload.Meta()
	defer header.Release()
	return send(header.Bytes(), body)
}

// collector keeps the slices that are written to it, not their bytes.
type collector struct {
	slices [][]byte
	size   int
}

func (c *collector) Write(p []byte) (int, error) {
	c.slices, c.size = append(c.slices, p), c.size+len(p)
	return len(p), nil
}
