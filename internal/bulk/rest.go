package bulk

import (
	"context"
	"errors"
	"maps"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
)

const restPath = "/v2/vectordb/jobs/import/"

// restAPI is REST v2, which Zilliz Cloud's API follows with a few more keys.
type restAPI struct {
	Target
	post     func(ctx context.Context, path string, request, data any) error
	check    func(ctx context.Context) error
	filesKey string
	common   map[string]any                 // in every request
	secrets  func() (map[string]any, error) // in create alone; may be nil
}

// REST is the import of Milvus 2.4 and later, in which one job takes many files.
func REST(rpc Milvus, t Target) API {
	post := func(ctx context.Context, path string, request, data any) error {
		return rpc.REST(ctx, t.Database, path, request, data)
	}
	return &restAPI{Target: t, post: post, check: GRPC(rpc, t).Check, filesKey: "files"}
}

// HasREST reports whether REST v2 answers. It can be turned off, and with TLS it may have a port of its own.
// Silence is an error only at an address that the user named.
func HasREST(ctx context.Context, rpc Milvus, t Target) (bool, error) {
	var jobs any
	request := map[string]any{"dbName": t.Database, "collectionName": t.Collection}
	err := rpc.REST(ctx, t.Database, restPath+"list", request, &jobs)
	if errors.Is(err, milvusrpc.ErrNamedREST) {
		return false, fault.Precondition.Errorf("%w", err)
	}
	return err == nil, nil
}

func (r *restAPI) call(ctx context.Context, verb string, request map[string]any, data any) error {
	maps.Copy(request, r.common)
	return r.post(ctx, restPath+verb, request, data)
}

func (r *restAPI) Check(ctx context.Context) error { return r.check(ctx) }

func (*restAPI) limits() (int, int) { return 1000, 1 }

func (r *restAPI) start(ctx context.Context, partition string, paths []string) (string, error) {
	groups := make([][]string, len(paths))
	for i, path := range paths {
		groups[i] = []string{path}
	}
	request := map[string]any{"dbName": r.Database, "collectionName": r.Collection, r.filesKey: groups}
	if partition != "" {
		request["partitionName"] = partition
	}
	if r.secrets != nil {
		secrets, err := r.secrets()
		if err != nil {
			return "", fault.Denied.Errorf("%w", err)
		}
		maps.Copy(request, secrets)
	}
	var reply struct {
		JobID string `json:"jobId"`
	}
	err := r.call(ctx, "create", request, &reply)
	if err == nil && reply.JobID == "" {
		err = fault.Unsupported.Errorf("the answer to the import names no job")
	}
	return reply.JobID, err
}

func (r *restAPI) state(ctx context.Context, id string) (state, error) {
	var reply struct {
		State, Reason           string
		Progress                float64
		ImportedRows, TotalRows int64
	}
	err := r.call(ctx, "describe", map[string]any{"jobId": id, "dbName": r.Database}, &reply)
	if err == nil && reply.State == "" {
		err = fault.Unsupported.Errorf("the description of import job %s has no state", id)
	}
	s := state{
		done:    reply.State == "Completed",
		failed:  reply.State == "Failed",
		percent: int(reply.Progress),
		rows:    reply.ImportedRows,
		reason:  reply.Reason,
	}
	if s.rows == 0 { // Zilliz Cloud may give only the total
		s.rows = reply.TotalRows
	}
	return s, err
}
