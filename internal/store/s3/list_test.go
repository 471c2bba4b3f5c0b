package s3

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	"milvusflight/internal/check"
	"milvusflight/internal/store"
)

func TestAListingIsCutOnlyWhereTheServiceAllows(t *testing.T) {
	keys := []string{"f/1", "f/2", "f/3", "f/4"}
	for _, service := range []string{"orderly", "deaf to the start", "unordered"} {
		var requests, whole atomic.Int64
		bucket := serving(t, Config{Region: "us-east-1"}, func(w http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			after, listed := r.URL.Query().Get("start-after"), slices.Clone(keys)
			if after == "" {
				whole.Add(1)
			}
			if service != "deaf to the start" {
				listed = slices.DeleteFunc(listed, func(key string) bool { return key <= after })
			}
			if service == "unordered" && len(listed) > 1 {
				listed[0], listed[1] = listed[1], listed[0]
			}
			fmt.Fprint(w, "<ListBucketResult>")
			for _, key := range listed {
				fmt.Fprintf(w, "<Contents><Key>%s</Key></Contents>", key)
			}
			fmt.Fprint(w, "</ListBucketResult>")
		})
		var got []string
		for _, object := range check.Must(store.ListCut(t.Context(), bucket, "f", []string{"1", "3"})) {
			got = append(got, object.Key)
		}
		cut := requests.Load() == 3 && whole.Load() == 1
		if slices.Sort(got); !slices.Equal(got, keys) || service == "orderly" && !cut {
			t.Errorf("a service that is %q lists %v in %d requests", service, got, requests.Load())
		}
	}
}
