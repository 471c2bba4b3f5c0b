package bulk

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
)

func TestStagerEndsFilesBySizeAndRemovesThemOnFailure(t *testing.T) {
	c := &schema.Collection{Fields: []*schema.Field{{Name: "id", Type: schema.Int64, PrimaryKey: true}}}
	keys := array.NewInt64Builder(memory.DefaultAllocator)
	for range 1000 {
		keys.Append(rand.Int64())
	}
	record := array.NewRecord(c.ArrowSchema(c.Fields, false), []arrow.Array{keys.NewArray()}, -1)
	plan, err := convert.NewPlan(c, record.Schema(), convert.Options{})
	check.OK(t, err)
	batch, folder := plan.NewBatch(memory.DefaultAllocator), store.Folder(t.TempDir())
	check.OK(t, batch.Append(record, 0, 1000, 0))
	for name, cause := range map[string]error{"done": nil, "failed": errors.New("the task died")} {
		stager := NewStager(t.Context(), folder, name, 20_000) // a batch has 8,000 bytes
		for range 5 {
			check.OK(t, stager.Send(batch, ""))
		}
		files, rows, err := stager.Finish(cause)
		found, missing := Find(t.Context(), folder, name, "parquet", c)
		if cause != nil && (!errors.Is(err, cause) || !fault.Is(missing, fault.NotFound)) {
			t.Fatalf("a failed stream left %v: %v", found, err)
		}
		isStaged := func(file string) bool { _, _, ok := Staged(file); return ok }
		twoFiles := len(files) == 2 && len(found.Keys) == 2 && isStaged(files[1])
		allRows := rows == 5000 && found.Rows == 5000
		if cause == nil && !(twoFiles && allRows) {
			t.Fatalf("staged %d rows in %v, and found %v: %v", rows, files, found, err)
		}
	}
}

func TestFindSkipsWhatHoldsNoRows(t *testing.T) {
	root := t.TempDir()
	for name, content := range map[string]string{
		"b.json": `{"rows": [{"id": 1}]}`, "a.json": `[{"id": 2}]`, "empty.json": "", "none.json": `{"rows":[]}`,
		"_SUCCESS": "", ".b.json.crc": "x", "_temporary/c.json": "x",
	} {
		check.OK(t, os.MkdirAll(filepath.Dir(filepath.Join(root, "out", name)), 0o700))
		check.OK(t, os.WriteFile(filepath.Join(root, "out", name), []byte(content), 0o600))
	}
	for key, want := range map[string][]string{
		"out": {"out/a.json", "out/b.json"}, "out/b.json": {"out/b.json"}, "out/none.json": nil,
	} {
		found, err := Find(t.Context(), store.Folder(root), key, "mjson", nil)
		if err != nil || !slices.Equal(found.Keys, want) {
			t.Errorf("%s: found %v: %v", key, found, err)
		}
	}
}

func TestCloudOfHost(t *testing.T) {
	for host, want := range map[string]Cloud{
		"in01-abc.aws-us-west-2.vectordb.zillizcloud.com": {
			URL: "https://api.cloud.zilliz.com", Cluster: "in01-abc",
		},
		"in01-abc-privatelink.aws-us-west-2.vectordb.zillizcloud.com": {
			URL: "https://api.cloud.zilliz.com", Cluster: "in01-abc",
		},
		"in01-abc.ali-cn-hangzhou.vectordb.zilliz.com.cn": {
			URL: "https://api.cloud.zilliz.com.cn", Cluster: "in01-abc",
		},
		"zillizcloud.com.example.org": {},
	} {
		if got := CloudOfHost(host); got != want {
			t.Errorf("%s: got %+v", host, got)
		}
		if region := strings.Split(host, ".")[1]; want.URL != "" && APIOfRegion(region) != want.URL {
			t.Errorf("%s: got %s", region, APIOfRegion(region))
		}
	}
}

