// Package bulk is Milvus's bulk import: staging Parquet for it, choosing among the files that Spark wrote, and
// following an import through gRPC, REST v2 or Zilliz Cloud's API.
package bulk

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"milvusflight/internal/backoff"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
)

// outagePatience is how long Milvus may be out of reach while an import runs.
const outagePatience = 2 * time.Minute

// partitionsAtOnce is how many are imported side by side. Each takes an import of its own, and that some seconds.
const partitionsAtOnce = 4

// Target is where imported rows go.
type Target struct{ Database, Collection string }

// File is a file to import.
type File struct {
	Path      string // as the API takes it
	URL       string // for people
	Partition string // or "". The files of one partition are best given together
}

// API is one way to ask for imports. An import takes all of its files or none.
type API interface {
	// Check asks whether the caller may import, and imports nothing.
	Check(ctx context.Context) error

	limits() (filesPerImport, importsAtOnce int)
	start(ctx context.Context, partition string, paths []string) (id string, err error)
	state(ctx context.Context, id string) (state, error)
}

type state struct {
	done, failed bool
	percent      int
	rows         int64
	reason       string
}

// Outcome is what went in, whether or not all did.
type Outcome struct {
	Rows    int64
	Files   []string // URLs
	InDoubt bool     // an import may still be running, and reading its files
}

type task struct {
	id    string
	files []File
	state
}

type run struct {
	api     API
	spread  bool // the files are for several partitions
	waiting []File
	running []*task
	outcome Outcome
	failure error // the first; no import starts after it
	unknown []File
}

// Run imports files and waits. An error gives Milvus's reason, and says which files did go in. progress may be nil.
func Run(ctx context.Context, api API, files []File, progress func(percent int)) (Outcome, error) {
	r := &run{api: api, waiting: files}
	r.spread = slices.ContainsFunc(files, func(f File) bool { return f.Partition != files[0].Partition })
	pause, reported, lastHeard := backoff.Between(50*time.Millisecond, 500*time.Millisecond), -1, time.Now()
	for r.startMore(ctx); len(r.running) > 0; r.startMore(ctx) {
		err := pause.Wait(ctx)
		if err == nil {
			err = r.poll(ctx)
		}
		if err == nil {
			lastHeard = time.Now()
		} else if !passing(err) || time.Since(lastHeard) > outagePatience {
			r.fail(fmt.Errorf("lost track of the import: %w", err))
			for _, t := range r.running {
				r.unknown = append(r.unknown, t.files...)
			}
			break
		}
		if percent := r.percent(len(files)); percent > reported && progress != nil {
			reported = percent
			progress(percent)
		}
	}
	slices.Sort(r.outcome.Files)
	r.outcome.InDoubt = len(r.unknown) > 0
	return r.outcome, r.explain(len(files))
}

func passing(err error) bool {
	overloaded := milvusrpc.HasCode(err, milvusrpc.CodeRateLimit) || milvusrpc.IsCutShort(err)
	return overloaded || fault.Is(err, fault.Unavailable)
}

func (r *run) fail(err error) {
	if r.failure == nil {
		r.failure = err
	}
}

func (r *run) startMore(ctx context.Context) {
	filesPerImport, importsAtOnce := r.api.limits()
	if r.spread {
		importsAtOnce = max(importsAtOnce, partitionsAtOnce)
	}
	for r.failure == nil && len(r.waiting) > 0 && len(r.running) < importsAtOnce {
		t := &task{files: r.waiting[:min(filesPerImport, len(r.waiting))]}
		elsewhere := func(f File) bool { return f.Partition != t.files[0].Partition }
		if end := slices.IndexFunc(t.files, elsewhere); end >= 0 {
			t.files = t.files[:end]
		}
		r.waiting = r.waiting[len(t.files):]
		err := r.start(ctx, t)
		if err == nil {
			r.running = append(r.running, t)
			continue
		}
		if !surelyRefused(err) {
			r.unknown = append(r.unknown, t.files...)
		}
		r.fail(fmt.Errorf("cannot start the import of %s: %w", list(urls(t.files)), err))
	}
}

func surelyRefused(err error) bool {
	e := milvusrpc.AsError(err)
	return e != nil && e.Answered && !milvusrpc.IsCutShort(err) || fault.Is(err, fault.Denied, fault.Unauthenticated)
}

// start asks again only after a rate limit.
// An import whose reply was lost may be running, and a second would double its rows.
func (r *run) start(ctx context.Context, t *task) (err error) {
	paths := make([]string, len(t.files))
	for i, f := range t.files {
		paths[i] = f.Path
	}
	pause := backoff.Between(200*time.Millisecond, 5*time.Second)
	for begun := time.Now(); ; {
		t.id, err = r.api.start(ctx, t.files[0].Partition, paths)
		worthWaiting := milvusrpc.HasCode(err, milvusrpc.CodeRateLimit) && time.Since(begun) <= outagePatience
		if !worthWaiting || pause.Wait(ctx) != nil {
			return err
		}
	}
}

func (r *run) poll(ctx context.Context) (err error) {
	r.running = slices.DeleteFunc(r.running, func(t *task) bool {
		var now state
		if err == nil {
			now, err = r.api.state(ctx, t.id)
		}
		if err != nil {
			return false
		}
		if t.state = now; t.failed {
			r.fail(fault.Invalid.Errorf("Milvus failed to import %s: %s", list(urls(t.files)), t.reason))
		} else if t.done {
			r.outcome.Rows, r.outcome.Files = r.outcome.Rows+t.rows, append(r.outcome.Files, urls(t.files)...)
		}
		return t.failed || t.done
	})
	return err
}

func (r *run) percent(files int) int {
	sum := 100 * len(r.outcome.Files)
	for _, t := range r.running {
		sum += min(max(t.percent, 0), 99) * len(t.files)
	}
	return sum / files
}

func (r *run) explain(files int) error {
	if r.failure == nil {
		return nil
	}
	var went []string
	if n := len(r.outcome.Files); n > 0 {
		went = append(went,
			fmt.Sprintf("%d of %d files did go in, with %d rows: %s", n, files, r.outcome.Rows, list(r.outcome.Files)))
	}
	if len(r.unknown) > 0 {
		went = append(went, "Milvus may still import "+list(urls(r.unknown)))
	}
	kind := fault.KindOf(r.failure)
	if kind == fault.Unavailable && went != nil {
		kind = fault.Precondition // trying again would double rows
	}
	return kind.Errorf("%w. %s", r.failure, cmp.Or(strings.Join(went, ". "), "No file went in"))
}

func urls(files []File) []string {
	list := make([]string, len(files))
	for i, f := range files {
		list[i] = f.URL
	}
	return list
}

// list keeps a message within the 8 KiB that gRPC clients take, naming the folder that the files share only once.
func list(urls []string) string {
	if len(urls) == 1 {
		return urls[0]
	}
	folder := urls[0]
	for _, url := range urls {
		for !strings.HasPrefix(url, folder) || folder != "" && !strings.HasSuffix(folder, "/") {
			folder = folder[:len(folder)-1]
		}
	}
	var names []string
	size := 0
	for i, url := range urls {
		if size += len(url) - len(folder); size > 1800 {
			names = append(names, fmt.Sprintf("and %d more up to %s", len(urls)-i, urls[len(urls)-1][len(folder):]))
			break
		}
		names = append(names, url[len(folder):])
	}
	return folder + "{" + strings.Join(names, ", ") + "}"
}
