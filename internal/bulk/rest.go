package bulk

import (
	"context"
	"maps"
	"net/http"
	"strings"
	"time"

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
	common   map[string]any // in every request
	secrets  map[string]any // in create alone
}

// REST is the import of Milvus 2.4 and later, in which one job takes many files.
func REST(rpc Milvus, t Target) API {
	return &restAPI{Target: t, post: rpc.REST, check: GRPC(rpc, t).Check, filesKey: "files"}
}

// HasREST reports whether REST v2 answers. It can be turned off, and with TLS it may have a port of its own.
func HasREST(ctx context.Context, rpc Milvus, t Target) bool {
	var jobs any
	request := map[string]any{"dbName": t.Database, "collectionName": t.Collection}
	return rpc.REST(ctx, restPath+"list", request, &jobs) == nil
}

// Cloud says how to reach Zilliz Cloud's import API, and how that reaches the user's bucket.
type Cloud struct {
	URL, Cluster, APIKey string
	AccessKey, SecretKey string
}

const (
	globalAPI = "https://api.cloud.zilliz.com"
	chinaAPI  = "https://api.cloud.zilliz.com.cn"
)

// APIOfRegion returns the address of the API for a region such as aws-us-west-2. Alibaba's and Tencent's are in China.
func APIOfRegion(region string) string {
	if strings.HasPrefix(region, "ali-") || strings.HasPrefix(region, "tc-") || strings.Contains(region, "-cn-") {
		return chinaAPI
	}
	return globalAPI
}

// CloudOfHost reads the API's address and the cluster from a host such as INSTANCE.REGION.vectordb.zillizcloud.com.
// Both are empty for a host that is not Zilliz Cloud's.
func CloudOfHost(host string) Cloud {
	host = strings.ToLower(host)
	cluster, _, _ := strings.Cut(host, ".")
	cluster = strings.TrimSuffix(cluster, "-privatelink")
	switch {
	case strings.HasSuffix(host, ".zillizcloud.com"), strings.HasSuffix(host, ".cloud.zilliz.com"):
		return Cloud{URL: globalAPI, Cluster: cluster}
	case strings.HasSuffix(host, ".zillizcloud.com.cn"), strings.HasSuffix(host, ".zilliz.com.cn"):
		return Cloud{URL: chinaAPI, Cluster: cluster}
	}
	return Cloud{}
}

// cloudClient follows no redirect, since a request carries the bucket's keys.
var cloudClient = &http.Client{
	Timeout:       time.Minute,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Zilliz is the import of Zilliz Cloud, which takes files by URL and fetches them itself.
func Zilliz(c Cloud, t Target) API {
	r := &restAPI{
		Target: t, filesKey: "objectUrls",
		common:  map[string]any{"clusterId": c.Cluster},
		secrets: map[string]any{"accessKey": c.AccessKey, "secretKey": c.SecretKey},
		post: func(ctx context.Context, path string, request, data any) error {
			return milvusrpc.PostJSON(ctx, cloudClient, strings.TrimSuffix(c.URL, "/")+path, c.APIKey, request, data)
		},
	}
	r.check = func(ctx context.Context) error {
		var jobs any
		return r.call(ctx, "list", map[string]any{"pageSize": 1}, &jobs)
	}
	return r
}

func (r *restAPI) call(ctx context.Context, verb string, request map[string]any, data any) error {
	maps.Copy(request, r.common)
	return r.post(ctx, restPath+verb, request, data)
}

func (r *restAPI) Check(ctx context.Context) error { return r.check(ctx) }

func (*restAPI) limits() (int, int) { return 1000, 1 }

func (r *restAPI) start(ctx context.Context, paths []string) (string, error) {
	groups := make([][]string, len(paths))
	for i, path := range paths {
		groups[i] = []string{path}
	}
	request := map[string]any{"dbName": r.Database, "collectionName": r.Collection, r.filesKey: groups}
	if r.Partition != "" {
		request["partitionName"] = r.Partition
	}
	maps.Copy(request, r.secrets)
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
