package flightserver

import (
	"context"
	"sync"

	"google.golang.org/grpc/metadata"

	"milvusflight/internal/protocol"
)

// namedCalls are the open calls whose clients named them, so as to cancel them with a second call. pyarrow has no
// other way to cancel a plan, an action or a DoPut. A name is random, and knowing it is the right to cancel.
type namedCalls struct{ cancels sync.Map }

// enter gives the context of a call, and a function to call at its end.
func (n *namedCalls) enter(ctx context.Context) (context.Context, func()) {
	names := metadata.ValueFromIncomingContext(ctx, protocol.HeaderCallID)
	if len(names) == 0 {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	n.cancels.Store(names[0], &cancel)
	return ctx, func() {
		n.cancels.CompareAndDelete(names[0], &cancel)
		cancel()
	}
}

type callName struct {
	ID string `json:"id"`
}

func (*callName) Normalize() error { return nil }

func cancelCall(c actionCall, name callName) (any, error) {
	open, found := c.named.cancels.Load(name.ID)
	if cancel, ok := open.(*context.CancelFunc); ok {
		(*cancel)()
	}
	return map[string]bool{"found": found}, nil
}
