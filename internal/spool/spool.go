// Package spool keeps in the temporary folder what is too large for memory.
package spool

import (
	"bufio"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/ipc"
)

// File is a temporary file, which its owner ends with Discard.
type File struct{ *os.File }

// NewFile makes an empty file.
func NewFile() (*File, error) {
	f, err := os.CreateTemp("", "milvus-flight-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(f.Name()) // where an open file may lose its name, a killed server leaves nothing
	return &File{f}, nil
}

// Discard closes and removes the file.
func (f *File) Discard() {
	_ = f.Close()
	_ = os.Remove(f.Name())
}

// Records keeps copies of records, each under a label. The zero value is empty, and its owner ends it with Discard.
type Records struct {
	file    *File
	buffer  *bufio.Writer
	extents map[string][]extent
	count   int
	end     int64
}

type extent struct{ offset, size int64 }

// Add copies a record.
func (r *Records) Add(label string, rec arrow.Record) (err error) {
	if r.file == nil {
		if r.file, err = NewFile(); err != nil {
			return err
		}
		r.buffer, r.extents = bufio.NewWriterSize(r.file, 64<<10), map[string][]extent{}
	}
	writer := ipc.NewWriter(r.buffer, ipc.WithSchema(rec.Schema()))
	if err := writer.Write(rec); err != nil {
		return err
	}
	if err := r.buffer.Flush(); err != nil {
		return err
	}
	start := r.end
	r.end, err = r.file.Seek(0, io.SeekCurrent)
	r.extents[label], r.count = append(r.extents[label], extent{start, r.end - start}), r.count+1
	return err
}

// Size counts all records, and their bytes.
func (r *Records) Size() (records int, bytes int64) { return r.count, r.end }

// Labels lists those that have records, in order.
func (r *Records) Labels() []string { return slices.Sorted(maps.Keys(r.extents)) }

// Each visits the records of a label as they were added. They are the garbage collector's, so visit may keep them.
func (r *Records) Each(label string, visit func(rec arrow.Record, bytes int64) error) error {
	for _, e := range r.extents[label] {
		reader, err := ipc.NewReader(bufio.NewReader(io.NewSectionReader(r.file, e.offset, e.size)))
		if err != nil {
			return err
		}
		rec, err := reader.Read()
		if err != nil {
			return err
		}
		if err := visit(rec, e.size); err != nil {
			return err
		}
	}
	return nil
}

// Discard leaves it empty.
func (r *Records) Discard() {
	if r.file != nil {
		r.file.Discard()
	}
	*r = Records{}
}
