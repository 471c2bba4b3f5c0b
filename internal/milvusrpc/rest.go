package milvusrpc

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"milvusflight/internal/fault"
)

const maxRESTReply = 256 << 20

// ErrNamedREST marks a REST call that got no result from the address that the user named for it.
var ErrNamedREST = errors.New("check --milvus-rest-uri (in Spark, milvus.rest.uri), or leave it out")

// REST calls Milvus's REST v2 API, and reads the reply's "data" into data. Unless it was named, it shares gRPC's port.
func (c *Client) REST(ctx context.Context, database, path string, request, data any) error {
	header := Bearer(Token(ctx))
	// Some requests have no place for the database, and the privilege is then checked in this one.
	header.Set("DB-Name", database)
	// Milvus would give up after 30 seconds, and leave it open whether the call took effect.
	header.Set("Request-Timeout", strconv.Itoa(int(callTimeout.Seconds())))
	err := PostJSON(ctx, c.http, cmp.Or(c.restURI, c.base.String())+path, header, request, data)
	if e := AsError(err); e != nil && !e.Answered && c.restURI != "" && ctx.Err() == nil {
		return fmt.Errorf("%w: %w", err, ErrNamedREST)
	}
	return err
}

// Bearer returns the headers that present a token, if there is one.
func Bearer(token string) http.Header {
	if token == "" {
		return http.Header{}
	}
	return http.Header{"Authorization": {"Bearer " + token}}
}

// PostJSON makes one call in the style that Milvus and Zilliz Cloud share. A server with no such API is Unsupported.
func PostJSON(ctx context.Context, client *http.Client, url string, header http.Header, request, data any) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return fault.Invalid.Errorf("%w", err)
	}
	post.Header = header.Clone()
	post.Header.Set("Content-Type", "application/json")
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
		if response.StatusCode >= http.StatusInternalServerError { // a panic, or a gateway in between
			refusal = &Error{Call: url, Reason: url + " answered " + response.Status + ": " + reply.Message}
		}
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
	case status == http.StatusTooManyRequests, status == http.StatusRequestTimeout, status >= 500:
		return fault.Unavailable
	}
	return otherwise
}
