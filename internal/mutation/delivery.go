package mutation

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"

	"milvusflight/internal/backoff"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
)

// Patience is how long one request waits out each kind of trouble.
type Patience struct {
	RateLimit  time.Duration
	Protection time.Duration // Milvus is short of memory, or its time ticks lag
	Outage     time.Duration
}

// DefaultPatience outlasts a restart of Milvus, and a flush that frees its memory.
var DefaultPatience = Patience{RateLimit: 10 * time.Minute, Protection: 5 * time.Minute, Outage: 2 * time.Minute}

// grace is how long a call goes on after its caller has left. Its answer is what makes the count of rows exact.
const grace = 5 * time.Second

// Status codes with which Milvus turns a request away before it looks at it.
const (
	codeNotReady        = 1
	codeTooManyRequests = 4
)

// delivery is the attempts to get one request stored.
type delivery struct {
	*Sender
	*request
	call    Call
	inDoubt bool // an attempt may have taken effect
}

func (d *delivery) deliver() error {
	pause := backoff.Between(100*time.Millisecond, 2*time.Second)
	since := map[string]time.Time{} // by trouble, so that two which take turns still end
	for {
		left, err := d.try()
		if err == nil {
			return nil
		}
		doubt := left && mayHaveWritten(err)
		d.inDoubt = d.inDoubt || doubt
		trouble, patience := d.diagnose(err)
		if trouble == "" {
			return err
		}
		if doubt && d.call == Insert {
			if d.AutoID {
				return fault.Precondition.Errorf("Milvus did not confirm an insert of %d rows into collection %q, "+
					"and they cannot be sent again: "+
					"the collection has auto ID, so any that did arrive would be stored twice (%w)",
					d.rows, d.Collection, err)
			}
			d.call = Upsert
		}
		if since[trouble].IsZero() {
			since[trouble] = time.Now()
		}
		if patience == 0 {
			return fmt.Errorf("%s stops writes to collection %q: %w", trouble, d.Collection, err)
		}
		if time.Since(since[trouble]) >= patience {
			return fmt.Errorf("%s held up a write to collection %q for %s: %w", trouble, d.Collection, patience, err)
		}
		if pause.Wait(d.waits) != nil {
			return err
		}
		d.Milvus.CountRetry()
	}
}

func (d *delivery) try() (left bool, err error) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(d.ctx))
	defer cancel()
	defer context.AfterFunc(d.ctx, func() { time.AfterFunc(grace, cancel) })()

	call := d.call
	if call == Upsert && d.InsertReplaces {
		call = Insert
	}
	a, reply := &attempt{database: d.Database, body: d.body}, &milvuspb.MutationResult{}
	method := "/milvus.proto.milvus.MilvusService/" + string(call)
	if err := d.Milvus.Conn().Invoke(ctx, method, a, reply, grpc.ForceCodecV2(a)); err != nil {
		return a.left, err
	}
	// A delete counts only the keys that some servers find.
	stored := max(reply.GetInsertCnt(), reply.GetUpsertCnt())
	if len(reply.GetErrIndex()) > 0 || d.call != Delete && stored != int64(d.rows) {
		return true, fault.DataLoss.Errorf(
			"Milvus answered an %s of %d rows with success, but counted %d stored and %d failed",
			d.call, d.rows, stored, len(reply.GetErrIndex()))
	}
	return true, nil
}

// mayHaveWritten is true unless Milvus turned the whole request away. It writes each shard apart.
func mayHaveWritten(err error) bool {
	refused := fault.Is(err,
		fault.Invalid, fault.NotFound, fault.Denied, fault.Unauthenticated, fault.Unsupported, fault.Exhausted)
	return !refused && !milvusrpc.HasCode(err, codeNotReady, codeTooManyRequests)
}

// diagnose names trouble that is no fault of the request, and says how long it may take to pass.
func (d *delivery) diagnose(err error) (trouble string, patience time.Duration) {
	e := milvusrpc.AsError(err)
	switch {
	case e == nil:
		return "", 0
	case fault.Is(err, fault.Unavailable):
		return "an outage of Milvus", d.Patience.Outage
	case milvusrpc.HasCode(err, milvusrpc.CodeRateLimit):
		return "Milvus's rate limit (quotaAndLimits.dml, or the collection's rate properties)", d.Patience.RateLimit
	case !e.Answered || !fault.Is(err, fault.Exhausted):
		return "", 0
	}
	// These share one code, and only the reason tells them apart.
	switch reason := strings.ToLower(e.Reason); {
	case strings.Contains(reason, "memory"):
		return "Milvus's memory quota", d.Patience.Protection
	case strings.Contains(reason, "time tick"), strings.Contains(reason, "timetick"):
		return "Milvus's time tick protection", d.Patience.Protection
	case strings.Contains(reason, "disk"):
		return "Milvus's disk quota", 0
	}
	return "a quota set by Milvus's administrator (quotaAndLimits.limitWriting, or a rate of 0)", 0
}
