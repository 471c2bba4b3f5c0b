package write

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"strings"

	"milvusflight/internal/bulk"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// Zilliz says how to reach Zilliz Cloud's import API. What is empty is worked out from the Milvus URI.
type Zilliz struct {
	APIURL, Cluster, Region string
}

// Importable reports whether Import can reach a path.
func (s *Service) Importable(path string) bool {
	_, err := s.config.Storage.keyOf(path)
	return err == nil
}

// Import imports the files that lie at a path in Milvus's storage, and waits. It leaves them there.
func (s *Service) Import(ctx context.Context, cmd protocol.Import, progress Progress) (protocol.Result, error) {
	key, err := s.config.Storage.keyOf(cmd.Path)
	if err != nil {
		return protocol.Result{}, err
	}
	coll, err := s.config.Catalog.Describe(ctx, cmd.Target)
	if err != nil {
		return protocol.Result{}, err
	}
	if err := s.Maker.checkPartition(ctx, coll, cmd.Partition); err != nil {
		return protocol.Result{}, err
	}
	im, err := s.imports.open(ctx, coll, cmd.APIKey) // before the server's keys look at any file
	if err != nil {
		return protocol.Result{}, err
	}
	found, err := bulk.Find(ctx, s.config.Storage.Store, key, cmd.Format, coll)
	if err != nil {
		return protocol.Result{}, err
	}
	if len(found.Keys) == 0 {
		return protocol.Result{Warnings: []string{cmd.Path + " holds no rows, so nothing was imported"}}, nil
	}
	files := make([]importFile, len(found.Keys))
	for i, key := range found.Keys {
		files[i] = importFile{key, cmd.Partition}
	}
	return im.run(ctx, files, found.Rows, progress)
}

type importCalls interface {
	bulk.Milvus
	Host() string
	Release(context.Context) (release.Release, error)
}

// imports chooses between Milvus's own import and Zilliz Cloud's.
type imports struct {
	milvus  importCalls
	storage *Storage
	zilliz  Zilliz
	loader  loader
}

// importer imports into one collection for a caller who may.
type importer struct {
	imports
	collection *schema.Collection
	target     bulk.Target
	cloud      bulk.API // nil unless this is Zilliz Cloud
	inDoubt    bool     // after run: Milvus may still be reading the files
}

// open refuses a caller without the privilege.
func (i imports) open(ctx context.Context, coll *schema.Collection, apiKey string) (*importer, error) {
	target := bulk.Target{Database: coll.Database, Collection: coll.Name}
	im := &importer{imports: i, collection: coll, target: target}
	cloud := i.cloudAddress()
	if cloud.URL == "" {
		return im, bulk.GRPC(i.milvus, target).Check(ctx)
	}
	if token := milvusrpc.Token(ctx); apiKey == "" && !strings.Contains(token, ":") {
		apiKey = token
	}
	switch {
	case apiKey == "":
		return nil, fault.Unauthenticated.Errorf(`an import into Zilliz Cloud needs an API key: ` +
			`give it as "api_key" (in Spark, zillizcloud.apiKey) or as the token`)
	case cloud.Cluster == "":
		return nil, fault.Precondition.Errorf(
			"an import into Zilliz Cloud needs the cluster's ID (in Spark, zillizcloud.instanceID)")
	case i.storage.Bucket == "":
		return nil, fault.Precondition.Errorf(
			"Zilliz Cloud imports only from a bucket, and this server's storage is a folder")
	}
	cloud.APIKey, cloud.Bucket = apiKey, i.storage.keys()
	im.cloud = bulk.Zilliz(cloud, target)
	return im, im.cloud.Check(ctx)
}

// cloudAddress has no URL unless this Milvus is Zilliz Cloud's.
func (i imports) cloudAddress() bulk.Cloud {
	cloud := bulk.CloudOfHost(i.milvus.Host())
	cloud.URL, cloud.Cluster = cmp.Or(i.zilliz.APIURL, cloud.URL), cmp.Or(i.zilliz.Cluster, cloud.Cluster)
	namedOutright := cloud.Cluster != "" && i.zilliz.Region != "" // Milvus is reached by a name of the user's own
	if cloud.URL == "" && namedOutright {
		cloud.URL = bulk.APIOfRegion(i.zilliz.Region)
	}
	return cloud
}

func (im *importer) api(ctx context.Context) (bulk.API, error) {
	if im.cloud != nil {
		return im.cloud, nil
	}
	milvus, err := im.milvus.Release(ctx)
	if err != nil {
		return nil, err
	}
	if milvus.Has(release.RESTImport) {
		if answers, err := bulk.HasREST(ctx, im.milvus, im.target); answers || err != nil {
			return bulk.REST(im.milvus, im.target), err
		}
	}
	return bulk.GRPC(im.milvus, im.target), nil
}

// importFile is a key of the store, and the partition that its rows go to or "".
type importFile struct{ key, partition string }

// fileOf names a file as the API takes it: by URL in the cloud, by key in a bucket, and by its whole path on disk.
func (im *importer) fileOf(key string) (file bulk.File, err error) {
	file = bulk.File{Path: key, URL: im.storage.Store.URL(key)}
	switch {
	case im.cloud != nil:
		file.Path = bulk.CloudURL(im.storage.Endpoint, im.storage.Bucket, key)
	case im.storage.Bucket == "":
		file.Path, err = filepath.Abs(file.URL)
	}
	return file, err
}

// run holds Milvus to the count of rows, unless that is -1.
func (im *importer) run(
	ctx context.Context,
	found []importFile,
	rows int64,
	progress Progress,
) (protocol.Result, error) {
	api, err := im.api(ctx)
	if err != nil {
		return protocol.Result{}, err
	}
	files := make([]bulk.File, len(found))
	for i, f := range found {
		if files[i], err = im.fileOf(f.key); err != nil {
			return protocol.Result{}, err
		}
		files[i].Partition = f.partition
	}
	serve := im.loader.beforeImport(ctx, im.collection)
	outcome, err := bulk.Run(ctx, api, files, progress)
	if im.inDoubt = outcome.InDoubt; err != nil {
		return protocol.Result{}, err
	}
	name := im.collection.Name
	if rows >= 0 && outcome.Rows != rows {
		return protocol.Result{}, fault.DataLoss.Errorf(
			"Milvus imported %d rows into collection %q from files that hold %d", outcome.Rows, name, rows)
	}
	result := protocol.Result{Rows: outcome.Rows, Files: outcome.Files}
	if err := serve(outcome.Rows); err != nil {
		warning := fmt.Sprintf("searches may not see the imported rows until collection %q is loaded again: %v",
			name, err)
		result.Warnings = []string{warning}
	}
	return result, nil
}
