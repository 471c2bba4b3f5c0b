package standin

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// The REST paths, which are also their names for a hook. Zilliz Cloud's are the import paths below CloudPrefix.
const (
	DescribeSegments = "/v2/vectordb/segments/describe"
	CreateImport     = "/v2/vectordb/jobs/import/create"
	DescribeImport   = "/v2/vectordb/jobs/import/describe"
	ListImports      = "/v2/vectordb/jobs/import/list"
	CloudPrefix      = "/cloud"
)

// RESTRequest has the keys of every REST body.
type RESTRequest struct {
	DBName, CollectionName, PartitionName string

	CollectionID int64
	SegmentIDs   []int64

	JobID string
	Files [][]string

	// Zilliz Cloud's.
	ClusterID, AccessKey, SecretKey, Token string
	ObjectURLs                             [][]string
}

type object = map[string]any

// route runs under the lock, and returns the reply's "data".
type route func(context.Context, *RESTRequest) (any, error)

func (m *Milvus) routes() map[string]route {
	routes := map[string]route{
		CloudPrefix + CreateImport:   m.createCloudImport,
		CloudPrefix + DescribeImport: m.describeCloudImport,
		CloudPrefix + ListImports:    m.listImports,
	}
	if m.Release.Has(ImportsByREST) {
		routes[CreateImport], routes[DescribeImport] = m.createImport, m.describeImport
		routes[ListImports] = m.listImports
	}
	if m.Release.Has(DescribesSegments) && m.backend == nil {
		routes[DescribeSegments] = m.describeSegments
	}
	return routes
}

func (m *Milvus) serveREST(w http.ResponseWriter, r *http.Request) {
	data, err := m.answerREST(r)
	reply := object{"code": 0, "data": data}
	if m.Release.Has(restSuccessIs200) && !isCloud(r) {
		reply["code"] = http.StatusOK
	}
	switch refusal, refused := errors.AsType[Refusal](err); {
	case err == nil:
	case refused && refusal.Code == TimedOut: // timeout_middleware.go
		w.WriteHeader(http.StatusRequestTimeout)
		reply = object{"code": refusal.Code, "message": "request timeout"}
	case refused: // with HTTP's 200
		reply = object{"code": refusal.Code, "message": refusal.Reason}
	case status.Code(err) == codes.Unimplemented:
		http.NotFound(w, r)
		return
	case status.Code(err) == codes.Unauthenticated:
		w.WriteHeader(http.StatusUnauthorized)
		reply = object{"code": 1800, "message": "user hasn't authenticated"}
	case status.Code(err) == codes.PermissionDenied:
		w.WriteHeader(http.StatusForbidden)
		reply = object{"code": Unexpected, "message": err.Error()}
	default: // as a gRPC call that fails has no reply
		panic(http.ErrAbortHandler)
	}
	_ = json.NewEncoder(w).Encode(reply)
}

func isCloud(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, CloudPrefix) }

func (m *Milvus) answerREST(r *http.Request) (any, error) {
	answer := m.routes()[r.URL.Path]
	if answer == nil || r.Method != http.MethodPost {
		return nil, unimplemented(r.URL.Path)
	}
	request := &RESTRequest{}
	if err := json.NewDecoder(r.Body).Decode(request); err != nil {
		return nil, Code(1801).Errorf("can only accept json format request, error: %v", err)
	}
	if err := m.admit(r, request); err != nil {
		return nil, err
	}
	header := metadata.MD{}
	for name, values := range r.Header {
		header.Set(name, values...)
	}
	ctx := metadata.NewIncomingContext(r.Context(), metadata.Pairs("dbname", r.Header.Get("DB-Name")))
	return m.watch.pass(Call{r.URL.Path, request, header}, func() (any, error) {
		m.mu.Lock()
		defer m.mu.Unlock()
		return answer(ctx, request)
	})
}

var errUnknownCaller = status.Error(codes.Unauthenticated, "unknown caller")

func (m *Milvus) admit(r *http.Request, request *RESTRequest) error {
	token, isBearer := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	switch {
	case isCloud(r) && isBearer:
		return m.config.Cloud.admit(token, request.ClusterID)
	case isCloud(r), m.config.Token != "" && (!isBearer || token != m.config.Token):
		return errUnknownCaller
	case request.ClusterID != "": // Milvus would pass over it, but no request that is meant for Milvus has it
		return InvalidParameter.Errorf("clusterId is for Zilliz Cloud's API")
	}
	return nil
}
