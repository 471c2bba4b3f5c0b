package integration

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/klauspost/compress/zstd"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
)

// flushedCollection has a few rows on storage, and the command that reads them.
func flushedCollection(t *testing.T, env *harness.Env) (c *harness.Collection, rows []harness.Row, command string) {
	c, rows = env.Reserve(t).Create(plainFields(4)...), randomRows(seeded(50), plainFields(4), 0, 30)
	c.Insert("", rows)
	c.Flush()
	return c, rows, fmt.Sprintf(`{"collection": %q, "consistency": "flushed"}`, c.Name)
}

// It is not parallel, and so runs early: Milvus takes up a grant ever more slowly as collections are dropped.
func TestReadingTakesTheQueryPrivilege(t *testing.T) {
	env := harness.On(t, harness.S3)
	user, server := env.NewUser(t), env.Server(t)
	c, rows, command := flushedCollection(t, env)
	caller, stock := server.As(client.Config{Token: user.Token}), server.Stock().As(user.Token)
	ticket := server.Plan(command).GetEndpoint()[0]
	onBothRoutes := func(as harness.Stock, code codes.Code, parts ...string) {
		for _, route := range server.Routes(as) {
			_, err := route.Fetch(ticket)
			harness.Refused(t, err, code, parts...)
		}
	}

	server.Opened()
	_, err := harness.TryRows(caller, c.Name, fromFlushed)
	harness.Refused(t, err, codes.PermissionDenied, "Query privilege", c.Name)
	onBothRoutes(stock, codes.PermissionDenied, "Query privilege") // root's ticket
	onBothRoutes(stock.As(""), codes.Unauthenticated)
	onBothRoutes(stock.As("root:guess"), codes.Unauthenticated)
	if opened := server.Opened(); len(opened) > 0 {
		t.Fatalf("refused callers made the server fetch %v", opened)
	}

	// A grant on a collection of the same name in another database is no grant on this one.
	twin := env.ReserveIn(t, env.Database(t))
	twin.Name = c.Name
	twin.Create(plainFields(4)...)
	user.Grant(c, "Query")
	mayPlan := func() bool { _, err := stock.Plan(command); return err == nil }
	harness.Eventually(t, "Milvus to take up the grant", mayPlan)
	_, err = harness.TryRows(caller, c.Name, client.ReadOptions{Database: twin.Database, Consistency: "flushed"})
	harness.Refused(t, err, codes.PermissionDenied)

	got, err := harness.TryRows(caller, c.Name, fromFlushed)
	check.OK(t, err)
	harness.SameRows(t, got, rows, "id")
	_, err = harness.TryRows(caller, c.Name, client.ReadOptions{})
	harness.Refused(t, err, codes.PermissionDenied, `"consistency": "flushed"`, "not loaded")
	c.Load() // and then a caller who may not flush gets every row through Query, and is told why
	got, err = harness.TryRows(caller, c.Name, client.ReadOptions{})
	check.OK(t, err)
	harness.SameRows(t, got, rows, "id")
	warnings := server.Warnings()
	if len(warnings) != 2 || !strings.Contains(warnings[0], "Flush privilege") {
		t.Fatalf("the fallback warned %q", warnings)
	}
	mentionsAll(t, warnings[1], "may be missing", "ShowPartitions")

	c.CreatePartition("more")
	c.Insert("more", rows)
	c.Flush()
	_, err = harness.TryRows(caller, c.Name, fromFlushed)
	harness.Refused(t, err, codes.PermissionDenied, "ShowPartitions privilege")
	user.Grant(c, "ShowPartitions")
	readsAll := func() bool { got, _ := harness.TryRows(caller, c.Name, fromFlushed); return len(got) == 2*len(rows) }
	harness.Eventually(t, "Milvus to take up the grant", readsAll)

	user.Revoke(c, "Query")
	isDenied := func() bool { _, err := stock.Fetch(ticket); return status.Code(err) == codes.PermissionDenied }
	harness.Eventually(t, "the revoked grant to stop the ticket", isDenied)
	onBothRoutes(stock, codes.PermissionDenied)
	_, err = stock.Plan(command)
	harness.Refused(t, err, codes.PermissionDenied)
	_, password, _ := strings.Cut(user.Token, ":")
	if strings.Contains(server.Log(), password) || strings.Contains(server.Log(), "guess") {
		t.Fatalf("a password is in the log: %s", server.Log())
	}
}

