package planning

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/flight"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
)

// wide has one endpoint of more bytes than any buffer on the way holds.
type wide struct {
	*milvus
	rows []harness.Row
}

func newWide(t *testing.T) wide {
	fields := plainFields()
	fields[2].Dim = 1024
	w := wide{newMilvus(t, "2.6.15", fields), fixture.Rows(seeded(), fields, 0, 5000)}
	for i, batch := range slices.Collect(slices.Chunk(w.rows, 2500)) {
		w.Insert(fixture.Batch{Partition: red, Segment: int64(20 + i), Rows: batch})
	}
	return w
}

type routeCase func(t *testing.T, server *harness.Server, stock harness.Stock, all *flight.FlightEndpoint)

// onBothRoutes runs a case over Flight and over the local socket, each with a server of its own.
func (w wide) onBothRoutes(t *testing.T, name string, change func(*harness.Options), run routeCase) {
	for _, route := range []string{"flight", "socket"} {
		t.Run(name+" over "+route, func(t *testing.T) {
			server := w.env.Server(t, change, func(o *harness.Options) { o.Flight.AccessToken = "sesame" })
			stock := harness.NewStock(t, server.Address, "", grpc.WithStaticStreamWindowSize(1<<16))
			stock.Context = metadata.AppendToOutgoingContext(stock.Context, "x-access-token", "sesame")
			plan := check.Must(stock.Plan(`{"collection": "docs", "limit": 4999}`))
			run(t, server, server.Routes(stock)[route], plan.GetEndpoint()[0])
		})
	}
}

func TestBothRoutesKeepTheSameRules(t *testing.T) {
	t.Parallel()
	w, asIs := newWide(t), func(*harness.Options) {}
	w.onBothRoutes(t, "rows", asIs, func(t *testing.T, _ *harness.Server, s harness.Stock, _ *flight.FlightEndpoint) {
		for more, want := range map[string][]harness.Row{
			`"filter": "id < 700"`:                      w.rows[:700],
			`"filter": "id < 0"`:                        nil,
			`"filter": "id < 9", "compression": "zstd"`: w.rows[:9],
		} {
			plan := check.Must(s.Plan(`{"collection": "docs", ` + more + `}`))
			harness.SameRows(t, check.Must(s.Fetch(plan.GetEndpoint()...)), want, "id")
		}
	})
	w.onBothRoutes(t, "refusals", asIs,
		func(t *testing.T, server *harness.Server, s harness.Stock, all *flight.FlightEndpoint) {
			server.Opened()
			_, err := s.As("").Fetch(all)
			harness.Refused(t, err, codes.Unauthenticated, "access token")
			_, err = s.Fetch(&flight.FlightEndpoint{Ticket: &flight.Ticket{Ticket: all.GetTicket().GetTicket()[1:]}})
			harness.Refused(t, err, codes.InvalidArgument, "ticket is not valid")
			s.Context = metadata.AppendToOutgoingContext(s.Context, "authorization", "Bearer")
			_, err = s.Fetch(all)
			harness.Refused(t, err, codes.Unauthenticated, "authorization header")
			if opened := server.Opened(); len(opened) > 0 {
				t.Fatalf("refused callers made the server fetch %v", opened)
			}
		})
	w.onBothRoutes(t, "cancelling frees the one stream", func(o *harness.Options) { o.Flight.MaxStreams = 1 },
		func(t *testing.T, server *harness.Server, s harness.Stock, all *flight.FlightEndpoint) {
			ctx, cancel := context.WithCancel(s.Context)
			defer check.Must(harness.Stock{Client: s.Client, Context: ctx}.Open(all)).Release()
			_, err := s.Fetch(all)
			harness.Refused(t, err, codes.ResourceExhausted, "--max-streams")
			cancel()
			harness.Eventually(
				t,
				"the stream to end",
				func() bool { return strings.Contains(server.Log(), "transfer") },
			)
		})
	w.onBothRoutes(t, "a stalled stream gives way", func(o *harness.Options) { o.Flight.MemoryLimit = 1 },
		func(t *testing.T, _ *harness.Server, s harness.Stock, all *flight.FlightEndpoint) {
			stalled := check.Must(s.Open(all))
			harness.SameRows(t, check.Must(s.Fetch(all)), w.rows[:4999], "id")
			harness.SameRows(t, check.Must(harness.Collect(stalled)), w.rows[:4999], "id")
		})
	w.onBothRoutes(t, "a server that stops", asIs,
		func(t *testing.T, server *harness.Server, s harness.Stock, all *flight.FlightEndpoint) {
			reader := check.Must(s.Open(all))
			ended, cancel := context.WithCancel(t.Context())
			cancel()
			server.Shutdown(ended)
			if rows, err := harness.Collect(reader); err == nil {
				t.Fatalf("a stream that was cut ended well, with %d rows", len(rows))
			}
		})
	w.onBothRoutes(t, "a file lost in mid-stream", asIs,
		func(t *testing.T, _ *harness.Server, s harness.Stock, all *flight.FlightEndpoint) {
			folder := filepath.Join(w.Files.Root, "insert_log/7/11/21")
			check.OK(t, os.Rename(folder, folder+"x"))
			defer func() { check.OK(t, os.Rename(folder+"x", folder)) }()
			rows, err := s.Fetch(all)
			harness.Refused(t, err, codes.DataLoss, "missing from storage")
			harness.SameRows(t, rows, w.rows[:2500], "id")
		})
}
