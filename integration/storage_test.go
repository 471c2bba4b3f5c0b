package integration

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fault"
	"milvusflight/internal/store"
)

func TestEachStoreKeepsTheContract(t *testing.T) {
	t.Parallel()
	s, ctx, top := harness.On(t, harness.S3, harness.Folder).OpenStorage(t).Store, t.Context(), harness.UniqueName()
	for _, key := range []string{"/a/1", "/a/b/2 é+%", "/ab/3"} {
		check.OK(t, s.Put(ctx, top+key, strings.NewReader("0123456789"), 10))
		defer func() { check.OK(t, errors.Join(s.Remove(ctx, top+key), s.Remove(ctx, top+key))) }()
	}
	listed, err := store.Sub(s, top).List(ctx, "a")
	slices.SortFunc(listed, func(a, b store.Object) int { return strings.Compare(a.Key, b.Key) })
	if !slices.Equal(listed, []store.Object{{Key: "a/1", Size: 10}, {Key: "a/b/2 é+%", Size: 10}}) {
		t.Fatalf("listed %v: %v", listed, err)
	}
	whole := check.Must(s.List(ctx, top))
	for _, cuts := range [][]string{{"a"}, {"a/1"}, {"0", "a/b", "a/b/2 é+%", "z"}} {
		if listed, err := store.ListCut(ctx, s, top, cuts); len(listed) != 3 || !slices.Equal(listed, whole) {
			t.Fatalf("cut at %q, it lists %v: %v", cuts, listed, err)
		}
	}
	if listed, err := s.List(ctx, top+"/none"); len(listed) > 0 || err != nil {
		t.Fatalf("a missing folder lists %v: %v", listed, err)
	}
	part := make([]byte, 3)
	if err := store.ReadAt(ctx, s, top+"/a/1", part, 7); err != nil || string(part) != "789" {
		t.Fatalf("read %q: %v", part, err)
	}
	for _, offset := range []int64{8, 10, 99} {
		if err := store.ReadAt(ctx, s, top+"/a/1", part, offset); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Fatalf("a read past the end, from %d, gives %v", offset, err)
		}
	}
	refusals := map[string]fault.Kind{
		top + "/a/9":      fault.NotFound,
		top + "/a":        fault.NotFound,
		"../x":            fault.Invalid,
		"/x":              fault.Invalid,
		top + "/a/../a/1": fault.Invalid,
	}
	for key, kind := range refusals {
		if _, err := s.Size(ctx, key); !fault.Is(err, kind) {
			t.Errorf("the size of %s gives %v", key, err)
		}
	}
}

// heldBody keeps a response's body back.
type heldBody struct {
	http.ResponseWriter
	held bytes.Buffer
}

func (h *heldBody) Write(p []byte) (int, error) { return h.held.Write(p) }

// troubled stands before real S3, and spoils the first few requests for each object or listing.
func troubled(t *testing.T, endpoint, trouble string, times int) (url string) {
	var mu sync.Mutex
	asked, upstream := map[string]int{}, harness.Forward(endpoint)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		asked[r.URL.String()]++
		spared := asked[r.URL.String()] > times
		mu.Unlock()
		switch {
		case spared:
			upstream.ServeHTTP(w, r)
			return
		case trouble == "503":
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		case trouble != "silence":
			body := &heldBody{ResponseWriter: w}
			upstream.ServeHTTP(body, r)
			_, _ = w.Write(body.held.Bytes()[:body.held.Len()/2])
			_ = http.NewResponseController(w).Flush()
		}
		if trouble != "cut" {
			<-r.Context().Done()
		}
		panic(http.ErrAbortHandler)
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL
}

func TestStorageFaultsAreRetriedAndResumed(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	c, rows := env.Reserve(t).Create(plainFields(256)...), randomRows(seeded(60), plainFields(256), 0, 3000)
	c.Insert("", rows)
	c.Delete("", rows[:100])
	c.Flush()
	for _, trouble := range []string{"503", "cut", "stall", "silence"} {
		t.Run(trouble, func(t *testing.T) {
			t.Parallel()
			endpoint := troubled(t, env.Endpoint, trouble, 2)
			server := env.Server(t, func(o *harness.Options) { o.Env.Endpoint, o.Env.Stall = endpoint, time.Second })
			harness.SameRows(t, server.Rows(c.Name, fromFlushed), rows[100:], "id")
		})
	}
	endpoint := troubled(t, env.Endpoint, "503", 1000)
	server := env.Server(t, func(o *harness.Options) { o.Env.Endpoint = endpoint })
	_, err := harness.TryRows(server.Client, c.Name, fromFlushed)
	harness.Refused(t, err, codes.Unavailable, "storage at "+endpoint)
}