func TestATicketDoesNotFollowItsName(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	shared := func(o *harness.Options) { o.Flight.TicketKey = "shared" }
	c, _, command := flushedCollection(t, env)
	plan := env.Server(t, shared).Plan(command)
	_, err := env.RPC.DropCollection(env.Context(), &milvuspb.DropCollectionRequest{CollectionName: c.Name})
	check.OK(t, err)
	c.Create(plainFields(4)...)
	_, err = env.Server(t, shared).Stock().Fetch(plan.GetEndpoint()...)
	if err == nil || !strings.Contains(err.Error(), "was replaced") {
		t.Fatalf("the ticket of a dropped collection gives %v", err)
	}
}

func TestReplicasServeEachOthersTickets(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	_, rows, command := flushedCollection(t, env)
	shared := func(o *harness.Options) { o.Flight.TicketKey = "the-ticket-key" }
	first, second := env.Server(t, shared), env.Server(t, shared)
	proxy := harness.NewProxy(t, first.Address, second.Address)
	plan, err := harness.NewStock(t, proxy.Address, env.Token).Plan(command)
	check.OK(t, err)
	got, err := harness.NewStock(t, proxy.Address, env.Token).Fetch(plan.GetEndpoint()...)
	check.OK(t, err)
	harness.SameRows(t, got, rows, "id")
	if !strings.Contains(second.Log(), `"rows":30`) || len(plan.GetEndpoint()[0].GetLocation()) > 0 {
		t.Fatalf("the second replica did not serve the ticket, or an address was advertised: %v", plan)
	}

	ticket := plan.GetEndpoint()[0].GetTicket().GetTicket()
	decoder, _ := zstd.NewReader(nil)
	defer decoder.Close()
	content, err := decoder.DecodeAll(ticket[9:len(ticket)-32], nil)
	check.OK(t, err)
	for _, secret := range []string{env.Token, env.SecretKey, "the-ticket-key", "127.0.0.1"} {
		if secret != "" && bytes.Contains(content, []byte(secret)) {
			t.Fatalf("the ticket holds %q", secret)
		}
	}
	_, err = env.Server(t).Stock().Fetch(plan.GetEndpoint()...)
	if err == nil || !strings.Contains(err.Error(), "--ticket-key") {
		t.Fatalf("a server with another key gives %v", err)
	}
	public := env.Server(t, func(o *harness.Options) { o.Flight.Advertise = "grpc+tls://localhost:443" })
	at := public.Plan(command).GetEndpoint()[0].GetLocation()
	if len(at) != 1 || at[0].GetUri() != "grpc+tls://localhost:443" {
		t.Fatalf("the endpoint is at %v", at)
	}
}

func TestCredentialsInEachForm(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	user, password, ok := strings.Cut(env.Token, ":")
	if !ok {
		t.Skip("needs a Milvus with authorization on")
	}
	server := env.Server(t, func(o *harness.Options) { o.Flight.AccessToken = "sesame" })
	stock := harness.NewStock(t, server.Address, "")
	base := metadata.AppendToOutgoingContext(t.Context(), "x-access-token", "sesame")
	list := func(ctx context.Context) error {
		stream, err := stock.DoAction(ctx, &flight.Action{Type: "list_databases"})
		if err == nil {
			_, err = stream.Recv()
		}
		return err
	}
	greeted, err := stock.AuthenticateBasicToken(base, user, password)
	check.OK(t, err)
	check.OK(t, list(greeted))
	check.OK(t, list(metadata.AppendToOutgoingContext(base, "authorization", "Bearer "+env.Token)))

	_, err = stock.AuthenticateBasicToken(base, user, "guess")
	harness.Refused(t, err, codes.Unauthenticated)
	for _, header := range []string{"Bearer", "Basic bm9jb2xvbg=="} { // on which arrow-go's own interceptors panic
		ctx := metadata.AppendToOutgoingContext(base, "authorization", header)
		harness.Refused(t, list(ctx), codes.Unauthenticated, "authorization header")
	}
	for _, token := range [][]string{nil, {"x-access-token", "barley"}} {
		headers := slices.Concat(token, []string{"authorization", "Bearer " + env.Token})
		ctx := metadata.AppendToOutgoingContext(t.Context(), headers...)
		harness.Refused(t, list(ctx), codes.Unauthenticated, "access token")
	}
}

