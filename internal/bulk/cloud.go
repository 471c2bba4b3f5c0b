package bulk

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/store"
)

// Cloud says how to reach Zilliz Cloud's import API, and how that reaches the user's bucket.
type Cloud struct {
	URL, Cluster, APIKey string
	Bucket               store.KeySource // asked for each import, since short-lived ones change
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
		secrets: c.secrets,
		post: func(ctx context.Context, path string, request, data any) error {
			address := strings.TrimSuffix(c.URL, "/") + path
			return milvusrpc.PostJSON(ctx, cloudClient, address, milvusrpc.Bearer(c.APIKey), request, data)
		},
	}
	r.check = func(ctx context.Context) error {
		if _, err := c.secrets(); err != nil {
			return err
		}
		var jobs any
		return r.call(ctx, "list", map[string]any{"pageSize": 1}, &jobs)
	}
	return r
}

func (c Cloud) secrets() (map[string]any, error) {
	keys, err := c.Bucket.Keys()
	if err != nil {
		return nil, err
	}
	if keys.Access == "" || keys.Secret == "" {
		return nil, fault.Precondition.Errorf(
			"Zilliz Cloud fetches the files itself, and there are no keys to give it: " +
				"add --storage-access-key and --storage-secret-key (in Spark, milvus.storage.user and .password)",
		)
	}
	secrets := map[string]any{"accessKey": keys.Access, "secretKey": keys.Secret}
	if keys.Token != "" {
		secrets["token"] = keys.Token
	}
	return secrets, nil
}

// CloudURL names an object as Zilliz Cloud wants it, which depends on whose storage the endpoint is.
func CloudURL(endpoint, bucket, key string) string {
	var host string
	if u, err := url.Parse(endpoint); err == nil {
		host = strings.ToLower(u.Hostname())
	}
	switch {
	case host == "storage.googleapis.com":
		return "gs://" + bucket + "/" + key
	case strings.HasSuffix(host, ".aliyuncs.com"), strings.HasSuffix(host, ".myqcloud.com"):
		host = strings.Replace(host, "-internal.", ".", 1)
		return "https://" + bucket + "." + host + "/" + key
	}
	return "s3://" + bucket + "/" + key
}
