package integration

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/flight"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
)

func httpGet(t *testing.T, address, path string) (int, string) {
	t.Helper()
	response, err := http.Get("http://" + address + path)
	check.OK(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check.OK(t, err)
	return response.StatusCode, string(body)
}

func metric(t *testing.T, address, name string) float64 {
	t.Helper()
	_, page := httpGet(t, address, "/metrics")
	match := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(name) + ` (\S+)$`).FindStringSubmatch(page)
	if match == nil {
		t.Fatalf("there is no metric %s in\n%s", name, page)
	}
	value, err := strconv.ParseFloat(match[1], 64)
	check.OK(t, err)
	return value
}

func TestServerStartsWithoutMilvusAndRecovers(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Folder)
	c, rows, _ := flushedCollection(t, env)
	monitor, milvus := harness.ClosedPort(t), harness.NewProxy(t, env.MilvusURI)
	milvus.Refuse.Store(true)
	process := env.Serve(t, "--metrics-listen", monitor, "--milvus-uri", milvus.Address)
	caller, err := client.Connect(t.Context(), process.URI, client.Config{Token: env.Token})
	check.OK(t, err)
	defer caller.Close()
	connection, err := grpc.NewClient(process.Address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check.OK(t, err)
	defer connection.Close()
	state := func() string {
		var states []any
		for service, path := range map[string]string{"": "/healthz", "arrow.flight.protocol.FlightService": "/readyz"} {
			request := &grpc_health_v1.HealthCheckRequest{Service: service}
			reply, err := grpc_health_v1.NewHealthClient(connection).Check(t.Context(), request)
			check.OK(t, err)
			code, _ := httpGet(t, monitor, path)
			states = append(states, fmt.Sprint(path, " ", code, " ", reply.GetStatus()))
		}
		slices.SortFunc(states, func(a, b any) int { return strings.Compare(a.(string), b.(string)) })
		return fmt.Sprint(states)
	}
	down := state()
	_, err = harness.TryRows(caller, c.Name, fromFlushed)
	milvus.Refuse.Store(false)
	harness.Refused(t, err, codes.Unavailable, "from Milvus at")
	if down != "[/healthz 200 SERVING /readyz 503 NOT_SERVING]" {
		t.Fatalf("with Milvus down the server is %s", down)
	}
	var got []harness.Row
	harness.Eventually(t, "the server to recover", func() bool {
		got, err = harness.TryRows(caller, c.Name, fromFlushed)
		return err == nil && state() == "[/healthz 200 SERVING /readyz 200 SERVING]"
	})
	harness.SameRows(t, got, rows, "id")
	if metric(t, monitor, `milvus_flight_retries_total{service="milvus"}`) == 0 {
		t.Fatal("no retry was counted")
	}
}

func TestTransfersShowInMetricsAndTheLog(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	c, monitor := env.Reserve(t), harness.ClosedPort(t)
	process := env.Serve(
		t,
		"--metrics-listen",
		monitor,
		"--access-token",
		"the-access-token",
		"--ticket-key=the-ticket-key",
	)
	credentials := client.Config{Token: env.Token, AccessToken: "the-access-token"}
	caller, err := client.Connect(t.Context(), process.URI, credentials)
	check.OK(t, err)
	defer caller.Close()
	records := harness.NewEmbeddings(8).Records(0, 500, 100)
	_, err = caller.Write(t.Context(), c.Name, records, client.WriteOptions{Create: &client.Create{}})
	check.OK(t, err)
	_, err = harness.TryRows(caller, c.Name, client.ReadOptions{Filter: "id < 200"})
	check.OK(t, err)

	for name, want := range map[string]float64{
		`rows_total{direction="write"}`:         500,
		`rows_total{direction="read"}`:          200,
		`streams{direction="read"}`:             0,
		`memory_limit_bytes`:                    1 << 30,
		`calls_total{code="OK",method="DoPut"}`: 1, `retries_total{service="storage"}`: 0,
	} {
		if got := metric(t, monitor, "milvus_flight_"+name); got != want {
			t.Errorf("%s is %v, not %v", name, got, want)
		}
	}
	counters := []string{
		`bytes_total{direction="read"}`,
		`stage_seconds_total{stage="plan"}`,
		`stage_seconds_total{stage="decode"}`,
		`stage_seconds_total{stage="write"}`,
	}
	for _, name := range counters {
		if metric(t, monitor, "milvus_flight_"+name) <= 0 {
			t.Errorf("%s is zero", name)
		}
	}
	commandLine, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", process.Process.Pid))
	process.Stop()
	var transfers []string
	for line := range strings.Lines(process.Log()) {
		var entry map[string]any
		check.OK(t, json.Unmarshal([]byte(line), &entry))
		if entry["msg"] == "transfer" && entry["collection"] == c.Name {
			summary := fmt.Sprint(entry["direction"], " ", entry["method"], " ", entry["rows"], " ", entry["code"])
			transfers = append(transfers, summary)
		}
	}
	if !slices.Equal(transfers, []string{"write insert 500 OK", "read storage 200 OK"}) {
		t.Errorf("the log has %q", transfers)
	}
	help, _ := env.Run(t, 0, "export", "--help")
	for _, secret := range []string{"the-access-token", "the-ticket-key", env.SecretKey, env.Token} {
		if shown := process.Log() + string(commandLine) + help; secret != "" && strings.Contains(shown, secret) {
			t.Errorf("%q shows in %s", secret, shown)
		}
	}
}

