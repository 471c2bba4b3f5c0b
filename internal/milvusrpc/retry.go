package milvusrpc

import (
	"context"
	"time"

	"google.golang.org/grpc"

	"milvusflight/internal/backoff"
	"milvusflight/internal/fault"
)

const (
	outagePatience    = 3 * time.Second // short, since a caller can plan again, and a wrong address should fail at once
	rateLimitPatience = 2 * time.Minute
)

// Patiently marks a call that is safe to repeat. It then waits out a rate limit or a brief outage.
var Patiently grpc.CallOption = patiently{}

type patiently struct{ grpc.EmptyCallOption }

// persist sends a call until it succeeds, fails for good, or has waited long enough.
func (c *Client) persist(ctx context.Context, send func() error) error {
	start, pause := time.Now(), backoff.Between(50*time.Millisecond, time.Second)
	for {
		err := send()
		if time.Since(start) >= patienceFor(err) {
			return err
		}
		c.CountRetry()
		if err := pause.Wait(ctx); err != nil {
			return err
		}
	}
}

func patienceFor(err error) time.Duration {
	switch {
	case HasCode(err, CodeRateLimit):
		return rateLimitPatience
	case fault.Is(err, fault.Unavailable), HasCode(err, CodeSegmentNotFound):
		return outagePatience
	}
	return 0
}

// CountRetry tells the metrics that a call is about to be sent again.
func (c *Client) CountRetry() {
	if c.onRetry != nil {
		c.onRetry()
	}
}
