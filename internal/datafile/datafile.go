// Package datafile reads the files that load takes as Arrow records: Parquet, Arrow IPC, and JSON as lines, as an
// array or as {"rows": [...]}. It tells them apart by their content.
package datafile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/fault"
)

// Batch is some rows of a file. It lasts for the call that it is given to, and needs no release.
type Batch struct {
	arrow.Record
	lines []int // of each row, in a text file
}

// Line returns the line on which a row of the batch begins, or 0 in a file that has no lines.
func (b Batch) Line(row int) int {
	if row < 0 || row >= len(b.lines) {
		return 0
	}
	return b.lines[row]
}

// A format reads one kind of file.
type format interface {
	schema(source) (*arrow.Schema, error)
	read(source, *arrow.Schema, func(Batch) error) error
}

// source is an open file.
type source = *io.SectionReader

// File is a file to load. It is open only while it is read.
type File struct {
	Path   string
	Size   int64
	Schema *arrow.Schema

	format format
}

// Set is the files of one load.
type Set struct {
	Files []*File
	Gap   string // where a JSON row first lacks a value, so that its field had to be nullable; or ""
}

// Open looks at files, and at those in folders. JSON is read whole, to find its keys and any fault in its syntax.
func Open(ctx context.Context, paths []string, target Target) (*Set, error) {
	set, text := &Set{}, newJSONFormat(target)
	for _, path := range paths {
		files, err := find(path)
		if err != nil {
			return nil, err
		}
		set.Files = append(set.Files, files...)
	}
	for _, f := range set.Files {
		if err := f.with(ctx, nil, func(in source) (err error) {
			if f.format, err = detect(in, text); f.format == format(text) {
				return text.survey(in, f.Path)
			}
			return err
		}); err != nil {
			return nil, err
		}
	}
	set.Gap = text.settle()
	for _, f := range set.Files {
		if err := f.with(ctx, nil, func(in source) (err error) {
			f.Schema, err = f.format.schema(in)
			return err
		}); err != nil {
			return nil, err
		}
	}
	return set, nil
}

// find takes a folder as Spark writes one: its files, but for those that Hadoop hides.
func find(path string) (files []*File, err error) {
	paths := []string{path}
	if entries, err := os.ReadDir(path); err == nil {
		paths = nil
		for _, entry := range entries {
			if name := entry.Name(); !strings.HasPrefix(name, "_") && !strings.HasPrefix(name, ".") {
				paths = append(paths, filepath.Join(path, name))
			}
		}
		if paths == nil {
			return nil, fault.NotFound.Errorf("folder %s holds no files", path)
		}
	}
	for _, path := range paths {
		switch info, err := os.Stat(path); {
		case err != nil:
			return nil, fault.NotFound.Errorf("cannot read %s: %w", path, errors.Unwrap(err))
		case info.IsDir():
			return nil, fault.Invalid.Errorf("%s is a folder within a folder, whose name may hold a column that its "+
				"files lack: name it by itself, or write the files without partitionBy", path)
		case !info.Mode().IsRegular():
			return nil, fault.Invalid.Errorf(
				"%s is not a plain file, and load reads a file more than once: save it first", path)
		default:
			files = append(files, &File{Path: path, Size: info.Size()})
		}
	}
	return files, nil
}

var archives = map[string]string{
	"\x1f\x8b":         "gzip",
	"PK\x03\x04":       "zip",
	"\x28\xb5\x2f\xfd": "zstd",
	"BZh":              "bzip2",
	"\xfd7zXZ":         "xz",
}

func detect(in source, text format) (format, error) {
	head := make([]byte, min(in.Size(), 8))
	if _, err := io.ReadFull(io.NewSectionReader(in, 0, in.Size()), head); err != nil {
		return nil, err
	}
	for magic, name := range archives {
		if bytes.HasPrefix(head, []byte(magic)) {
			return nil, fmt.Errorf("it is packed with %s: unpack it first", name)
		}
	}
	switch {
	case bytes.HasPrefix(head, []byte("PAR1")):
		return parquetFormat{}, nil
	case bytes.HasPrefix(head, []byte("ARROW1")):
		return ipcFile{}, nil
	case bytes.HasPrefix(head, []byte(continuation)):
		return ipcStream{}, nil
	}
	return text, nil
}

// Read gives visit the file's rows, and returns visit's error as it is.
// progress hears of the bytes read, and may be nil.
func (f *File) Read(ctx context.Context, progress func(bytes int64), visit func(Batch) error) error {
	var refused error
	err := f.with(ctx, progress, func(in source) error {
		return f.format.read(in, f.Schema, func(b Batch) error {
			refused = visit(b)
			return refused
		})
	})
	if refused != nil {
		return refused
	}
	return err
}

// with opens the file for work, and names it in any error.
func (f *File) with(ctx context.Context, progress func(int64), work func(source) error) error {
	file, err := os.Open(f.Path)
	if err != nil {
		return err
	}
	defer file.Close()
	err = func() (err error) {
		defer fault.Invalid.Recover(&err, "the file is damaged") // Arrow's readers panic on bad bytes
		return work(io.NewSectionReader(watched{ctx, file, progress}, 0, f.Size))
	}()
	var at *lineError
	switch {
	case err == nil, ctx.Err() != nil:
		return ctx.Err()
	case errors.As(err, &at):
		return fault.Invalid.Errorf("%s, %w", f.Path, err)
	}
	return fault.Invalid.Errorf("%s: %w", f.Path, err)
}

// watched is a file that reports its reads, and stops when its context does.
type watched struct {
	ctx      context.Context
	file     *os.File
	progress func(int64)
}

func (w watched) ReadAt(p []byte, offset int64) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := w.file.ReadAt(p, offset)
	if w.progress != nil {
		w.progress(int64(n))
	}
	return n, err
}
