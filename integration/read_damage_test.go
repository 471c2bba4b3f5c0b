package integration

import (
	"context"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/store"
)

// copyFiles copies a collection's binlogs into a folder, where a test may spoil them, and returns the keys of
// those in listed segments.
func copyFiles(t *testing.T, env *harness.Env, c *harness.Collection) (folder string, keys []string) {
	storage, ctx := env.OpenStorage(t), context.Background()
	from, folder := store.Sub(storage.Store, storage.Root), t.TempDir()
	objects, err := from.List(ctx, fmt.Sprint("insert_log/", c.Describe().ID))
	check.OK(t, err)
	listed := map[string]bool{} // from 2.5 a segment's files soon lie beside those of its sorted successor
	for _, segment := range c.Segments() {
		listed[fmt.Sprint(segment.GetSegmentID())] = true
	}
	for _, object := range objects {
		data := make([]byte, object.Size)
		check.OK(t, store.ReadAt(ctx, from, object.Key, data, 0))
		check.OK(t, store.Folder(folder).Put(ctx, object.Key, strings.NewReader(string(data)), object.Size))
		if listed[path.Base(path.Dir(path.Dir(object.Key)))] {
			keys = append(keys, object.Key)
		}
	}
	return folder, keys
}

func fileOfField(keys []string, field string) string {
	return keys[slices.IndexFunc(keys, func(key string) bool { return path.Base(path.Dir(key)) == field })]
}

func TestReadRefusesDamagedFiles(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Folder)
	c, other := env.Reserve(t).Create(plainFields(128)...), env.Reserve(t).Create(plainFields(128)...)
	c.Insert("", randomRows(seeded(30), plainFields(128), 0, 2000))
	other.Insert("", randomRows(seeded(31), plainFields(128), 0, 1999))
	c.Flush()
	other.Flush()
	otherFolder, otherKeys := copyFiles(t, env, other)
	replace := func(file string) error {
		field := filepath.Base(filepath.Dir(file))
		data, _ := os.ReadFile(filepath.Join(otherFolder, fileOfField(otherKeys, field)))
		return os.WriteFile(file, data, 0o600)
	}
	cutAt := func(size int64) func(string) error {
		return func(file string) error { return os.Truncate(file, size) }
	}
	flipABit := func(file string) error {
		data, _ := os.ReadFile(file)
		data[len(data)/2] ^= 1
		return os.WriteFile(file, data, 0o600)
	}
	type damage struct {
		field, mention string
		do             func(file string) error
	}
	damages := []damage{
		{"102", "is cut off", cutAt(700_000)},
		{"101", "is cut off", cutAt(0)},
		{"102", `no binlogs for column "vec"`, os.Remove},
		{"102", "holds 1999 rows", replace},
		{"1", "Milvus counts 2000 rows", replace},
		{"102", "is corrupt", flipABit},
	}
	if env.Has(t, standin.StorageV2) { // whose pages have no checksum. Folder 0 has keys and times, and 1 the text.
		damages = []damage{
			{"102", "is cut off", cutAt(700_000)},
			{"1", "is cut off", cutAt(0)},
			{"102", `no binlogs for column "vec"`, os.Remove},
			{"102", "holds 1999 rows", replace},
			{"0", "Milvus counts 2000 rows", replace},
		}
	}
	if env.Has(t, standin.DescribesSegments) { // which names the file
		damages[2].mention = "is missing from storage"
	}
	for _, damage := range damages {
		folder, keys := copyFiles(t, env, c)
		key := fileOfField(keys, damage.field)
		check.OK(t, damage.do(filepath.Join(folder, key)))
		server := env.Server(t, func(o *harness.Options) { o.Env.Storage = folder })
		_, err := harness.TryRows(server.Client, c.Name, fromFlushed)
		harness.Refused(t, err, codes.DataLoss, damage.mention, path.Dir(path.Dir(key)))
	}

	folder, keys := copyFiles(t, env, c)
	server := env.Server(t, func(o *harness.Options) { o.Env.Storage = folder })
	plan := server.Plan(fmt.Sprintf(`{"collection": %q, "consistency": "flushed"}`, c.Name))
	check.OK(t, os.Remove(filepath.Join(folder, fileOfField(keys, "102"))))
	_, err := server.Stock().Fetch(plan.GetEndpoint()...)
	if err == nil || !strings.Contains(err.Error(), fileOfField(keys, "102")+" is missing from storage") {
		t.Fatalf("a file that vanished after planning gives %v", err)
	}
}

func TestReadRefusesWrongStorage(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Folder)
	c := env.Reserve(t).Create(plainFields(4)...)
	rows := randomRows(seeded(32), plainFields(4), 0, 10)
	c.Insert("", rows)
	c.Flush()
	type mistake struct {
		change  func(*harness.Env)
		code    codes.Code
		mention string
	}
	mistakes := []mistake{
		{func(e *harness.Env) { e.Storage = t.TempDir() }, codes.DataLoss, "check that the storage settings"},
		{func(e *harness.Env) { e.Storage = filepath.Join(t.TempDir(), "absent") }, codes.FailedPrecondition, "absent"},
	}
	if env.Profile == harness.S3 {
		mistakes = append(
			mistakes,
			mistake{func(e *harness.Env) { e.Storage += "/deeper" }, codes.DataLoss, "/deeper/insert_log"},
			mistake{
				func(e *harness.Env) { e.Storage = "s3://no-such-bucket/files" },
				codes.FailedPrecondition,
				`bucket "no-such-bucket" does not exist`,
			},
			mistake{
				func(e *harness.Env) { e.SecretKey = "wrong-secret" },
				codes.FailedPrecondition,
				"check the storage access key",
			},
			mistake{
				func(e *harness.Env) { e.Endpoint = "http://" + harness.ClosedPort(t) },
				codes.Unavailable,
				"is not available",
			},
		)
	}
	var servers []*harness.Server
	for _, m := range mistakes {
		server := env.Server(t, func(o *harness.Options) { m.change(&o.Env) })
		_, err := harness.TryRows(server.Client, c.Name, fromFlushed)
		harness.Refused(t, err, m.code, m.mention)
		_, err = harness.TryRows(server.Client, c.Name, client.ReadOptions{Consistency: "flushed"})
		harness.Refused(t, err, m.code, m.mention, "not loaded")
		if servers = append(servers, server); strings.Contains(err.Error(), "wrong-secret") {
			t.Fatalf("the secret is in %v", err)
		}
	}
	c.Load()
	for i, server := range servers {
		harness.SameRows(t, server.Rows(c.Name, client.ReadOptions{Consistency: "flushed"}), rows, "id")
		if warnings := server.Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], mistakes[i].mention) {
			t.Fatalf("the fallback warned %q", warnings)
		}
	}
}
