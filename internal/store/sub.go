package store

import (
	"context"
	"io"
	"path"
	"strings"
)

// Sub is a view of r whose root is the folder.
func Sub(r Reader, folder string) Reader {
	if folder == "" {
		return r
	}
	return sub{r, folder}
}

type sub struct {
	parent Reader
	folder string
}

// key does not clean the path, so that the parent sees any ".." and refuses it.
func (s sub) key(key string) string { return strings.TrimSuffix(s.folder+"/"+key, "/") }

func (s sub) URL(key string) string { return s.parent.URL(path.Join(s.folder, key)) }

func (s sub) List(ctx context.Context, folder string) ([]Object, error) {
	return s.ListCut(ctx, folder, nil)
}

func (s sub) ListCut(ctx context.Context, folder string, cuts []string) ([]Object, error) {
	objects, err := ListCut(ctx, s.parent, s.key(folder), cuts)
	for i := range objects {
		objects[i].Key = objects[i].Key[len(s.folder)+1:]
	}
	return objects, err
}

func (s sub) Size(ctx context.Context, key string) (int64, error) {
	return s.parent.Size(ctx, s.key(key))
}

func (s sub) Open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	return s.parent.Open(ctx, s.key(key), offset, length)
}
