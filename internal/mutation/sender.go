// Package mutation sends one stream's inserts, upserts or deletes to Milvus, so that each row is stored once.
package mutation

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/literal"
)

// Call is one of Milvus's calls that change rows.
type Call string

// The calls, by Milvus's names.
const (
	Insert Call = "Insert"
	Upsert Call = "Upsert"
	Delete Call = "Delete"
)

const maxInFlight = 3

// DeleteKeys is the most in one request. Milvus parses a delete's keys as one expression, slowly.
const DeleteKeys = 4096

// spare has the places, over all streams, for requests beyond each stream's first.
// Overlap speeds up a few streams. Many keep Milvus busy anyway, and would only hold more memory.
var spare = make(chan struct{}, 8)

// Milvus is the connection that requests go over.
type Milvus interface {
	Conn() grpc.ClientConnInterface
	CountRetry()
}

// Config says where rows go, and how.
type Config struct {
	Milvus               Milvus
	Allocator            memory.Allocator
	Database, Collection string
	Call                 Call
	AutoID               bool          // so an upsert cannot stand in for an insert
	InsertReplaces       bool          // so an insert stands in for an upsert
	MisreadsEscapes      bool          // so some keys cannot be deleted
	Embeds               bool          // so Milvus takes only so many rows at once
	Style                literal.Style // of a delete's keys
	Patience             Patience
}

// Outcome is what became of the rows given to a Sender.
type Outcome struct {
	Rows    int64 // acknowledged by Milvus
	InDoubt int64 // sent, and perhaps stored
	Resent  bool  // an insert went again as an upsert
}

// Sender has a few requests in flight at a time. Its methods are for one goroutine.
type Sender struct {
	Config
	ctx     context.Context
	waits   context.Context // ends with the first failure, which is its cause
	stop    context.CancelCauseFunc
	flights []*request // oldest first
	limits  limits

	mu      sync.Mutex
	outcome Outcome
}

type request struct {
	partition string
	body      *memory.Buffer
	rows      int      // in the body
	given     int      // before rows were dropped for a later one with their key
	keys      []uint64 // of an upsert: sorted hashes
	json      convert.LongJSON
	spare     bool
	done      chan struct{}

	// A trial goes beyond what Milvus has been seen to take, and is waited for.
	triesRows, triesJSON bool
	mostRows             int // if it was refused for having more
}

// NewSender returns a Sender, which the caller ends with Finish.
func NewSender(ctx context.Context, c Config) *Sender {
	s := &Sender{Config: c, ctx: ctx, limits: firstLimits(c.Embeds)}
	if c.Call == Delete {
		s.limits.mostRows = DeleteKeys
	}
	s.waits, s.stop = context.WithCancelCause(ctx)
	return s
}

// Send starts a request with a copy of the batch's rows, which it may thin out. It returns any failure so far.
func (s *Sender) Send(b *convert.Batch, partition string) error {
	for from, rows := 0, b.Rows(); from < rows && s.waits.Err() == nil; {
		part, to := b, from+min(rows-from, s.limits.mostRows)
		// A trial may have to go again, so it must leave the batch whole.
		if to-from < rows || rows > s.limits.takenRows {
			part = b.Slice(from, to)
		}
		r := s.start(part, partition)
		if part != b {
			part.Reset()
		}
		if s.awaitTrial(r) {
			from = to
		}
	}
	return context.Cause(s.waits)
}

func (s *Sender) start(b *convert.Batch, partition string) *request {
	r := &request{partition: partition, given: b.Rows(), json: b.LongestJSON(), done: make(chan struct{})}
	if s.Call == Upsert {
		hashes := b.KeyHashes()
		if r.keys = slices.Compact(hashes); len(r.keys) < b.Rows() {
			b.KeepLast()
		}
	}
	r.rows = b.Rows()
	if size := b.Size(); size > convert.MaxSize {
		s.stop(fault.Invalid.Errorf("a row takes about %d bytes, which is more than Milvus takes in one request",
			size/r.rows))
	}
	r.triesRows, r.triesJSON = r.rows > s.limits.takenRows, r.json.Bytes > s.limits.takenJSON
	s.makeRoom(r)
	s.flights = append(s.flights, r)
	if s.waits.Err() == nil {
		s.encode(r, b)
	}
	go s.run(r)
	return r
}

