package integration

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/milvusio"
)

// importAPI stands in for REST v2 and for Zilliz Cloud's API. It checks each request, and has the real Milvus do the work.
type importAPI struct {
	env   *harness.Env
	token string
	cloud bool

	mu   sync.Mutex
	jobs [][]int64 // the tasks of each
}

type importRequest struct {
	DBName, CollectionName, PartitionName, JobID string
	Files, ObjectURLs                            [][]string
	ClusterID, AccessKey, SecretKey              string
}

func (a *importAPI) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	a.mu.Lock()
	defer a.mu.Unlock()
	var request importRequest
	reply := map[string]any{"code": 0, "data": map[string]any{}}
	switch verb := strings.TrimPrefix(r.URL.Path, "/v2/vectordb/jobs/import/"); {
	case r.Header.Get("Authorization") != "Bearer "+a.token:
		w.WriteHeader(http.StatusUnauthorized)
		reply = map[string]any{"code": 1800, "message": "user hasn't authenticated"}
	case r.Method != http.MethodPost || json.NewDecoder(r.Body).Decode(&request) != nil || a.cloud != (request.ClusterID == "in01-test"):
		reply = map[string]any{"code": 1100, "message": "bad request"}
	case verb == "create":
		reply = a.create(request)
	case verb == "describe":
		reply["data"] = a.describe(request)
	case verb != "list":
		w.WriteHeader(http.StatusNotFound)
	}
	_ = json.NewEncoder(w).Encode(reply)
}

func (a *importAPI) create(request importRequest) map[string]any {
	groups := request.Files
	if a.cloud {
		if groups = request.ObjectURLs; request.AccessKey != a.env.AccessKey || request.SecretKey != a.env.SecretKey {
			return map[string]any{"code": 1100, "message": "no access to the bucket"}
		}
	}
	var tasks []int64
	for _, group := range groups {
		key, isURL := strings.CutPrefix(group[0], "s3://a-bucket/")
		reply, err := a.env.RPC.Import(a.env.Context(), &milvuspb.ImportRequest{
			DbName: request.DBName, CollectionName: request.CollectionName, PartitionName: request.PartitionName, Files: []string{key},
		})
		if err != nil || isURL != a.cloud || len(group) != 1 {
			return map[string]any{"code": 1100, "message": "bad files"}
		}
		tasks = append(tasks, reply.GetTasks()...)
	}
	a.jobs = append(a.jobs, tasks)
	return map[string]any{"code": 0, "data": map[string]any{"jobId": strconv.Itoa(len(a.jobs) - 1)}}
}

func (a *importAPI) describe(request importRequest) map[string]any {
	id, _ := strconv.Atoi(request.JobID)
	var rows int64
	for _, task := range a.jobs[id] {
		reply, _ := a.env.RPC.GetImportState(a.env.Context(), &milvuspb.GetImportStateRequest{Task: task})
		switch reply.GetState() {
		case commonpb.ImportState_ImportCompleted:
			rows += reply.GetRowCount()
		case commonpb.ImportState_ImportFailed, commonpb.ImportState_ImportFailedAndCleaned:
			return map[string]any{"state": "Failed", "reason": "the stand-in's reason"}
		default:
			return map[string]any{"state": "Importing", "progress": 40}
		}
	}
	return map[string]any{"state": "Completed", "progress": 100, "importedRows": rows, "totalRows": rows}
}

func (a *importAPI) created() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.jobs)
}

type release24 struct {
	milvuspb.UnimplementedMilvusServiceServer
}

func (release24) GetVersion(context.Context, *milvuspb.GetVersionRequest) (*milvuspb.GetVersionResponse, error) {
	return &milvuspb.GetVersionResponse{Version: "v2.4.23"}, nil
}

// asMilvus24 returns the address of a Milvus that calls itself 2.4, and serves rest on its gRPC port as 2.4 does.
func asMilvus24(t *testing.T, env *harness.Env, rest http.Handler) string {
	target, err := url.Parse(env.MilvusURI)
	check.OK(t, err)
	var h2c http.Protocols
	h2c.SetUnencryptedHTTP2(true)
	proxy, version := httputil.NewSingleHostReverseProxy(target), grpc.NewServer()
	proxy.Transport, proxy.FlushInterval = &http.Transport{Protocols: new(h2c)}, -1
	milvuspb.RegisterMilvusServiceServer(version, release24{})
	front := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.ProtoMajor == 1:
			rest.ServeHTTP(w, r)
		case strings.HasSuffix(r.URL.Path, "/GetVersion"):
			version.ServeHTTP(w, r)
		default:
			proxy.ServeHTTP(w, r)
		}
	}))
	h2c.SetHTTP1(true)
	front.Config.Protocols = &h2c
	front.Start()
	t.Cleanup(front.Close)
	return front.URL
}

func TestImportThroughStandIns(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"REST v2", "Zilliz Cloud"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			env := harness.On(t, harness.S3)
			api := &importAPI{env: env, token: env.Token, cloud: name == "Zilliz Cloud"}
			server := env.Server(t, func(o *harness.Options) {
				if !api.cloud {
					o.Env.MilvusURI = asMilvus24(t, env, api)
					return
				}
				cloud := httptest.NewServer(api)
				t.Cleanup(cloud.Close)
				api.token, o.Zilliz = "secret-api-key", milvusio.Zilliz{APIURL: cloud.URL, Cluster: "in01-test"}
			})
			fields, r := plainFields(2), seeded(37)
			c, rows := env.ReserveIn(t, env.Database(t)).Create(fields...), randomRows(r, fields, 0, 30)
			c.CreatePartition("today")
			folder := upload(t, env, map[string][]byte{"a.parquet": sparkParquet(rows[:10]), "b.parquet": sparkParquet(rows[10:20])})
			var progress []int
			o := client.ImportOptions{Database: c.Database, Partition: "today", Progress: func(percent int) { progress = append(progress, percent) }}
			if api.cloud {
				for key, says := range map[string]string{"": "API key", "wrong-api-key": "authenticated"} {
					o.APIKey = key
					_, err := server.Import(t.Context(), c.Name, folder, o)
					harness.Refused(t, err, codes.Unauthenticated, says)
				}
				o.APIKey = api.token
			}
			imported, err := server.Import(t.Context(), c.Name, folder, o)
			if check.OK(t, err); imported != 20 || api.created() != 1 || !slices.Equal(progress, []int{40, 100}) {
				t.Fatalf("imported %d rows in %d jobs, with progress %v", imported, api.created(), progress)
			}
			_, err = server.Import(t.Context(), c.Name, upload(t, env, map[string][]byte{"c.parquet": sparkParquet(randomRows(r, plainFields(3), 50, 51))}), o)
			harness.Refused(t, err, codes.InvalidArgument, "the stand-in's reason", "c.parquet", "No file went in")

			mustWrite(t, server, c, client.WriteOptions{Mode: "import", APIKey: o.APIKey}, harness.Record(fields, rows[20:]))
			if holds(t, c.Load(), rows); api.created() != 3 || strings.Contains(server.Log(), "api-key") {
				t.Fatalf("%d jobs were made, and the log is %s", api.created(), server.Log())
			}
		})
	}
}