func TestOpenStreams(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Folder)
	c, data := env.Reserve(t), harness.NewEmbeddings(768)
	creating := client.WriteOptions{Create: &client.Create{}}
	_, err := env.Server(t).Write(t.Context(), c.Name, data.Records(0, 4000, 1000), creating)
	check.OK(t, err)
	command := fmt.Sprintf(`{"collection": %q, "limit": 3999}`, c.Name) // one endpoint
	// open leaves a stream waiting for its client, whose window is fixed and small.
	open := func(flags ...string) (*harness.Process, harness.Stock, *flight.Reader) {
		process := env.Serve(t, flags...)
		stock := harness.NewStock(t, process.Address, env.Token, grpc.WithStaticStreamWindowSize(1<<16))
		plan, err := stock.Plan(command)
		check.OK(t, err)
		reader, err := stock.Open(plan.GetEndpoint()[0])
		check.OK(t, err)
		return process, stock, reader
	}
	terminate := func(process *harness.Process, stock harness.Stock) {
		check.OK(t, process.Process.Signal(syscall.SIGTERM))
		harness.Eventually(t, "new calls to be refused", func() bool {
			_, err := stock.GetSchema(stock.Context, harness.Command(command))
			return status.Code(err) == codes.Unavailable
		})
	}

	process, stock, reader := open("--max-streams", "1")
	_, err = stock.Plan(command)
	harness.Refused(t, err, codes.ResourceExhausted, "--max-streams")
	terminate(process, stock)
	if rows, err := harness.Collect(reader); len(rows) != 3999 || process.Wait() != nil {
		t.Fatalf("after SIGTERM the stream gave %d rows (%v), and the server %s", len(rows), err, process.ProcessState)
	}

	process, stock, reader = open("--drain-timeout", "100ms")
	terminate(process, stock)
	check.OK(t, process.Wait())
	if rows, err := harness.Collect(reader); err == nil {
		t.Fatalf("a stream that was cut at the deadline ended well, with %d rows", len(rows))
	}
}

func TestOversizedRequestsAreRefused(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Folder)
	c, rows, command := flushedCollection(t, env)
	stock := env.Server(t).Stock()
	filtered := func(filter string) string {
		return fmt.Sprintf(`{"collection": %q, "filter": %q}`, c.Name, filter)
	}
	for mention, text := range map[string]string{
		"the command has":  strings.Repeat(" ", 17<<20) + command,
		"the filter has":   filtered("id in [" + strings.Repeat("1,", 5<<20) + "1]"),
		"nested more than": filtered(strings.Repeat("not ", 5000) + "id > 0"),
	} {
		_, err := stock.Plan(text)
		harness.Refused(t, err, codes.ResourceExhausted, mention)
	}
	byPath := &flight.FlightDescriptor{Type: flight.DescriptorPATH, Path: []string{c.Name}}
	plan, err := stock.GetFlightInfo(stock.Context, byPath)
	check.OK(t, err)
	got, err := stock.Fetch(plan.GetEndpoint()...)
	check.OK(t, err)
	harness.SameRows(t, got, rows, "id")
}

func TestTheFlushLimitIsWaitedOut(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.TLS)
	c, monitor := env.Reserve(t).Create(plainFields(4)...), harness.ClosedPort(t)
	caller, err := client.Connect(t.Context(), env.Serve(t, "--metrics-listen", monitor).URI, client.Config{})
	check.OK(t, err)
	defer caller.Close()
	harness.Eventually(t, "a flush to meet the limit", func() bool {
		check.OK(t, caller.Flush(t.Context(), "", c.Name))
		return metric(t, monitor, `milvus_flight_retries_total{service="milvus"}`) > 0
	})
}
