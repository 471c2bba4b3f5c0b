package flightserver

import (
	"context"
	"encoding/json"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/milvusio"
)

// parseDescriptor fills in a command. target is the command's own, which is all that a path gives.
func (s *service) parseDescriptor(
	d *flight.FlightDescriptor, command protocol.Message, target *protocol.Target,
) (warnings []string, err error) {
	switch d.GetType() {
	case flight.DescriptorCMD:
		return s.home().Parse(d.GetCmd(), command)
	case flight.DescriptorPATH:
		if *target, err = protocol.TargetOfPath(d.GetPath()); err != nil {
			return nil, err
		}
		return s.home().Normalize(command)
	}
	return nil, fault.Invalid.Errorf("the call needs a descriptor: a path such as [collection], or a JSON command")
}

func (s *service) home() protocol.Home { return protocol.Home(s.Database) }

func serialize(s *arrow.Schema) []byte { return flight.SerializeSchema(s, memory.DefaultAllocator) }

// GetSchema never flushes.
func (s *service) GetSchema(ctx context.Context, d *flight.FlightDescriptor) (*flight.SchemaResult, error) {
	var read protocol.Read
	if _, err := s.parseDescriptor(d, &read, &read.Target); err != nil {
		return nil, err
	}
	schema, err := s.Cluster.Schema(ctx, read)
	if err != nil {
		return nil, err
	}
	return &flight.SchemaResult{Schema: serialize(schema)}, nil
}

// GetFlightInfo plans a read.
func (s *service) GetFlightInfo(ctx context.Context, d *flight.FlightDescriptor) (*flight.FlightInfo, error) {
	var read protocol.Read
	warnings, err := s.parseDescriptor(d, &read, &read.Target)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	plan, err := s.plan(ctx, read)
	s.Metrics.seconds.WithLabelValues("plan").Add(time.Since(start).Seconds())
	if err != nil {
		return nil, err
	}
	info := &flight.FlightInfo{
		Schema:           serialize(plan.Schema),
		FlightDescriptor: d,
		TotalRecords:     plan.Rows,
		TotalBytes:       -1,
	}
	planned := protocol.Planned{Report: plan.Report, Warnings: append(warnings, plan.Warnings...), Pinned: read.Pinned}
	if plan.Pin != nil {
		if planned.Pinned, err = s.tickets.issuePin(plan.Pin, time.Now()); err != nil {
			return nil, err
		}
	}
	if info.AppMetadata, err = json.Marshal(planned); err != nil {
		return nil, err
	}
	for _, task := range plan.Tasks {
		ticket, err := s.tickets.issue(task, time.Now())
		if err != nil {
			return nil, err
		}
		endpoint := &flight.FlightEndpoint{Ticket: &flight.Ticket{Ticket: ticket}}
		if s.Advertise != "" {
			endpoint.Location = []*flight.Location{{Uri: s.Advertise}}
		}
		info.Endpoint = append(info.Endpoint, endpoint)
	}
	return info, nil
}

func (s *service) plan(ctx context.Context, read protocol.Read) (*milvusio.Plan, error) {
	if read.Pinned == "" {
		return s.Cluster.Plan(ctx, read)
	}
	pin, err := s.tickets.redeemPin(read.Pinned, time.Now())
	if err != nil {
		return nil, err
	}
	read.Pinned = "" // or each ticket would carry it
	return s.Cluster.PlanPinned(ctx, read, pin)
}

// ListFlights lists collections with their schemas. It plans nothing, so they have no endpoints.
func (s *service) ListFlights(criteria *flight.Criteria, stream flight.FlightService_ListFlightsServer) error {
	only := string(criteria.GetExpression())
	if only != "" {
		if err := (&protocol.Database{Database: only}).Normalize(); err != nil {
			return err
		}
	}
	return s.Cluster.EachCollection(stream.Context(), only, func(target protocol.Target, schema *arrow.Schema) error {
		return stream.Send(&flight.FlightInfo{
			Schema:       serialize(schema),
			TotalRecords: -1,
			TotalBytes:   -1,
			FlightDescriptor: &flight.FlightDescriptor{
				Type: flight.DescriptorPATH,
				Path: []string{target.Database, target.Collection},
			},
		})
	})
}
