package main

import (
	"cmp"
	"math"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/spf13/pflag"

	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/pool"
	"milvusflight/internal/store"
	"milvusflight/internal/store/s3"
	"milvusflight/milvusio"
)

// stockKey is both keys of the MinIO that comes with Milvus.
const stockKey = "minioadmin"

// connection is the flags that say where Milvus and its storage are.
type connection struct {
	milvusURI   string
	restURI     string
	milvusTLS   clientTLS
	storage     string
	s3          s3.Config
	backups     string
	zilliz      milvusio.Zilliz
	memoryLimit byteSize

	milvusRetry, storageRetry func() // for metrics; may be nil
}

func (c *connection) addFlags(f *pflag.FlagSet) {
	f.StringVar(&c.milvusURI, "milvus-uri", "http://localhost:19530",
		"Milvus's address; https:// turns TLS on, and a path names the database")
	f.StringVar(&c.restURI, "milvus-rest-uri", "", "the address of Milvus's REST API, if it has a port of its own")
	f.StringVar(&c.milvusTLS.ca, "milvus-tls-ca", "", "PEM `file` of the certificates to trust for Milvus")
	f.StringVar(&c.milvusTLS.cert, "milvus-tls-cert", "",
		"PEM `file` of a client certificate, for mutual TLS to Milvus")
	f.StringVar(&c.milvusTLS.key, "milvus-tls-key", "", "PEM `file` of that certificate's key")
	f.StringVar(&c.milvusTLS.serverName, "milvus-tls-server-name", "",
		"the name to expect in Milvus's certificate, if not the host dialled")
	f.StringVar(&c.storage, "storage", "s3://a-bucket/files",
		"Milvus's bucket and root path; the folder of its local storage; or none")
	c.addS3Flags(f)
	f.StringVar(&c.backups, "backups", "", "the folder or s3:// URL that holds milvus-backup folders")
	f.StringVar(&c.zilliz.APIURL, "zilliz-api-url", "", "Zilliz Cloud's API, if not the one that --milvus-uri implies")
	f.StringVar(&c.zilliz.Cluster, "zilliz-cluster", "",
		"the Zilliz Cloud cluster ID, if --milvus-uri does not give it")
	f.StringVar(&c.zilliz.Region, "zilliz-region", "", "the Zilliz Cloud region, if --milvus-uri does not give it")
	c.memoryLimit = 1 << 30
	f.Var(&c.memoryLimit, "memory-limit", "budget for data in flight, over all streams; work past it waits")
}

func (c *connection) addS3Flags(f *pflag.FlagSet) {
	f.StringVar(&c.s3.Endpoint, "storage-endpoint", "http://localhost:9000", "the S3 service")
	f.StringVar(&c.s3.Region, "storage-region", "", "the bucket's region; if empty, the service is asked")
	f.StringVar(&c.s3.Addressing, "storage-addressing", "auto", "how the bucket goes into a URL: auto, path or virtual")
	f.StringVar(&c.s3.AccessKey, "storage-access-key", "", "S3 access key (default: that of a stock Milvus)")
	f.StringVar(&c.s3.SecretKey, "storage-secret-key", "", "S3 secret key (default: that of a stock Milvus)")
	f.BoolVar(&c.s3.IAM, "storage-iam", false, "use AWS's credential chain instead of keys")
}

// openCluster is a Cluster and what it was built from.
type openCluster struct {
	*milvusio.Cluster
	rpc   *milvusrpc.Client
	alloc memory.Allocator
}

func (o *openCluster) close() { _ = o.rpc.Close() }

// open checks the flags and makes no call, so it succeeds while Milvus is down. The caller closes the result.
func (c *connection) open() (*openCluster, error) {
	limit := int64(c.memoryLimit)
	config := milvusio.Config{
		Zilliz:           c.zilliz,
		Allocator:        pool.New(int(min(limit/4, 64<<20))),
		DeleteCacheBytes: limit / 8,
		AheadBytes:       limit / 4,
	}
	var err error
	if c.storage != "none" {
		if config.Storage, err = c.openStorage("--storage", c.storage); err != nil {
			return nil, err
		}
	}
	if c.backups != "" {
		backups, err := c.openStorage("--backups", c.backups)
		if err != nil {
			return nil, err
		}
		config.Backups = store.Sub(backups.Store, backups.Root)
	}
	tlsConfig, err := c.milvusTLS.load()
	if err != nil {
		return nil, usagef("TLS to Milvus: %w", err)
	}
	milvus := milvusrpc.Config{URI: withScheme(c.milvusURI, false), TLS: tlsConfig, OnRetry: c.milvusRetry}
	if c.restURI != "" {
		milvus.RESTURI = withScheme(c.restURI, tlsConfig != nil || strings.HasPrefix(c.milvusURI, "https://"))
	}
	if config.Milvus, err = milvusrpc.Dial(milvus); err != nil {
		return nil, usageError{err}
	}
	// The collector would otherwise let garbage grow to the size of the pooled buffers, which cost it nothing to scan.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(30)
	}
	if debug.SetMemoryLimit(-1) == math.MaxInt64 {
		debug.SetMemoryLimit(limit + limit/4 + 48<<20)
	}
	return &openCluster{Cluster: milvusio.New(config), rpc: config.Milvus, alloc: config.Allocator}, nil
}

func withScheme(address string, secure bool) string {
	switch {
	case strings.Contains(address, "://"):
		return address
	case secure:
		return "https://" + address
	}
	return "http://" + address
}

func (c *connection) openStorage(argument, location string) (*milvusio.Storage, error) {
	scheme, path, isURL := strings.Cut(location, "://")
	if !isURL {
		scheme, path = "file", location
	}
	switch strings.ToLower(scheme) {
	case "file":
		folder, err := filepath.Abs(path)
		if err != nil || path == "" {
			return nil, usagef("%s needs a folder or an s3:// URL", argument)
		}
		return &milvusio.Storage{Store: store.Folder(folder)}, nil
	case "s3", "s3a":
		name, root, _ := strings.Cut(path, "/")
		root = strings.Trim(root, "/")
		if name == "" || strings.ContainsAny(name, "@:") || store.CheckKey(root) != nil {
			return nil, usagef("%s must look like s3://BUCKET/ROOT", argument)
		}
		return c.openBucket(name, root)
	}
	return nil, usagef("%s takes a folder or an s3:// URL, not %s://", argument, scheme)
}

func (c *connection) openBucket(name, root string) (*milvusio.Storage, error) {
	config := c.s3
	config.Endpoint = withScheme(config.Endpoint, false)
	if !config.IAM {
		config.AccessKey, config.SecretKey = cmp.Or(config.AccessKey, stockKey), cmp.Or(config.SecretKey, stockKey)
	}
	bucket, err := s3.New(config, name)
	if err != nil {
		return nil, usageError{err}
	}
	return &milvusio.Storage{
		Store:  store.WithRetries(bucket, store.Retries{Attempts: 7, OnRetry: c.storageRetry}),
		Bucket: name, Root: root,
		Endpoint: config.Endpoint, AccessKey: config.AccessKey, SecretKey: config.SecretKey,
		Role: bucket.(store.KeySource),
	}, nil
}
