package flightserver

import (
	"time"

	"github.com/apache/arrow/go/v15/arrow/flight"

	"milvusflight/internal/protocol"
	"milvusflight/internal/wire"
)

// DoGet sends the rows of one endpoint.
func (s *service) DoGet(ticket *flight.Ticket, stream flight.FlightService_DoGetServer) (err error) {
	ctx := stream.Context()
	t := s.startTransfer(ctx, "read")
	defer func() { t.finish(err) }()
	task, err := s.tickets.redeem(ticket.GetTicket(), time.Now())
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
	return t.send(wire.NewSender(stream, nil, source.Schema, task.Read.Compression), source.Memory, source)
}
