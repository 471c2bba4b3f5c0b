package bulk

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/parquetfile"
	"milvusflight/internal/spool"
	"milvusflight/internal/store"
)

// FileBytes is the size at which a staged file ends: about one segment, and well within Milvus 2.3's time for a task.
const FileBytes = 256 << 20

var stagedName = regexp.MustCompile(`^[A-Z2-7]{26,52}-[0-9]{1,9}\.parquet$`)

const partitionMark = "@"

// Staged reads what a Stager said of a file, and reports whether one could have. The name then holds no path.
func Staged(file string) (name, partition string, ok bool) {
	name, partition, _ = strings.Cut(file, partitionMark)
	return name, partition, stagedName.MatchString(name)
}

// Stager writes one stream's batches into a folder as Parquet. A file grows in the temporary folder, not in memory.
type Stager struct {
	ctx       context.Context
	store     store.Store
	folder    string
	fileBytes int64
	stream    string // so that two attempts at one task never share a name

	spool  *spool.File // nil between files
	writer *parquetfile.Writer
	files  []string // each as Staged reads it
	rows   int64

	partition string        // of the file that grows
	held      spool.Records // by partition
}

// NewStager returns a Stager, which the caller ends with Finish.
func NewStager(ctx context.Context, s store.Store, folder string, fileBytes int64) *Stager {
	return &Stager{ctx: ctx, store: s, folder: folder, fileBytes: fileBytes, stream: rand.Text()}
}

// Send writes the batch as one row group. The rows of a named partition wait on disk for more of theirs.
func (s *Stager) Send(b *convert.Batch, partition string) error {
	rec := b.ImportRecord(memory.DefaultAllocator)
	defer rec.Release()
	if partition != "" {
		return s.hold(rec, partition)
	}
	return s.stage(rec)
}

func (s *Stager) stage(rec arrow.Record) error {
	size, err := s.spoolRecord(rec)
	if err != nil {
		return spoolError(err)
	}
	if s.rows += rec.NumRows(); size < s.fileBytes {
		return s.ctx.Err()
	}
	return s.upload()
}

func spoolError(err error) error {
	return fault.Precondition.Errorf("cannot write an import file in the server's temporary folder (TMPDIR): %w", err)
}

func (s *Stager) spoolRecord(rec arrow.Record) (size int64, err error) {
	if s.spool == nil {
		if s.spool, err = spool.NewFile(); err != nil {
			return 0, err
		}
		s.writer, err = parquetfile.NewWriter(s.spool, rec.Schema(), memory.DefaultAllocator, parquetfile.Options{})
		if err != nil {
			return 0, err
		}
	}
	if err := s.writer.Write(rec); err != nil {
		return 0, err
	}
	return s.writer.Size(), s.writer.EndRowGroup()
}

// upload ends the file that grows, if there is one.
func (s *Stager) upload() error {
	if s.spool == nil {
		return nil
	}
	defer s.dropSpool()
	if err := s.writer.Close(); err != nil {
		return spoolError(err)
	}
	size, err := s.spool.Seek(0, io.SeekCurrent)
	if err != nil {
		return spoolError(err)
	}
	name := fmt.Sprintf("%s-%d.parquet", s.stream, len(s.files))
	s.files = append(s.files, strings.TrimSuffix(name+partitionMark+s.partition, partitionMark))
	return s.store.Put(s.ctx, s.folder+"/"+name, s.spool, size)
}

func (s *Stager) dropSpool() {
	if s.writer != nil {
		s.writer.Discard()
		s.writer = nil
	}
	if s.spool != nil {
		s.spool.Discard()
		s.spool = nil
	}
}

// Finish stores the last file and returns the names of all. Given a cause, or if that fails, it removes them instead.
func (s *Stager) Finish(cause error) (files []string, rows int64, err error) {
	if err = cause; err == nil {
		err = s.stageHeld()
	}
	s.held.Discard()
	s.dropSpool()
	if err == nil {
		return s.files, s.rows, nil
	}
	for _, file := range s.files {
		name, _, _ := Staged(file)
		_ = s.store.Remove(context.WithoutCancel(s.ctx), s.folder+"/"+name) // the end of the job sweeps the folder too
	}
	return nil, 0, err
}
