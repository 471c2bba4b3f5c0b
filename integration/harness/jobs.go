package harness

import (
	"encoding/json"
	"errors"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/protocol"
)

// The calls of a write of many streams, as Spark makes them.

// Act runs an action, and returns its result and the percentages that came before it.
func (s Stock) Act(name string, body any) (result protocol.Result, progress []int, err error) {
	text, err := json.Marshal(body)
	if err != nil {
		return result, nil, err
	}
	stream, err := s.DoAction(s.Context, &flight.Action{Type: name, Body: text})
	for err == nil {
		var answer *flight.Result
		if answer, err = stream.Recv(); err != nil {
			break
		}
		var step struct{ Progress *int }
		if err = json.Unmarshal(answer.GetBody(), &step); step.Progress != nil {
			progress = append(progress, *step.Progress)
		} else if err == nil {
			err = json.Unmarshal(answer.GetBody(), &result)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return result, progress, err
}

// Begin starts a job, and returns the command with its ID.
func (s Stock) Begin(cmd protocol.Write, columns *arrow.Schema) (protocol.Write, error) {
	begin := protocol.Begin{Write: cmd, Schema: flight.SerializeSchema(columns, memory.DefaultAllocator)}
	result, _, err := s.Act("begin_write", begin)
	cmd.Job = result.Job
	return cmd, err
}

// Commit ends a job.
func (s Stock) Commit(cmd protocol.Write, results ...protocol.Result) (protocol.Result, error) {
	result, _, err := s.Act("commit_write", protocol.Commit{Write: cmd, Results: results})
	return result, err
}

// Upload is a DoPut under way.
type Upload struct {
	*flight.Writer
	stream flight.FlightService_DoPutClient
}

// Upload starts a DoPut.
func (s Stock) Upload(cmd protocol.Write, columns *arrow.Schema, options ...ipc.Option) (*Upload, error) {
	text, err := json.Marshal(cmd)
	if err != nil {
		return nil, err
	}
	stream, err := s.DoPut(s.Context)
	if err != nil {
		return nil, err
	}
	writer := flight.NewRecordWriter(stream, append(options, ipc.WithSchema(columns))...)
	writer.SetFlightDescriptor(Command(string(text)))
	return &Upload{writer, stream}, nil
}

// Finish sends the last records, and waits for the result.
func (u *Upload) Finish(records ...arrow.Record) (result protocol.Result, err error) {
	// Where sending fails, the answer says why.
	for _, record := range records {
		_ = u.Write(record)
	}
	_, _ = u.Close(), u.stream.CloseSend()
	answer, err := u.stream.Recv()
	if err != nil {
		return result, err
	}
	return result, json.Unmarshal(answer.GetAppMetadata(), &result)
}

// Put is a whole DoPut of at least one record.
func (s Stock) Put(cmd protocol.Write, records ...arrow.Record) (protocol.Result, error) {
	u, err := s.Upload(cmd, records[0].Schema())
	if err != nil {
		return protocol.Result{}, err
	}
	return u.Finish(records...)
}
