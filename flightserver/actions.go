package flightserver

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/flight"

	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/version"
	"milvusflight/internal/wire"
	"milvusflight/milvusio"
)

type action struct {
	description string
	run         func(call actionCall, body []byte) (result any, err error)
}

type actionCall struct {
	*milvusio.Cluster
	ctx      context.Context
	home     protocol.Home
	progress func(percent int)
	named    *namedCalls
}

// taking makes an action whose body is a message of type M.
func taking[M any, P interface {
	*M
	protocol.Message
}](description string, run func(actionCall, M) (any, error)) action {
	return action{description, func(call actionCall, body []byte) (any, error) {
		var message M
		warnings, err := call.home.Parse(body, P(&message))
		if err != nil {
			return nil, err
		}
		result, err := run(call, message)
		if written, ok := result.(protocol.Result); ok {
			written.Warnings = protocol.AddWarnings(written.Warnings, warnings...)
			result = written
		}
		return result, err
	}}
}

type nothing struct{}

func (*nothing) Normalize() error { return nil }

type schemaCall = func(context.Context, protocol.Write, *arrow.Schema) (protocol.Result, error)

func withSchema(b protocol.Begin, call actionCall, run schemaCall) (any, error) {
	schema, err := wire.ParseSchema(b.Schema)
	if err != nil {
		return nil, err
	}
	return run(call.ctx, b.Write, schema)
}

var actions = map[string]action{
	"version": taking("The server's release and protocol", func(c actionCall, _ nothing) (any, error) {
		return protocol.Version{Version: version.Number(), Protocol: version.Protocol, Database: string(c.home)}, nil
	}),
	"cancel_call": taking("Cancel the call with that x-call-id header", cancelCall),
	"create": taking("Create a collection for a schema", func(c actionCall, b protocol.Begin) (any, error) {
		return withSchema(b, c, c.Create)
	}),
	"begin_write": taking("Start a write of many streams", func(c actionCall, b protocol.Begin) (any, error) {
		return withSchema(b, c, c.BeginWrite)
	}),
	"commit_write": taking("Finish a write of many streams", func(c actionCall, commit protocol.Commit) (any, error) {
		return c.CommitWrite(c.ctx, commit, c.progress)
	}),
	"abort_write": taking("Give up a write of many streams", func(c actionCall, w protocol.Write) (any, error) {
		return nothing{}, c.AbortWrite(c.ctx, w)
	}),
	"flush": taking("Put a collection's writes on storage", func(c actionCall, t protocol.Target) (any, error) {
		return nothing{}, c.Flush(c.ctx, t)
	}),
	"drop_collection": taking("Drop a collection", func(c actionCall, t protocol.Target) (any, error) {
		return nothing{}, c.DropCollection(c.ctx, t)
	}),
	"rename_collection": taking("Rename a collection", func(c actionCall, r protocol.Rename) (any, error) {
		return c.RenameCollection(c.ctx, r)
	}),
	"truncate_collection": taking("Remove all rows", func(c actionCall, t protocol.Target) (any, error) {
		return c.Truncate(c.ctx, t)
	}),
	"delete_where": taking("Delete the rows that a read gives", func(c actionCall, d protocol.Delete) (any, error) {
		return c.DeleteWhere(c.ctx, d)
	}),
	"list_collections": taking("List a database's collections", func(c actionCall, l protocol.Listing) (any, error) {
		names, err := c.Collections(c.ctx, l.Database.Database)
		return map[string][]string{"collections": names}, err
	}),
	"list_databases": taking("List the databases", func(c actionCall, _ nothing) (any, error) {
		names, err := c.Databases(c.ctx)
		return map[string][]string{"databases": names}, err
	}),
	"create_database": taking("Create a database", func(c actionCall, d protocol.Database) (any, error) {
		return nothing{}, c.CreateDatabase(c.ctx, d.Database)
	}),
	"drop_database": taking("Drop an empty database", func(c actionCall, d protocol.Database) (any, error) {
		return nothing{}, c.DropDatabase(c.ctx, d.Database)
	}),
	"locate": taking("Say whether import can reach a path", func(c actionCall, l protocol.Locate) (any, error) {
		return map[string]bool{"importable": c.Importable(l.Path)}, nil
	}),
	"import": taking("Bulk import files that lie in Milvus's storage", importFiles),
}

func importFiles(c actionCall, i protocol.Import) (any, error) { return c.Import(c.ctx, i, c.progress) }

func actionNames() []string { return slices.Sorted(maps.Keys(actions)) }

// ListActions lists what DoAction takes.
func (s *service) ListActions(_ *flight.Empty, stream flight.FlightService_ListActionsServer) error {
	for _, name := range actionNames() {
		if err := stream.Send(&flight.ActionType{Type: name, Description: actions[name].description}); err != nil {
			return err
		}
	}
	return nil
}

// DoAction runs an action.
func (s *service) DoAction(request *flight.Action, stream flight.FlightService_DoActionServer) error {
	a, ok := actions[request.GetType()]
	if !ok {
		return fault.Unsupported.Errorf("milvus-flight %s has no action %.80q; it has %s",
			version.Number(), request.GetType(), strings.Join(actionNames(), ", "))
	}
	send := func(result any) error {
		body, err := json.Marshal(result)
		if err != nil {
			return err
		}
		return stream.Send(&flight.Result{Body: body})
	}
	// If the client is gone, so is the context, which is what stops the action.
	progress := func(percent int) { _ = send(protocol.Progress{Percent: percent}) }
	result, err := a.run(actionCall{s.Cluster, stream.Context(), s.home(), progress, &s.named}, request.GetBody())
	if err != nil {
		return err
	}
	return send(result)
}
