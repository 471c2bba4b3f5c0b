package binlog

import (
	"cmp"
	"context"
	"io"
	"slices"
	"sync"

	"github.com/apache/arrow/go/v15/arrow/memory"

	"milvusflight/internal/fault"
	"milvusflight/internal/pool"
)

// A piece takes about as long to come as its request takes to be answered.
const (
	pieceBytes = 1 << 20
	mostPieces = 24
	pagePieces = 4 // that hold a usual page of vectors
)

// prefetcher fetches pieces of a part's large files side by side, in the order in which they will be read.
// It is safe for concurrent use.
type prefetcher struct {
	alloc  memory.Allocator
	borrow Borrow

	mu      sync.Mutex
	waiting []*piece
	started int // and not yet dropped
	passed  int
	width   int // the most that may be
}

// piece is a stretch of a file. The prefetcher's lock guards it until done is closed.
type piece struct {
	span
	file *prefetchedFile
	row  int64 // about the first that it holds

	dropped bool
	done    chan struct{} // nil until it is started
	data    *memory.Buffer
	err     error
	cancel  context.CancelFunc
	repay   func()
}

// prefetchedFile serves a file from its pieces, and from storage where there is none. It is for one goroutine.
type prefetchedFile struct {
	ctx     context.Context
	fetcher *prefetcher
	request func(ctx context.Context, offset, length int64) (io.ReadCloser, error)
	pieces  []*piece // that are still to be read, in order
}

// queue adds the pieces of one batch range, which lie in this many files. Until a page has been read, only about those
// of the first rows are fetched, since a client with a limit of its own may want no more.
func (p *prefetcher) queue(pieces []*piece, files int) {
	slices.SortStableFunc(pieces, func(a, b *piece) int { return cmp.Compare(a.row, b.row) })
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = append(p.waiting, pieces...)
	p.width = max(p.width, min(files-1+pagePieces, mostPieces))
	p.startMore()
}

func (p *prefetcher) startMore() {
	for ; len(p.waiting) > 0 && p.started < p.width; p.waiting = p.waiting[1:] {
		next := p.waiting[0]
		if next.dropped || next.file.ctx.Err() != nil {
			continue
		}
		repay, ok := p.borrow(next.length)
		if !ok {
			return
		}
		ctx, cancel := context.WithCancel(next.file.ctx)
		next.done, next.cancel, next.repay = make(chan struct{}), cancel, repay
		next.data = pool.Buffer(p.alloc, int(next.length))
		p.started++
		go next.fetch(ctx)
	}
}

func (p *piece) fetch(ctx context.Context) {
	defer close(p.done)
	defer fault.Internal.Recover(&p.err, "fetching ahead")
	open := func(offset, length int64) (io.ReadCloser, error) { return p.file.request(ctx, offset, length) }
	_, p.err = opener(open).ReadAt(p.data.Bytes(), p.offset)
}

// claim reports whether a piece is on its way. If not, it never will be.
func (p *prefetcher) claim(wanted *piece) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	wanted.dropped = wanted.done == nil
	p.startMore()
	return !wanted.dropped
}

// drop gives back the memory of pieces, and makes room for others.
func (p *prefetcher) drop(pieces []*piece) {
	var started []*piece
	p.mu.Lock()
	for _, gone := range pieces {
		if gone.dropped = true; gone.done != nil {
			gone.cancel()
			started = append(started, gone)
		}
	}
	p.mu.Unlock()
	for _, gone := range started {
		<-gone.done
		gone.data.Release()
		gone.repay()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.started, p.passed = p.started-len(started), p.passed+len(pieces); p.passed >= pagePieces {
		p.width = mostPieces
	}
	p.startMore()
}

// dropBefore drops the pieces that end by an offset.
func (f *prefetchedFile) dropBefore(offset int64) {
	passed := 0
	for passed < len(f.pieces) && f.pieces[passed].end() <= offset {
		passed++
	}
	if passed > 0 {
		f.fetcher.drop(f.pieces[:passed])
		f.pieces = f.pieces[passed:]
	}
}

// open is the file's opener.
func (f *prefetchedFile) open(offset, length int64) (io.ReadCloser, error) {
	return &piecedBody{file: f, rest: span{offset, length}}, nil
}

// piecedBody reads a range of a prefetchedFile.
type piecedBody struct {
	file *prefetchedFile
	rest span

	direct    io.ReadCloser // for what lies between pieces
	directEnd int64
}

func (b *piecedBody) Read(p []byte) (n int, err error) {
	if b.rest.length == 0 {
		return 0, io.EOF
	}
	if b.direct != nil && b.rest.offset == b.directEnd {
		_ = b.Close()
	}
	n, err = b.read(p[:min(int64(len(p)), b.rest.length)])
	b.rest = span{b.rest.offset + int64(n), b.rest.length - int64(n)}
	if n > 0 && err == io.EOF { //nolint:errorlint // only a request has ended, and readers return it bare
		err = nil
	}
	return n, err
}

func (b *piecedBody) read(p []byte) (int, error) {
	f, at := b.file, b.rest.offset
	if b.direct != nil {
		return b.direct.Read(p)
	}
	f.dropBefore(at)
	b.directEnd = b.rest.end()
	switch {
	case len(f.pieces) == 0:
	case at < f.pieces[0].offset:
		b.directEnd = min(b.directEnd, f.pieces[0].offset)
	case !f.fetcher.claim(f.pieces[0]):
		b.directEnd = min(b.directEnd, f.pieces[0].end())
	default:
		return f.pieces[0].copyTo(p, at)
	}
	var err error
	if b.direct, err = f.request(f.ctx, at, b.directEnd-at); err != nil {
		b.direct = nil
		return 0, err
	}
	return b.direct.Read(p)
}

func (p *piece) copyTo(target []byte, offset int64) (int, error) {
	if <-p.done; p.err != nil {
		return 0, p.err
	}
	return copy(target, p.data.Bytes()[offset-p.offset:]), nil
}

func (b *piecedBody) Close() (err error) {
	if b.direct != nil {
		err, b.direct = b.direct.Close(), nil
	}
	return err
}
