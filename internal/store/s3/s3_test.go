package s3

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
	"milvusflight/internal/store"
)

func refuse(w http.ResponseWriter, status int, code, more string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>as S3 says of %[1]s</Message>%s</Error>", code, more)
}

func serving(t *testing.T, c Config, handler http.HandlerFunc) store.Store {
	// These come first in the credential chain, so no metadata service is asked.
	t.Setenv("AWS_ACCESS_KEY_ID", "role")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "secret")
	t.Setenv("AWS_SESSION_TOKEN", "token")
	service := httptest.NewServer(handler)
	t.Cleanup(service.Close)
	c.Endpoint, c.AccessKey, c.SecretKey = service.URL, "key", "secret"
	return check.Must(New(c, "bucket"))
}

// The codes and statuses are those of S3's list of error responses.
func TestEachRefusalHasItsKindAndAdvice(t *testing.T) {
	for _, c := range []struct {
		status int
		code   string
		iam    bool
		kind   fault.Kind
		says   string
	}{
		{403, "AccessDenied", false, fault.Precondition, "access key"},
		{403, "AccessDenied", true, fault.Precondition, "credential chain"},
		{403, "RequestTimeTooSkewed", false, fault.Precondition, "as S3 says of RequestTimeTooSkewed"},
		{403, "InvalidObjectState", false, fault.Precondition, "as S3 says of InvalidObjectState"},
		{400, "ExpiredToken", true, fault.Unavailable, "expired"},
		{400, "RequestTimeout", false, fault.Unavailable, "not available"},
		{400, "Throttling", false, fault.Unavailable, "not available"},
		{503, "SlowDown", false, fault.Unavailable, "not available"},
		{400, "AuthorizationHeaderMalformed", false, fault.Precondition, "--storage-region"},
		{301, "PermanentRedirect", false, fault.Precondition, "--storage-region"},
	} {
		config := Config{Region: "us-east-1", IAM: c.iam}
		s := serving(t, config, func(w http.ResponseWriter, _ *http.Request) { refuse(w, c.status, c.code, "") })
		if _, err := s.Open(t.Context(), "a", 0, 1); !fault.Is(err, c.kind) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestTheRegionIsLearntWhereItMayNotBeAsked(t *testing.T) {
	s := serving(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Query().Has("location"):
			refuse(w, http.StatusForbidden, "AccessDenied", "")
		case !strings.Contains(r.Header.Get("Authorization"), "/eu-west-1/"):
			refuse(w, http.StatusBadRequest, "AuthorizationHeaderMalformed", "<Region>eu-west-1</Region>")
		default:
			fmt.Fprint(w, "<ListBucketResult><Contents><Key>a</Key><Size>1</Size></Contents></ListBucketResult>")
		}
	})
	objects, err := store.WithRetries(s, store.Retries{Attempts: 2}).List(t.Context(), "")
	if len(objects) != 1 || err != nil {
		t.Fatalf("listed %v: %v", objects, err)
	}
}

func TestARoleGivesItsKeys(t *testing.T) {
	keys, err := serving(t, Config{IAM: true}, http.NotFound).(store.KeySource).Keys()
	if keys != (store.Keys{Access: "role", Secret: "secret", Token: "token"}) || err != nil {
		t.Fatalf("got %v: %v", keys, err)
	}
}

func TestAzureIsNamed(t *testing.T) {
	azure := bucket{config: Config{Endpoint: "https://account.blob.core.invalid"}}
	err := azure.explain(t.Context(), "a", minio.ErrorResponse{StatusCode: 400, Code: "InvalidAuthenticationInfo"})
	if !fault.Is(err, fault.Precondition) || !strings.Contains(err.Error(), "Azure Blob") {
		t.Fatal(err)
	}
}
