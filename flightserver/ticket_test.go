package flightserver

import (
	"context"
	"encoding/base64"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/metadata"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
	"milvusflight/milvusio"
)

func issued(t testing.TB, office ticketOffice, at time.Time) []byte {
	key := &schema.Field{ID: 100, Name: "id", Type: schema.Int64, PrimaryKey: true}
	docs := &schema.Collection{Name: "docs", Fields: []*schema.Field{key}}
	ticket, err := office.issue(milvusio.Task{Snapshot: 1<<63 + 1, Collection: docs}, at)
	if err != nil {
		t.Fatal(err)
	}
	return ticket
}

func TestTickets(t *testing.T) {
	office, now := newTicketOffice("shared", time.Hour), time.Now()
	ticket := issued(t, office, now)
	task, err := newTicketOffice("shared", time.Minute).redeem(ticket, now.Add(59*time.Minute))
	if err != nil || task.Snapshot != 1<<63+1 || task.Collection.Name != "docs" {
		t.Fatalf("a replica redeemed %+v: %v", task, err)
	}
	_, err = office.redeem(ticket, now.Add(61*time.Minute))
	if !fault.Is(err, fault.Precondition) || !strings.Contains(err.Error(), "expired") {
		t.Fatalf("an old ticket gives %v", err)
	}
	foreign := issued(t, newTicketOffice("", time.Hour), now)
	if _, err := newTicketOffice("", time.Hour).redeem(foreign, now); !fault.Is(err, fault.Invalid) {
		t.Fatalf("a ticket of another server with no key gives %v", err)
	}
	for i := range ticket {
		altered := slices.Clone(ticket)
		altered[i] ^= 1
		for _, bad := range [][]byte{altered, ticket[:i]} {
			if _, err := office.redeem(bad, now); !fault.Is(err, fault.Invalid) {
				t.Fatalf("a ticket that was altered or cut at byte %d gives %v", i, err)
			}
		}
	}
}

// The content is signed here, so that the fuzzer gets past the signature.
func FuzzTicket(f *testing.F) {
	office := newTicketOffice("key", time.Hour)
	good := issued(f, office, time.Unix(0, 0))
	f.Add(good[:len(good)-32])
	f.Add(good[:20])
	f.Add(ticketCompressor().EncodeAll([]byte(`{"collection": "AAAA"}`), slices.Clone(good[:ticketHeaderSize])))
	f.Fuzz(func(t *testing.T, content []byte) {
		task, err := office.redeem(slices.Concat(content, office.sign(content)), time.Unix(0, 0))
		if fault.Is(err, fault.Internal) || err == nil && task.Collection.Key() == nil {
			t.Fatalf("redeemed %+v: %v", task, err)
		}
	})
}

func TestAuthorizationHeaders(t *testing.T) {
	encode := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	for header, want := range map[string]string{
		"Bearer user:pass:word": "user:pass:word", "bearer  key ": "key",
		"Basic " + encode("u:ü"): "u:ü", "Basic dTpwcA": "u:pp",
		"Bearer basic." + encode("u:p"): "u:p", "Bearer basic.user:p": "basic.user:p",
		"Bearer": "", "Bearer ": "", "Basic " + encode("no colon"): "", "Basic !": "", "Digest x": "", "": "",
	} {
		got, err := tokenOf(metadata.NewIncomingContext(context.Background(), metadata.Pairs("authorization", header)))
		if got != want || fault.Is(err, fault.Unauthenticated) != (want == "") {
			t.Errorf("%q gives %q: %v", header, got, err)
		}
	}
}
