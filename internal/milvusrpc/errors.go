package milvusrpc

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"milvusflight/internal/fault"
)

// Milvus's status codes that callers tell apart.
const (
	CodeRateLimit       = 8
	CodeWritesDenied    = 9
	CodeNotLoaded       = 101
	CodeNotFullyLoaded  = 103
	CodeRecovering      = 106
	CodeSchemaChanged   = 109
	CodePartitionUnload = 201
	CodeSegmentNotFound = 600
)

// Error is a call that failed.
type Error struct {
	Call     string
	Answered bool // Milvus replied with a status. If not, the call may or may not have taken effect
	Code     int32
	Reason   string
}

func (e *Error) Error() string {
	if e.Answered {
		return fmt.Sprintf("Milvus refused %s: %s", e.Call, e.Reason)
	}
	return e.Reason
}

// AsError returns the failed call in err's chain, or nil.
func AsError(err error) *Error {
	var e *Error
	errors.As(err, &e)
	return e
}

// HasCode reports whether Milvus answered with one of these status codes.
func HasCode(err error, codes ...int32) bool {
	e := AsError(err)
	for _, code := range codes {
		if e != nil && e.Answered && e.Code == code {
			return true
		}
	}
	return false
}

// Says reports whether a call failed for a reason that has one of these phrases, for faults with no code of their own.
func Says(err error, phrases ...string) bool {
	e := AsError(err)
	return e != nil && slices.ContainsFunc(phrases, func(p string) bool { return strings.Contains(e.Reason, p) })
}

// IsCutShort reports whether Milvus answered that it stopped waiting, for its caller or for another of its parts.
// What was asked for may have been done all the same.
func IsCutShort(err error) bool {
	const cancelled, timedOut = 10000, 10001
	return HasCode(err, cancelled, timedOut) ||
		Says(err, "deadline exceeded", "context canceled", "code = Unavailable", "code = DeadlineExceeded")
}

var unloadedFieldPattern = regexp.MustCompile(`(?s)\bfield .* not loaded`)

// LacksLoadedField reports whether a Query named a field that its collection was loaded without.
func LacksLoadedField(err error) bool {
	e := AsError(err)
	return e != nil && unloadedFieldPattern.MatchString(e.Reason)
}

// IsNotLoaded reports whether a Query failed only for want of a query node that serves the collection.
func IsNotLoaded(err error) bool {
	const replicaNotFound, replicaNotAvailable, channelLack, channelNotAvailable = 400, 401, 501, 503
	return Says(err, "not loaded") && AsError(err).Answered ||
		HasCode(err, CodeNotLoaded, CodeNotFullyLoaded, CodePartitionUnload) ||
		HasCode(err, replicaNotFound, replicaNotAvailable, channelLack, channelNotAvailable)
}

func (c *Client) check(call string, reply any, err error) error {
	if err != nil {
		return c.transportError(call, status.Convert(err))
	}
	s, ok := reply.(*commonpb.Status)
	if !ok {
		if r, ok := reply.(interface{ GetStatus() *commonpb.Status }); ok {
			s = r.GetStatus()
		}
	}
	code, legacy := s.GetCode(), s.GetErrorCode() //nolint:staticcheck // older servers set only the legacy code
	if code == 0 && legacy == commonpb.ErrorCode_Success {
		return nil
	}
	if code == 0 {
		code = legacyCodes[legacy]
	}
	return statusKind(code, s).Errorf("%w", &Error{Call: call, Answered: true, Code: code, Reason: s.GetReason()})
}

var legacyCodes = map[commonpb.ErrorCode]int32{ //nolint:staticcheck // older servers set only these
	commonpb.ErrorCode_NotReadyServe:       1,
	commonpb.ErrorCode_RateLimit:           CodeRateLimit,
	commonpb.ErrorCode_ForceDeny:           CodeWritesDenied,
	commonpb.ErrorCode_CollectionNotExists: 100,
	commonpb.ErrorCode_IllegalArgument:     1100,
}

func statusKind(code int32, s *commonpb.Status) fault.Kind {
	switch code {
	case 1, 2, 4, 12:
		return fault.Unavailable
	case 3, 7, CodeRateLimit, CodeWritesDenied, 11:
		return fault.Exhausted
	case 10:
		return fault.Unsupported
	case 100, 200, 700, 800:
		return fault.NotFound
	case CodeSegmentNotFound, CodeSchemaChanged:
		return fault.Aborted
	case 1100, 1101, 1102:
		return fault.Invalid
	case 1400:
		return fault.Unauthenticated
	case 1401:
		return fault.Denied
	}
	// Milvus 2.3 gives many errors no code of their own.
	switch reason := s.GetReason(); {
	case strings.Contains(reason, "can't find collection"), strings.Contains(reason, "database not found"):
		return fault.NotFound
	case strings.HasPrefix(reason, "database '") && strings.HasSuffix(reason, "does not exist"): // Milvus Lite 3
		return fault.NotFound
	case s.GetRetriable():
		return fault.Unavailable
	}
	return fault.Precondition
}

func (c *Client) transportError(call string, s *status.Status) error {
	kind, reason := fault.Unavailable, fmt.Sprintf("no answer to %s from Milvus at %s", call, c.base.Host)
	switch s.Code() {
	case codes.Unauthenticated:
		kind, reason = fault.Unauthenticated, "Milvus did not accept the caller's user and password or token"
	case codes.PermissionDenied:
		kind, reason = fault.Denied, "Milvus does not allow the caller to "+call
	case codes.Unimplemented:
		kind, reason = fault.Unsupported, "this Milvus does not offer "+call
	case codes.ResourceExhausted:
		kind, reason = fault.Exhausted, "Milvus refused "+call
	case codes.Unknown, codes.InvalidArgument, codes.NotFound, codes.FailedPrecondition:
		kind, reason = fault.Precondition, "Milvus refused "+call
	}
	return kind.Errorf("%w", &Error{Call: call, Reason: reason + ": " + s.Message()})
}
