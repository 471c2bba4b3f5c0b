package s3

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7"

	"milvusflight/internal/fault"
)

var (
	// These pass, whatever HTTP status comes with them.
	passingCodes = []string{"RequestTimeout", "Throttling", "ThrottlingException", "RequestThrottled", "SlowDown"}
	regionCodes  = []string{minio.AuthorizationHeaderMalformed, minio.InvalidRegion, "PermanentRedirect"}
	expiredCodes = []string{"ExpiredToken", "ExpiredTokenException"}
	// S3 forbids these requests whoever asks.
	forbiddenCodes = []string{"RequestTimeTooSkewed", "InvalidObjectState"}
)

// explain gives a failure its kind, and its advice. Unavailable is what another try may mend.
func (b *bucket) explain(ctx context.Context, key string, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	reply, endpoint := minio.ToErrorResponse(err), b.config.Endpoint
	forbidden := reply.StatusCode == http.StatusForbidden || reply.StatusCode == http.StatusUnauthorized
	switch {
	case strings.Contains(strings.ToLower(endpoint), ".blob.core."):
		return fault.Precondition.Errorf("%s is Azure Blob Storage, which has no S3 API: "+
			`only reads by method "query", and writes other than imports, work with it`, endpoint)
	case reply.Code == minio.NoSuchBucket:
		return fault.Precondition.Errorf("bucket %q does not exist at %s", b.name, endpoint)
	case reply.Code == minio.NoSuchKey:
		return fault.NotFound.Errorf("%s does not exist", b.URL(key))
	case slices.Contains(regionCodes, reply.Code), reply.StatusCode == http.StatusMovedPermanently:
		return b.wrongRegion(reply)
	case slices.Contains(expiredCodes, reply.Code) && b.config.IAM:
		b.creds.Expire()
		return fault.Unavailable.Errorf("the cloud's credentials for %s have expired: %w", b.URL(key), err)
	case forbidden && !slices.Contains(forbiddenCodes, reply.Code):
		return fault.Precondition.Errorf("storage at %s refused access to %s (%s): %s",
			endpoint, b.URL(key), reply.Code, b.accessAdvice())
	case isPassing(reply, err):
		return fault.Unavailable.Errorf("storage at %s is not available for %s: %w", endpoint, b.URL(key), err)
	}
	return fault.Precondition.Errorf("storage at %s failed on %s: %w", endpoint, b.URL(key), err)
}

func isPassing(reply minio.ErrorResponse, err error) bool {
	if reply.StatusCode == 0 { // no answer came
		var certificate *tls.CertificateVerificationError
		return !errors.As(err, &certificate) && !errors.Is(err, http.ErrSchemeMismatch)
	}
	busy := reply.StatusCode == http.StatusTooManyRequests || reply.StatusCode == http.StatusRequestTimeout
	return busy || reply.StatusCode >= 500 || slices.Contains(passingCodes, reply.Code)
}

func (b *bucket) wrongRegion(reply minio.ErrorResponse) error {
	kind := fault.Precondition
	if learnt := b.config.Region == "" && reply.Region != ""; learnt && reply.Code != "PermanentRedirect" {
		kind = fault.Unavailable // minio-go has noted the region for its next request
	}
	return kind.Errorf("bucket %q is in another region than was asked for (%s): "+
		"set --storage-region (in Spark, milvus.storage.region) to %s, and use that region's endpoint",
		b.name, reply.Code, cmp.Or(reply.Region, "the bucket's"))
}

func (b *bucket) accessAdvice() string {
	if b.config.IAM {
		return "check that AWS's credential chain has a role or keys that may use the bucket; " +
			"the roles of other clouds do not work, so give keys there"
	}
	return "check the storage access key and secret key"
}