// makeRoom waits until r may go. The last row of a key must win, so no two requests in flight share a key.
func (s *Sender) makeRoom(r *request) {
	for {
		s.flights = slices.DeleteFunc(s.flights, (*request).finished)
		if len(s.flights) == 0 {
			return
		}
		place := spare
		if len(s.flights) >= maxInFlight || slices.ContainsFunc(s.flights, r.sharesKey) {
			place = nil
		}
		select {
		case place <- struct{}{}:
			r.spare = true
			return
		case <-s.flights[0].done:
		}
	}
}

func (r *request) finished() bool {
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

func (r *request) sharesKey(other *request) bool {
	for a, b := r.keys, other.keys; len(a) > 0 && len(b) > 0; {
		switch {
		case a[0] == b[0]:
			return true
		case a[0] < b[0]:
			a = a[1:]
		default:
			b = b[1:]
		}
	}
	return false
}

// encode leaves r with no body if it fails.
func (s *Sender) encode(r *request, b *convert.Batch) {
	var head proto.Message = &milvuspb.InsertRequest{
		DbName: s.Database, CollectionName: s.Collection, PartitionName: r.partition,
	}
	if s.Call == Delete {
		expression := b.KeyExpression(s.Style)
		if at := strings.IndexByte(expression, '\\'); at >= 0 && s.MisreadsEscapes {
			s.stop(fault.Unsupported.Errorf(
				"Milvus Lite 2.4 cannot delete a key with a line break, a double quote or a backslash, as at %.40s",
				expression[max(at-20, 0):]))
			return
		}
		head = &milvuspb.DeleteRequest{
			DbName: s.Database, CollectionName: s.Collection, PartitionName: r.partition, Expr: expression,
		}
	}
	wire, err := proto.Marshal(head)
	switch {
	case err != nil:
		s.stop(fault.Invalid.Errorf("cannot encode the request: %w", err))
	case s.Call == Delete:
		r.body = memory.NewBufferBytes(wire)
	default:
		// InsertRequest and UpsertRequest number their fields alike, so the same bytes serve as either.
		whole := s.Allocator.Allocate(len(wire) + b.Size())
		owner := memory.NewBufferWithAllocator(whole, s.Allocator)
		defer owner.Release()
		r.body = memory.SliceBuffer(owner, 0, len(b.AppendRequest(append(whole[:0], wire...))))
	}
}

func (s *Sender) run(r *request) {
	var err error
	defer func() {
		if err != nil {
			s.stop(err)
		}
		if r.spare {
			<-spare
		}
		close(r.done)
	}()
	defer fault.Internal.Recover(&err, "sending rows to Milvus")
	if r.body == nil {
		return
	}
	defer r.body.Release()
	d := delivery{Sender: s, request: r, call: s.Call}
	if err = r.explain(d.deliver()); r.mostRows > 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.outcome.Resent = s.outcome.Resent || d.call != s.Call
	if err == nil {
		s.outcome.Rows += int64(r.given)
	} else if d.inDoubt {
		s.outcome.InDoubt += int64(r.given)
	}
}

// Wait returns once no request is in flight, with any failure so far.
func (s *Sender) Wait() error {
	for _, r := range s.flights {
		<-r.done
	}
	return context.Cause(s.waits)
}

// Finish waits for the requests in flight and returns the first failure. Given a cause, it sends none of them again.
func (s *Sender) Finish(cause error) (Outcome, error) {
	if cause != nil {
		s.stop(cause)
	}
	err := s.Wait()
	s.stop(nil)
	return s.outcome, err
}
