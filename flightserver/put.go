package flightserver

import (
	"encoding/json"
	"errors"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/flight"

	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/wire"
	"milvusflight/milvusio"
)

// DoPut writes one stream. It answers once, at the end, so a client that never reads results cannot stall it.
func (s *service) DoPut(stream flight.FlightService_DoPutServer) (err error) {
	t := s.startTransfer(stream.Context(), "write")
	defer func() { t.finish(err) }()
	in := &upload{receiver: receiver{transfer: t, stream: stream}}
	defer in.release()
	command, columns, err := in.header()
	if err != nil {
		return err
	}
	writer, err := s.Cluster.OpenWriter(t.ctx, command, columns)
	if t.lap("write"); err != nil {
		return err
	}
	defer func() { _ = writer.Abort(errors.New("the server failed")) }() // only a panic leaves it open
	err = in.copyTo(writer)
	if in.release(); err != nil {
		return writer.Abort(err)
	}
	result, err := writer.Close()
	if t.lap("write"); err != nil {
		return err
	}
	result.Warnings = protocol.AddWarnings(result.Warnings, in.warnings...)
	metadata, err := json.Marshal(result)
	if err != nil {
		return err
	}
	return stream.Send(&flight.PutResult{AppMetadata: metadata})
}

// upload is the messages of a DoPut: a command, a schema, and then records. Its owner releases it.
type upload struct {
	receiver
	decoder   wire.Decoder
	warnings  []string // about its command
	inflating bool     // it has the server's one turn at decompressing
}

func (u *upload) header() (command protocol.Write, columns *arrow.Schema, err error) {
	u.decoder.Inflating = u.awaitInflater
	for first := true; u.decoder.Schema() == nil; first = false {
		frame, err := u.nextFrame()
		if isEnd(err) {
			err = fault.Invalid.Errorf("the DoPut stream ended before its descriptor and schema")
		}
		if err == nil && first {
			u.warnings, err = u.parseDescriptor(frame.Descriptor, &command, &command.Target)
			u.target, u.method = command.Target, command.Mode
		}
		if err == nil {
			_, err = u.decoder.Decode(frame) // no record can come before the schema
		}
		if err != nil {
			return command, nil, err
		}
	}
	return command, u.decoder.Schema(), nil
}

// copyTo writes every record, until the client closes its side.
func (u *upload) copyTo(writer *milvusio.Writer) error {
	for {
		u.release()
		frame, err := u.nextFrame()
		if isEnd(err) {
			return nil
		}
		if err == nil {
			err = u.write(frame, writer)
		}
		if err != nil {
			return err
		}
	}
}

func (u *upload) write(frame *wire.Frame, writer *milvusio.Writer) error {
	defer u.lap("write")
	record, err := u.decoder.Decode(frame)
	if err != nil || record == nil {
		return err
	}
	defer record.Release()
	if err := writer.Write(record); err != nil {
		return err
	}
	u.count(record.NumRows(), int64(frame.Size()))
	return nil
}

func (u *upload) awaitInflater() error {
	err := u.inflater.Acquire(u.ctx, 1)
	u.inflating = err == nil
	return err
}

// release gives back what the last message holds.
func (u *upload) release() {
	if u.releaseFrame(); u.inflating {
		u.inflating = false
		u.inflater.Release(1)
	}
}
