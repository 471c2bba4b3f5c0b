// Package s3 is a store on an S3 bucket. MinIO's types and error codes stop here.
package s3

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"milvusflight/internal/fault"
	"milvusflight/internal/store"
)

// Config says how to reach an S3 service.
type Config struct {
	Endpoint   string // with http:// or https://
	Region     string // empty asks the service
	Addressing string // auto, path or virtual
	AccessKey  string
	SecretKey  string
	IAM        bool // use the cloud's credential chain instead of the keys

	Stall time.Duration // how long a request may go without a byte; 0 for a default
}

type bucket struct {
	core   minio.Core
	name   string
	config Config
	creds  *credentials.Credentials
}

func isEndpoint(u *url.URL) bool {
	isHTTP := u.Scheme == "http" || u.Scheme == "https"
	onlyHost := u.User == nil && strings.Trim(u.Path, "/") == ""
	return isHTTP && u.Host != "" && onlyHost
}

// New returns the store of a whole bucket. It makes no request, and does not retry: see store.WithRetries.
// It is also a store.KeySource.
func New(c Config, name string) (store.Store, error) {
	u, err := url.Parse(c.Endpoint)
	if err != nil || !isEndpoint(u) {
		return nil, fault.Invalid.Errorf("the storage endpoint must look like http://HOST:PORT or https://HOST")
	}
	lookup, ok := map[string]minio.BucketLookupType{
		"":        minio.BucketLookupAuto,
		"auto":    minio.BucketLookupAuto,
		"path":    minio.BucketLookupPath,
		"virtual": minio.BucketLookupDNS,
	}[c.Addressing]
	if !ok {
		return nil, fault.Invalid.Errorf("storage addressing must be auto, path or virtual, not %q", c.Addressing)
	}
	secure := u.Scheme == "https"
	transport, err := minio.DefaultTransport(secure)
	if err != nil {
		return nil, err
	}
	transport.MaxIdleConnsPerHost, transport.IdleConnTimeout = 128, 10*time.Second // before S3 would close them
	creds := credentials.NewStaticV4(c.AccessKey, c.SecretKey, "")
	if c.IAM {
		creds = credentials.NewChainCredentials([]credentials.Provider{
			&credentials.EnvAWS{}, &credentials.FileAWSCredentials{}, &credentials.IAM{},
		})
	}
	core, err := minio.NewCore(u.Host, &minio.Options{
		Creds: creds, Secure: secure, Region: c.Region, BucketLookup: lookup,
		Transport: watched(transport, cmp.Or(c.Stall, defaultStall)), MaxRetries: 1,
	})
	if err != nil {
		return nil, fault.Invalid.Errorf("storage endpoint %s: %w", c.Endpoint, err)
	}
	return &bucket{core: *core, name: name, config: c, creds: creds}, nil
}

func (b *bucket) URL(key string) string { return "s3://" + b.name + "/" + key }

// Keys implements store.KeySource.
func (b *bucket) Keys() (store.Keys, error) {
	now, err := b.core.GetCreds()
	return store.Keys{Access: now.AccessKeyID, Secret: now.SecretAccessKey, Token: now.SessionToken}, err
}

func (b *bucket) Size(ctx context.Context, key string) (int64, error) {
	if err := store.CheckKey(key); err != nil {
		return 0, err
	}
	info, err := b.core.StatObject(ctx, b.name, key, minio.StatObjectOptions{})
	return info.Size, b.explain(ctx, key, err)
}

func (b *bucket) Open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	var options minio.GetObjectOptions
	if err := errors.Join(store.CheckKey(key), options.SetRange(offset, offset+length-1)); err != nil {
		return nil, err
	}
	stream, _, header, err := b.core.GetObject(ctx, b.name, key, options)
	if minio.ToErrorResponse(err).Code == minio.InvalidRange {
		return http.NoBody, nil
	}
	if err != nil {
		return nil, b.explain(ctx, key, err)
	}
	if offset > 0 && header.Get("Content-Range") == "" {
		_ = stream.Close()
		return nil, fault.Precondition.Errorf("storage at %s ignored the byte range asked of %s",
			b.config.Endpoint, b.URL(key))
	}
	return &body{ReadCloser: stream, ctx: ctx, bucket: b, key: key}, nil
}

type body struct {
	io.ReadCloser
	ctx    context.Context
	bucket *bucket
	key    string
}

func (r *body) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if err == io.EOF {
		return n, err
	}
	return n, r.bucket.explain(r.ctx, r.key, err)
}

func (b *bucket) Put(ctx context.Context, key string, body io.ReaderAt, size int64) error {
	if err := store.CheckKey(key); err != nil {
		return err
	}
	content := io.NewSectionReader(body, 0, size)
	_, err := b.core.Client.PutObject(ctx, b.name, key, content, size, minio.PutObjectOptions{})
	return b.explain(ctx, key, err)
}

func (b *bucket) Remove(ctx context.Context, key string) error {
	if err := store.CheckKey(key); err != nil {
		return err
	}
	err := b.explain(ctx, key, b.core.RemoveObject(ctx, b.name, key, minio.RemoveObjectOptions{}))
	if fault.Is(err, fault.NotFound) {
		return nil
	}
	return err
}
