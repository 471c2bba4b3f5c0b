package bulk

import (
	"bufio"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"regexp"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/store"
)

// FileBytes is the size at which a staged file ends: about one segment, and well within Milvus 2.3's time for a task.
const FileBytes = 256 << 20

var stagedName = regexp.MustCompile(`^[A-Z2-7]{26,52}-[0-9]{1,9}\.parquet$`)

// IsStagedName reports whether a Stager could have given a file this name. Such a name holds no path.
func IsStagedName(name string) bool { return stagedName.MatchString(name) }

// Stager writes one stream's batches into a folder as Parquet. A file grows in the temporary folder, not in memory.
type Stager struct {
	ctx       context.Context
	store     store.Store
	folder    string
	fileBytes int64
	stream    string // so that two attempts at one task never share a name

	spool  *os.File // nil between files
	buffer *bufio.Writer
	writer *pqarrow.FileWriter
	files  []string
	rows   int64
}

// NewStager returns a Stager, which the caller ends with Finish.
func NewStager(ctx context.Context, s store.Store, folder string, fileBytes int64) *Stager {
	return &Stager{ctx: ctx, store: s, folder: folder, fileBytes: fileBytes, stream: rand.Text()}
}

// Send writes the batch as one row group.
func (s *Stager) Send(b *convert.Batch) error {
	// Arrow's Parquet writer does not give back all it takes, so its memory is left to the garbage collector.
	rec := b.ImportRecord(memory.DefaultAllocator)
	defer rec.Release()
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
	defer fault.Precondition.Recover(&err, "writing Parquet") // the library panics when a write fails
	if s.spool == nil {
		if s.spool, err = os.CreateTemp("", "milvus-flight-import-"); err != nil {
			return 0, err
		}
		_ = os.Remove(s.spool.Name()) // where an open file may lose its name, a killed server leaves nothing
		s.buffer = bufio.NewWriterSize(s.spool, 256<<10)
		plain := parquet.NewWriterProperties(parquet.WithDictionaryDefault(false), parquet.WithStats(false))
		s.writer, err = pqarrow.NewFileWriter(rec.Schema(), s.buffer, plain, pqarrow.DefaultWriterProps())
		if err != nil {
			return 0, err
		}
	}
	if err := s.writer.Write(rec); err != nil {
		return 0, err
	}
	return s.endOfSpool()
}

func (s *Stager) endOfSpool() (int64, error) {
	if err := s.buffer.Flush(); err != nil {
		return 0, err
	}
	return s.spool.Seek(0, io.SeekCurrent)
}

func (s *Stager) upload() error {
	defer s.dropSpool()
	if err := s.writer.Close(); err != nil {
		return spoolError(err)
	}
	size, err := s.endOfSpool()
	if err != nil {
		return spoolError(err)
	}
	name := fmt.Sprintf("%s-%d.parquet", s.stream, len(s.files))
	s.files = append(s.files, name)
	return s.store.Put(s.ctx, s.folder+"/"+name, s.spool, size)
}

func (s *Stager) dropSpool() {
	if s.spool != nil {
		_ = s.spool.Close()
		_ = os.Remove(s.spool.Name())
		s.spool = nil
	}
}

// Finish stores the last file and returns the names of all. Given a cause, or if that fails, it removes them instead.
func (s *Stager) Finish(cause error) (files []string, rows int64, err error) {
	if err = cause; err == nil && s.spool != nil {
		err = s.upload()
	}
	s.dropSpool()
	if err == nil {
		return s.files, s.rows, nil
	}
	for _, name := range s.files {
		_ = s.store.Remove(context.WithoutCancel(s.ctx), s.folder+"/"+name) // the end of the job sweeps the folder too
	}
	return nil, 0, err
}
