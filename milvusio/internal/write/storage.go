package write

import (
	"context"
	"path"
	"path/filepath"
	"strings"

	"milvusflight/internal/bulk"
	"milvusflight/internal/fault"
	"milvusflight/internal/job"
	"milvusflight/internal/store"
)

var errImportNeedsStorage = fault.Precondition.Errorf(`a bulk import needs Milvus's storage, and this server has ` +
	`none: give it with --storage (in Spark, milvus.bucket and milvus.storage.*), or use mode "insert"`)

// Storage is where Milvus keeps its files.
type Storage struct {
	Store  store.Store // the whole bucket, or the folder of Milvus's local storage
	Bucket string      // empty for a folder
	Root   string      // Milvus's root path in the bucket; empty for a folder

	// Zilliz Cloud is given these to fetch import files itself.
	Endpoint, AccessKey, SecretKey string
	Role                           store.KeySource // stands in for empty keys; may be nil
}

func (s *Storage) keys() store.KeySource {
	if s.AccessKey == "" && s.Role != nil {
		return s.Role
	}
	return store.Keys{Access: s.AccessKey, Secret: s.SecretKey}
}

// keyOf turns the path of files to import into a key of the store. s may be nil.
func (s *Storage) keyOf(location string) (string, error) {
	if s == nil {
		return "", errImportNeedsStorage
	}
	prefixes, err := s.prefixes()
	if err != nil {
		return "", err
	}
	staging := path.Join(s.Root, job.Folders) + "/"
	for _, prefix := range prefixes {
		key, below := strings.CutPrefix(location, prefix)
		key = strings.TrimRight(key, "/")
		if plain := key != "" && store.CheckKey(key) == nil; !below || !plain {
			continue
		}
		if strings.HasPrefix(staging, key+"/") || strings.HasPrefix(key, staging) {
			return "", fault.Invalid.Errorf("%q is Milvus's root path, or holds the files of other jobs: "+
				"name the folder that has your files", location)
		}
		return key, nil
	}
	return "", fault.Invalid.Errorf(`%.500q is not a plain path below %s, so Milvus cannot import it: `+
		`write the files there, or read them and write the rows with mode "import"`, location, prefixes[0])
}

// prefixes lists the ways to write the top of the store, the usual one first.
func (s *Storage) prefixes() ([]string, error) {
	if s.Bucket != "" {
		top := "://" + s.Bucket + "/"
		return []string{"s3" + top, "s3a" + top, "s3n" + top, bulk.CloudURL(s.Endpoint, s.Bucket, "")}, nil
	}
	folder, err := filepath.Abs(s.Store.URL(""))
	folder = strings.TrimSuffix(filepath.ToSlash(folder), "/") + "/"
	return []string{folder, "file://" + folder, "file:" + folder}, err
}

func (s *Storage) remove(ctx context.Context, objects []store.Object) error {
	for _, o := range objects {
		if err := s.Store.Remove(ctx, o.Key); err != nil {
			return err
		}
	}
	return nil
}
