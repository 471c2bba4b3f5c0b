package flightserver

import (
	"context"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/flight"

	"milvusflight/internal/protocol"
	"milvusflight/internal/wire"
)

// DoGet sends the rows of one endpoint.
func (s *service) DoGet(ticket *flight.Ticket, stream flight.FlightService_DoGetServer) error {
	return s.get(stream.Context(), ticket.GetTicket(), func(schema *arrow.Schema, compression string) sender {
		return wire.NewSender(stream, nil, schema, compression)
	})
}

func (s *service) get(ctx context.Context, ticket []byte, start func(*arrow.Schema, string) sender) (err error) {
	t := s.startTransfer(ctx, "read")
	defer func() { t.finish(err) }()
	task, err := s.tickets.redeem(ticket, time.Now())
	if err != nil {
		return err
	}
	t.target, t.method = task.Read.Target, protocol.MethodStorage
	if task.Part == nil {
		t.method = protocol.MethodQuery
	}
	source, err := s.Cluster.Open(ctx, task)
	if err != nil {
		return err
	}
	source.Spare = s.budget
	return t.send(start(source.Schema, task.Read.Compression), source.Memory, source)
}