// Each case is what the API answers, in turn. A number alone is an HTTP status.
func TestRunFollowsAJob(t *testing.T) {
	const made, done = `{"code":0,"data":{"jobId":"7"}}`, `{"code":0,"data":{"state":"Completed","importedRows":5}}`
	for name, c := range map[string]struct {
		answers []string
		files   int
		rows    int64
		says    string
	}{
		"before 2.4.3": {
			[]string{`{"code":200,"data":{"jobId":"7"}}`, `{"code":200,"data":{"state":"Completed","totalRows":5}}`},
			1, 5, "",
		},
		"a brief outage": {[]string{made, `{"code":0,"data":{"state":"Pending"}}`, "503", done}, 1, 5, ""},
		"a rate limit":   {[]string{`{"code":8,"message":"slow down"}`, made, done}, 1, 5, ""},
		"many files":     {[]string{made, done, made, done}, 1001, 10, ""},
		"a refusal": {
			[]string{`{"code":1100,"message":"no such partition"}`},
			1, 0, "no such partition. No file went in",
		},
		"a lost reply": {[]string{"502"}, 1, 0, "Milvus may still import s3://b/0.parquet"},
		"a slow poll":  {[]string{made, `{"code":10001,"message":"request timeout"}`, "408", done}, 1, 5, ""},
		"a redirect":   {[]string{"307"}, 1, 0, "307"},
		"the second fails": {
			[]string{made, done, made, `{"code":0,"data":{"state":"Failed","reason":"bad dim"}}`},
			1001, 5, "1000.parquet: bad dim. 1000 of 1001 files did go in",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			answers := make(chan string, len(c.answers))
			for _, answer := range c.answers {
				answers <- answer
			}
			close(answers)
			cloud := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				answer, status := <-answers, 0
				if json.Unmarshal([]byte(answer), &status) == nil {
					w.Header().Set("Location", "/elsewhere")
					w.WriteHeader(status)
				}
				fmt.Fprint(w, answer)
			}))
			defer cloud.Close()
			files := make([]File, c.files)
			for i := range files {
				files[i].URL = fmt.Sprintf("s3://b/%d.parquet", i)
			}
			keys := store.Keys{Access: "a", Secret: "secret"}
			api := Zilliz(Cloud{URL: cloud.URL, APIKey: "secret", Bucket: keys}, Target{})
			got, err := Run(t.Context(), api, files, nil)
			message := fmt.Sprint(err)
			endedAsSaid := (err == nil) == (c.says == "") && strings.Contains(message, c.says)
			if got.Rows != c.rows || len(answers) > 0 || !endedAsSaid {
				t.Fatalf("imported %d rows, with %d answers left: %v", got.Rows, len(answers), err)
			}
			if strings.Contains(message, "secret") || len(message) > 6000 || fault.Is(err, fault.Unavailable) {
				t.Fatalf("the error holds a secret, is too long for gRPC, or invites a retry: %v", err)
			}
		})
	}
}

func TestTheCloudIsNotAskedWithoutKeys(t *testing.T) {
	err := Zilliz(Cloud{Bucket: store.Keys{}}, Target{}).Check(t.Context())
	if !fault.Is(err, fault.Precondition) || !strings.Contains(err.Error(), "--storage-access-key") {
		t.Fatal(err)
	}
}

func TestTheCloudGetsShortLivedKeysWithTheirToken(t *testing.T) {
	account := standin.Cloud{
		Clusters: map[string]string{"api-key": "in01"},
		Bucket:   "gs://b", AccessKey: "a", SecretKey: "s", Token: "short-lived",
	}
	milvus := standin.Start(t, standin.Config{Release: "2.6.20", Cloud: account})
	milvus.Define(7, &schemapb.CollectionSchema{Name: "docs"}).Partitions["_default"] = 8
	for token, taken := range map[string]bool{"": false, account.Token: true} {
		keys := store.Keys{Access: "a", Secret: "s", Token: token}
		cloud := Cloud{URL: milvus.CloudURL(), Cluster: "in01", APIKey: "api-key", Bucket: keys}
		file := CloudURL("https://storage.googleapis.com", "b", "0.parquet")
		if _, err := Zilliz(
			cloud,
			Target{Collection: "docs"},
		).start(t.Context(), "", []string{file}); (err == nil) != taken {
			t.Errorf("with the token %q: %v", token, err)
		}
	}
}

func TestCloudURL(t *testing.T) {
	for endpoint, want := range map[string]string{
		"https://s3.us-west-2.amazonaws.com":            "s3://b/in/0.parquet",
		"https://Storage.googleapis.com:443":            "gs://b/in/0.parquet",
		"https://oss-cn-hangzhou-internal.aliyuncs.com": "https://b.oss-cn-hangzhou.aliyuncs.com/in/0.parquet",
		"https://cos.ap-beijing.myqcloud.com":           "https://b.cos.ap-beijing.myqcloud.com/in/0.parquet",
	} {
		if got := CloudURL(endpoint, "b", "in/0.parquet"); got != want {
			t.Errorf("%s: got %s", endpoint, got)
		}
	}
}
