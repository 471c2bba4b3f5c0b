// Package store is the little that we need of an object store, and its implementation on a folder.
//
// A key is a slash-separated path below the store's root. Errors name the object in full and carry a kind:
// NotFound for a missing object, Precondition for wrong settings, Unavailable where trying again may help.
package store

import (
	"context"
	"io"
	"io/fs"
	"strings"

	"milvusflight/internal/fault"
)

// Object is an entry of a listing.
type Object struct {
	Key  string
	Size int64
}

// Reader is the read-only side of a store.
type Reader interface {
	// List returns every object below a folder ("" for the root), at any depth and in no set order.
	// A missing folder is empty; a missing bucket or root folder is an error.
	List(ctx context.Context, folder string) ([]Object, error)
	// Size returns the size of an object.
	Size(ctx context.Context, key string) (int64, error)
	// Open reads length bytes, at least one, from offset. The reader ends early if the object does.
	Open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error)
	// URL names an object for people, and for services that reach the same storage.
	URL(key string) string
}

// Cutter is a Reader that lists a large folder sooner if it is told where to cut it.
type Cutter interface {
	// ListCut is List. The cuts are keys below the folder, in order, and need not be those of objects.
	ListCut(ctx context.Context, folder string, cuts []string) ([]Object, error)
}

// ListCut is that of a Cutter, or else List.
func ListCut(ctx context.Context, r Reader, folder string, cuts []string) ([]Object, error) {
	if cutter, ok := r.(Cutter); ok && len(cuts) > 0 {
		return cutter.ListCut(ctx, folder, cuts)
	}
	return r.List(ctx, folder)
}

// Store can also be written.
type Store interface {
	Reader
	// Put stores size bytes as an object, which appears whole or not at all.
	Put(ctx context.Context, key string, body io.ReaderAt, size int64) error
	// Remove deletes an object. A missing one is no error.
	Remove(ctx context.Context, key string) error
}

// Keys open a bucket. Short-lived ones come with a token.
type Keys struct{ Access, Secret, Token string }

// Keys implements KeySource.
func (k Keys) Keys() (Keys, error) { return k, nil }

// KeySource has keys, which may change, as those of a cloud's role do.
type KeySource interface {
	// Keys returns the current ones, which are empty if there are none.
	Keys() (Keys, error)
}

// CheckKey refuses a key that could lead out of its root.
func CheckKey(key string) error {
	if key != "" && (!fs.ValidPath(key) || key == "." || strings.ContainsAny(key, "\\\x00")) {
		return fault.Invalid.Errorf("%q is not a plain path below the storage root", key)
	}
	return nil
}

// ReadAt fills buf from offset with one request. An object that is too short gives io.ErrUnexpectedEOF.
func ReadAt(ctx context.Context, r Reader, key string, buf []byte, offset int64) error {
	if len(buf) == 0 {
		return nil
	}
	body, err := r.Open(ctx, key, offset, int64(len(buf)))
	if err != nil {
		return err
	}
	defer body.Close()
	if _, err = io.ReadFull(body, buf); err == io.EOF { //nolint:errorlint // ReadFull returns it bare
		return io.ErrUnexpectedEOF
	}
	return err
}
