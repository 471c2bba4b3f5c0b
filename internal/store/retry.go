package store

import (
	"context"
	"errors"
	"io"
	"time"

	"milvusflight/internal/backoff"
	"milvusflight/internal/fault"
)

// Retries says how a store's passing faults are met.
type Retries struct {
	Attempts int    // in a row without progress
	OnRetry  func() // may be nil
}

// WithRetries repeats calls that fail as Unavailable, and resumes a body that is cut.
func WithRetries(s Store, r Retries) Store { return &retrying{s, r} }

type retrying struct {
	Store
	Retries
}

func (r *retrying) do(ctx context.Context, call func() error) error {
	pause := backoff.Between(50*time.Millisecond, 3*time.Second)
	for attempt := 1; ; attempt++ {
		err := call()
		if !fault.Is(err, fault.Unavailable) || attempt >= r.Attempts || ctx.Err() != nil {
			return err
		}
		if r.OnRetry != nil {
			r.OnRetry()
		}
		if err := pause.Wait(ctx); err != nil {
			return err
		}
	}
}

func (r *retrying) List(ctx context.Context, folder string) ([]Object, error) {
	return r.ListCut(ctx, folder, nil)
}

func (r *retrying) ListCut(ctx context.Context, folder string, cuts []string) (objects []Object, err error) {
	err = r.do(ctx, func() error { objects, err = ListCut(ctx, r.Store, folder, cuts); return err })
	return objects, err
}

func (r *retrying) Size(ctx context.Context, key string) (size int64, err error) {
	err = r.do(ctx, func() error { size, err = r.Store.Size(ctx, key); return err })
	return size, err
}

func (r *retrying) Put(ctx context.Context, key string, body io.ReaderAt, size int64) error {
	return r.do(ctx, func() error { return r.Store.Put(ctx, key, body, size) })
}

func (r *retrying) Remove(ctx context.Context, key string) error {
	return r.do(ctx, func() error { return r.Store.Remove(ctx, key) })
}

func (r *retrying) Open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	b := &resumingBody{store: r, ctx: ctx, key: key, offset: offset, end: offset + length}
	if err := r.do(ctx, b.connect); err != nil {
		return nil, err
	}
	return b, nil
}

type resumingBody struct {
	store       *retrying
	ctx         context.Context
	key         string
	offset, end int64
	body        io.ReadCloser // nil between a fault and the next attempt
}

func (b *resumingBody) connect() (err error) {
	b.body, err = b.store.Store.Open(b.ctx, b.key, b.offset, b.end-b.offset)
	return err
}

func (b *resumingBody) Read(p []byte) (n int, err error) {
	if b.offset >= b.end {
		return 0, io.EOF
	}
	err = b.store.do(b.ctx, func() error {
		if b.body == nil {
			if err := b.connect(); err != nil {
				return err
			}
		}
		n, err = b.body.Read(p)
		b.offset += int64(n)
		if err == nil || errors.Is(err, io.EOF) {
			return err
		}
		if _ = b.Close(); n > 0 {
			return nil // hand over what came; the next call resumes
		}
		return err
	})
	return n, err
}

func (b *resumingBody) Close() error {
	if b.body == nil {
		return nil
	}
	body := b.body
	b.body = nil
	return body.Close()
}
