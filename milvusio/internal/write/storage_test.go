package write

import (
	"testing"

	"milvusflight/internal/store"
)

func TestOnlyPlainPathsInMilvussStorageCanBeImported(t *testing.T) {
	bucket, folder := &Storage{Bucket: "b", Root: "files"}, &Storage{Store: store.Folder("/data")}
	for _, c := range []struct {
		storage       *Storage
		location, key string // which is empty if it is refused
	}{
		{bucket, "s3a://b/in/today/", "in/today"},
		{bucket, "s3://other/in", ""},
		{bucket, "s3://b/in/../files", ""},
		{bucket, "s3://b/", ""},
		{bucket, "s3://b/files", ""},
		{bucket, "s3://b/files/milvus_flight_import/JOB", ""},
		{folder, "file:/data/in", "in"},
		{folder, "/database/in", ""},
		{nil, "/data/in", ""},
	} {
		if key, err := c.storage.keyOf(c.location); key != c.key || (err == nil) != (c.key != "") {
			t.Errorf("%s gives %q: %v", c.location, key, err)
		}
	}
}