func TestMutualTLSOnBothSides(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.TLS)
	c, rows, _ := flushedCollection(t, env)
	identity := []string{"--tls-cert", env.Certs.Path("server.pem"), "--tls-key", env.Certs.Path("server.key")}
	oneWay := env.Serve(t, identity...)
	mutual := env.Serve(t, append(identity, "--tls-client-ca", env.Certs.Path("ca.pem"))...)
	for _, attempt := range []struct {
		address string
		config  client.Config
		works   bool
	}{
		{oneWay.URI, client.Config{TLS: env.Certs.Client(false)}, true},
		{mutual.URI, client.Config{TLS: env.Certs.Client(true)}, true},
		{mutual.URI, client.Config{TLS: env.Certs.Client(false)}, false},
		{oneWay.URI, client.Config{}, false}, // the system does not trust it
		{oneWay.Address, client.Config{}, false},
	} {
		caller, err := client.Connect(t.Context(), attempt.address, attempt.config)
		if (err == nil) != attempt.works {
			t.Fatalf("connecting to %s with %+v gives %v", attempt.address, attempt.config, err)
		}
		if attempt.works {
			got, err := harness.TryRows(caller, c.Name, fromStorage)
			check.OK(t, err)
			harness.SameRows(t, got, rows, "id")
			check.OK(t, caller.Close())
		}
	}
	env.Run(t, 0, "ls", "--milvus-tls-server-name", "localhost")
	_, stderr := env.Run(t, 1, "ls", "--milvus-tls-server-name", "other.test")
	if !strings.Contains(stderr, "certificate") {
		t.Fatal(stderr)
	}
	env.Run(t, 1, "ls", "--milvus-tls-cert", "", "--milvus-tls-key", "")
}

// The jar and the Python package hand their options to an embedded server, which is what dials Milvus.
func TestJobOptionsForTLSToMilvus(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.TLS)
	identity, err := tls.LoadX509KeyPair(env.Certs.Path("server.pem"), env.Certs.Path("server.key"))
	check.OK(t, err)
	// This Milvus wants a client certificate, so one-way TLS ends at a relay that has one.
	toMilvus := env.Certs.Client(true)
	toMilvus.NextProtos = []string{"h2"}
	relayTLS := &tls.Config{Certificates: []tls.Certificate{identity}, NextProtos: toMilvus.NextProtos}
	relay, err := tls.Listen("tcp", "127.0.0.1:0", relayTLS)
	check.OK(t, err)
	defer relay.Close()
	go func() {
		for caller, err := relay.Accept(); err == nil; caller, err = relay.Accept() {
			if milvus, err := tls.Dial("tcp", strings.TrimPrefix(env.MilvusURI, "https://"), toMilvus); err == nil {
				go func() { _, _ = io.Copy(milvus, caller); _ = milvus.Close() }()
				go func() { _, _ = io.Copy(caller, milvus); _ = caller.Close() }()
			}
		}
	}()
	ca := env.Certs.Path("ca.pem")
	for _, c := range []struct {
		options map[string]string
		works   bool
	}{
		{map[string]string{
			"milvus.uri":               env.MilvusURI,
			"milvus.secure.caCert":     ca,
			"milvus.secure.clientCert": env.Certs.Path("client.pem"),
			"milvus.secure.clientKey":  env.Certs.Path("client.key"),
		}, true},
		{map[string]string{
			"milvus.host": relay.Addr().String(), "milvus.secure": "true", "milvus.secure.serverPemPath": ca,
		}, true},
		{map[string]string{"milvus.host": relay.Addr().String(), "milvus.secure": "true"}, false},
	} {
		command := env.Program("serve", "--embedded")
		settings, err := command.StdinPipe()
		check.OK(t, err)
		check.OK(t, json.NewEncoder(settings).Encode(map[string]any{"options": c.options, "access_token": "sesame"}))
		process, err := harness.StartProcess(command)
		check.OK(t, err)
		caller, err := client.Connect(t.Context(), process.URI, client.Config{AccessToken: "sesame"})
		check.OK(t, err)
		if _, err := caller.List(t.Context()); (err == nil) != c.works {
			t.Errorf("%v gives %v", c.options, err)
		}
		check.OK(t, errors.Join(caller.Close(), settings.Close(), process.Wait()))
	}
}
