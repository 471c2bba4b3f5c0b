package binlog

import (
	"sync/atomic"
	"time"
)

// Storage on the same machine or rack answers well within this, and a cloud's object store never does.
const farLatency = 5 * time.Millisecond

// Latency learns how soon a store answers. The zero value is ready, and it is safe for concurrent use.
//
// A distant store holds each connection to a fraction of what several give. A near one does not, and there it is faster
// to read over one request, straight into the pages' buffers.
type Latency struct {
	far, near atomic.Bool
}

func (l *Latency) observe(took time.Duration) {
	switch {
	case l == nil:
	case took < farLatency:
		l.near.Store(true)
	default:
		l.far.Store(true)
	}
}

// isFar goes by the quickest answer, since a busy machine makes any other slow.
func (l *Latency) isFar() bool { return l != nil && l.far.Load() && !l.near.Load() }
