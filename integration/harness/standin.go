package harness

import (
	"cmp"
	"os"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/milvusrpc"
)

// StandIn starts a stand-in for the length of the test, and returns it with the Env that leads to it and its folder.
func StandIn(t testing.TB, config standin.Config) (*Env, *standin.Milvus) {
	t.Helper()
	m := standin.Start(t, config)
	rpc, err := milvusrpc.Dial(milvusrpc.Config{URI: m.URI})
	check.OK(t, err)
	t.Cleanup(func() { _ = rpc.Close() })
	return &Env{Profile: Folder, MilvusURI: m.URI, Token: config.Token, Storage: m.Root, RPC: rpc}, m
}

// Has reports whether this is a Milvus, and no Milvus Lite, whose release behaves so.
func (e *Env) Has(t testing.TB, b standin.Behaviour) bool {
	t.Helper()
	return e.Profile != Lite2 && e.Profile != Lite3 && e.Release(t).Has(b)
}

// Release is the one that Milvus names, or MILVUS_FLIGHT_TEST_RELEASE for a build that names none.
func (e *Env) Release(t testing.TB) standin.Release {
	t.Helper()
	reply, err := e.RPC.GetVersion(e.Context(), &milvuspb.GetVersionRequest{})
	check.OK(t, err)
	release, err := standin.ParseRelease(reply.GetVersion())
	if err != nil {
		release, err = standin.ParseRelease(cmp.Or(os.Getenv(variablePrefix+"RELEASE"), reply.GetVersion()))
	}
	if err != nil {
		t.Fatalf("%v: set %sRELEASE", err, variablePrefix)
	}
	return release
}
