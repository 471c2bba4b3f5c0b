package export

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"
)

// File is written under a hidden name, and takes its own only when it is whole.
type File struct {
	*os.File
	final   string
	replace bool

	unsynced int
	syncing  errgroup.Group
}

// syncBytes is how much is written before the disk is set to work on it, so that little is left to wait for at the end.
const syncBytes = 16 << 20

func (f *File) Write(p []byte) (int, error) {
	if f.unsynced += len(p); f.unsynced >= syncBytes && f.syncing.TryGo(f.Sync) {
		f.unsynced = 0
	}
	n, err := f.File.Write(p)
	if err != nil {
		err = cannotWrite(f.final, err)
	}
	return n, err
}

// cannotWrite names the user's file in place of the hidden one.
func cannotWrite(name string, err error) error {
	return fmt.Errorf("cannot write %s: %w", name, cmp.Or(errors.Unwrap(err), err))
}

// Create starts a file. Without replace it refuses a name that is taken. The caller defers Discard.
func Create(name string, replace bool) (*File, error) {
	f := &File{final: name, replace: replace}
	f.syncing.SetLimit(1)
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a plain file", name)
	}
	if err := f.checkFree(); err != nil {
		return nil, err
	}
	var err error
	partial := filepath.Join(filepath.Dir(name), ".milvus-flight-"+rand.Text()[:10]+".partial")
	if f.File, err = os.OpenFile(partial, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666); err != nil {
		return nil, cannotWrite(name, err)
	}
	return f, nil
}

func (f *File) checkFree() error {
	if _, err := os.Lstat(f.final); err == nil && !f.replace {
		return fmt.Errorf("%s exists: give --force to replace it", f.final)
	}
	return nil
}

// Publish gives the file its name, and returns its size.
func (f *File) Publish() (int64, error) {
	info, err := f.Stat()
	if err := errors.Join(err, f.syncing.Wait(), f.Sync(), f.Close()); err != nil {
		return 0, err
	}
	// Unlike a rename, a link fails if the name was taken meanwhile. Not every file system has links.
	if !f.replace && os.Link(f.Name(), f.final) == nil {
		return info.Size(), nil
	}
	if err := f.checkFree(); err != nil {
		return 0, err
	}
	return info.Size(), os.Rename(f.Name(), f.final)
}

// Discard removes the hidden name. A published file stays.
func (f *File) Discard() {
	_ = f.Close()
	_ = os.Remove(f.Name())
}
