package s3

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"

	"milvusflight/internal/store"
)

const keysBeyond = 32

var errUnordered = errors.New("the listing is not in the order of its keys")

func (b *bucket) List(ctx context.Context, folder string) ([]store.Object, error) {
	if err := store.CheckKey(folder); err != nil {
		return nil, err
	}
	return b.listBetween(ctx, folder, "", "")
}

// ListCut lists the stretches between cuts side by side, since each page must wait for the one before it.
// Not every service can start at a key, or keeps keys in order. Then it lists the folder whole.
func (b *bucket) ListCut(ctx context.Context, folder string, cuts []string) ([]store.Object, error) {
	if err := store.CheckKey(folder); err != nil {
		return nil, err
	}
	ends := slices.Concat([]string{""}, cuts, []string{""})
	stretches := make([][]store.Object, len(cuts)+1)
	group, together := errgroup.WithContext(ctx)
	for i := range stretches {
		group.Go(func() (err error) {
			stretches[i], err = b.listBetween(together, folder, ends[i], ends[i+1])
			return err
		})
	}
	if group.Wait() != nil {
		return b.List(ctx, folder)
	}
	return slices.Concat(stretches...), nil
}

// listBetween lists the keys below a folder that come after one, up to and including another. An empty end is open.
func (b *bucket) listBetween(ctx context.Context, folder, after, through string) (objects []store.Object, err error) {
	if folder != "" {
		folder += "/"
	}
	options := minio.ListObjectsOptions{Prefix: folder, Recursive: true, FetchOwner: new(false)}
	if after != "" {
		options.StartAfter = folder + after
	}
	whole, previous := after == "" && through == "", options.StartAfter
	beyond := 0
	for o := range b.core.ListObjectsIter(ctx, b.name, options) {
		switch {
		case o.Err != nil:
			return nil, b.explain(ctx, folder, o.Err)
		case !whole && o.Key <= previous:
			return nil, errUnordered
		case through != "" && o.Key > folder+through:
			// A few more keys show whether they come in order, and so whether this one really ends the stretch.
			if beyond++; beyond == keysBeyond {
				return objects, nil
			}
		case !strings.HasSuffix(o.Key, "/"):
			objects = append(objects, store.Object{Key: o.Key, Size: o.Size})
		}
		previous = o.Key
	}
	return objects, ctx.Err() // a cancelled listing just ends
}
