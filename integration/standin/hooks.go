package standin

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// Call is a request that the stand-in got.
type Call struct {
	Method  string      // a gRPC call's name, such as "Flush", or a REST path
	Request any         // a pointer to the protobuf message, or a *RESTRequest
	Header  metadata.MD // of either kind of call
}

// Hook stands around a call. It may act before or after answer, change the reply, or give its own in answer's place.
// It runs outside the stand-in's lock. A Refusal goes into the reply's status; any other error fails the call itself.
type Hook func(call Call, answer func() (any, error)) (any, error)

type hook struct {
	method string
	run    Hook
}

// watch is the hooks, and the calls so far.
type watch struct {
	mu    sync.Mutex
	hooks []*hook
	calls []Call
}

// Hook adds a hook to a method, outside those that it has, until undo is called.
func (m *Milvus) Hook(method string, run Hook) (undo func()) {
	w, added := &m.watch, &hook{method, run}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.hooks = append(w.hooks, added)
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.hooks = slices.DeleteFunc(w.hooks, func(h *hook) bool { return h == added })
	}
}

// Always is a number of times.
const Always = math.MaxInt

// Answer gives a reply, or an error, to the next calls of a method, which then have no effect.
func (m *Milvus) Answer(method string, times int, reply any, err error) (undo func()) {
	var calls atomic.Int64
	return m.Hook(method, func(_ Call, answer func() (any, error)) (any, error) {
		if calls.Add(1) > int64(times) {
			return answer()
		}
		return reply, err
	})
}

// Fail fails the next calls of a method.
func (m *Milvus) Fail(method string, times int, err error) (undo func()) {
	return m.Answer(method, times, nil, err)
}

// Unimplement takes a method away. A REST path is then not found.
func (m *Milvus) Unimplement(method string) (undo func()) {
	return m.Fail(method, Always, unimplemented(method))
}

func unimplemented(method string) error {
	return status.Errorf(codes.Unimplemented, "unknown method %s", method)
}

// guardedBy has the calls of each privilege that is not simply named after its call (milvus-proto, milvus.proto).
var guardedBy = map[string][]string{
	"Load":          {"LoadCollection", "LoadPartitions"},
	"Release":       {"ReleaseCollection", "ReleasePartitions"},
	"IndexDetail":   {"DescribeIndex"},
	"GetStatistics": {"GetCollectionStatistics"},
	"Compaction":    {"ManualCompaction"},
	"CreateAlias":   {"CreateAlias", "AlterAlias"},
	"CreateIndex":   {"CreateIndex", "AlterIndex"},
	"Import":        {"Import", CreateImport},

	"SelectOwnership": {"SelectRole", "SelectGrant"},
	"ManageOwnership": {"OperatePrivilege"},
}

// Deny takes a privilege, such as "Flush", from every caller (proxy/privilege_interceptor.go).
func (m *Milvus) Deny(privilege string) (undo func()) {
	methods, ok := guardedBy[privilege]
	if !ok {
		methods = []string{privilege}
	}
	denial := status.Errorf(codes.PermissionDenied, "Privilege%s: permission deny", privilege)
	var undos []func()
	for _, method := range methods {
		undos = append(undos, m.Fail(method, Always, denial))
	}
	return func() {
		for _, undo := range undos {
			undo()
		}
	}
}

// Calls returns the calls so far of these methods, or of all, in the order in which they came.
func (m *Milvus) Calls(methods ...string) []Call {
	m.watch.mu.Lock()
	defer m.watch.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(m.watch.calls), func(call Call) bool {
		return len(methods) > 0 && !slices.Contains(methods, call.Method)
	})
}

// pass records a call and takes it through its hooks.
func (w *watch) pass(call Call, answer func() (any, error)) (any, error) {
	w.mu.Lock()
	w.calls = append(w.calls, call)
	for _, h := range w.hooks {
		if inner := answer; h.method == call.Method {
			answer = func() (any, error) { return h.run(call, inner) }
		}
	}
	w.mu.Unlock()
	return answer()
}
