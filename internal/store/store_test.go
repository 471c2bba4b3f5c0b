package store

import (
	"context"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"milvusflight/internal/fault"
)

// integration/ runs one set of cases on a folder and on real S3. These cover the counting of retries.

// failing serves "0123456789", meeting one fault on each request until they run out.
type failing struct {
	Folder
	faults []string
}

func (f *failing) Open(_ context.Context, _ string, offset, length int64) (io.ReadCloser, error) {
	rest, next := "0123456789"[offset:][:length], ""
	if len(f.faults) > 0 {
		next, f.faults = f.faults[0], f.faults[1:]
	}
	switch next {
	case "busy":
		return nil, fault.Unavailable.Errorf("busy")
	case "missing":
		return nil, fault.NotFound.Errorf("missing")
	case "cut":
		cut := iotest.ErrReader(fault.Unavailable.Errorf("cut"))
		return io.NopCloser(io.MultiReader(strings.NewReader(rest[:1]), cut)), nil
	}
	return io.NopCloser(strings.NewReader(rest)), nil
}

func TestRetriesResumeWhereTheBodyStopped(t *testing.T) {
	for faults, want := range map[string]string{
		"busy busy cut busy":           "12345678",
		"cut cut cut cut cut cut":      "12345678", // progress starts the count again
		"busy busy busy":               "busy",
		"cut missing and no more asks": "missing",
	} {
		synctest.Test(t, func(t *testing.T) {
			got := make([]byte, 8)
			retrying := WithRetries(&failing{faults: strings.Fields(faults)}, Retries{Attempts: 3})
			if err := ReadAt(t.Context(), retrying, "key", got, 1); err != nil {
				got = []byte(err.Error())
			}
			if !strings.HasSuffix(string(got), want) {
				t.Errorf("%s gives %q, not %q", faults, got, want)
			}
		})
	}
}
