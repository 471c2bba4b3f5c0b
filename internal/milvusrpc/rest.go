package milvusrpc

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"

	"milvusflight/internal/fault"
)

const maxRESTReply = 256 << 20

// REST calls Milvus's REST v2 API, which shares the gRPC port, and reads the reply's "data" into data.
func (c *Client) REST(ctx context.Context, path string, request, data any) error {
	return PostJSON(ctx, c.http, c.base.String()+path, Token(ctx), request, data)
}

// PostJSON makes one call in the style that Milvus and Zilliz Cloud share. A server with no such API is Unsupported.
func PostJSON(ctx context.Context, client *http.Client, url, token string, request, data any) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return fault.Invalid.Errorf("%w", err)
	}
	post.Header.Set("Content-Type", "application/json")
	if token != "" {
		post.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := client.Do(post)
	if err != nil {
		return fault.Unavailable.Errorf("%w", &Error{Call: url, Reason: err.Error()})
	}
	defer response.Body.Close()
	var reply struct {
		Code    *int32          `json:"code"`
		Message string          `json:"message"`
		Data    json.RawMessage `json:"data"`
	}
	err = json.NewDecoder(io.LimitReader(response.Body, maxRESTReply)).Decode(&reply)
	if err != nil || reply.Code == nil {
		silence := &Error{Call: url, Reason: url + " answered " + response.Status + " with no result"}
		return httpKind(response.StatusCode, fault.Unsupported).Errorf("%w", silence)
	}
	// Before 2.4.3, success was 200.
	if code := *reply.Code; code != 0 && code != http.StatusOK {
		refusal := &Error{Call: url, Answered: true, Code: code, Reason: reply.Message}
		return httpKind(response.StatusCode, statusKind(code, nil)).Errorf("%w", refusal)
	}
	if err := json.Unmarshal(reply.Data, data); err != nil {
		return fault.Unsupported.Errorf("%s answered in an unknown form: %w", url, err)
	}
	return nil
}

func httpKind(status int, otherwise fault.Kind) fault.Kind {
	switch {
	case status == http.StatusUnauthorized:
		return fault.Unauthenticated
	case status == http.StatusForbidden:
		return fault.Denied
	case status == http.StatusTooManyRequests, status >= 500:
		return fault.Unavailable
	}
	return otherwise
}
