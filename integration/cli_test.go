package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/ipc"

	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

func runJSON[T any](t *testing.T, env *harness.Env, code int, args ...string) (result T) {
	t.Helper()
	stdout, _ := env.Run(t, code, append(args, "--json")...)
	check.OK(t, json.Unmarshal([]byte(stdout), &result))
	return result
}

func mentionsAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	if slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) }) {
		t.Fatalf("want %q in:\n%s", parts, text)
	}
}

func rowsOfIPC(t *testing.T, name string) (rows []harness.Row) {
	file, err := os.Open(name)
	check.OK(t, err)
	defer file.Close()
	reader, err := ipc.NewFileReader(file)
	check.OK(t, err)
	defer reader.Close()
	for i := range reader.NumRecords() {
		record, err := reader.Record(i)
		check.OK(t, err)
		rows = append(rows, harness.RowsOf(record)...)
	}
	return rows
}

func TestListPlanAndInspect(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3, harness.Folder)
	c, _, _ := flushedCollection(t, env)
	listed, _ := env.Run(t, 0, "ls", "--database", "default")
	mentionsAll(t, listed, c.Name, "id Int64 key, VarChar VarChar, vec FloatVector(4)")
	isOurs := func(entry map[string]any) bool { return entry["collection"] == c.Name }
	if !slices.ContainsFunc(runJSON[[]map[string]any](t, env, 0, "ls"), isOurs) {
		t.Fatal("ls --json lacks the collection")
	}

	plan := runJSON[struct {
		Method   string
		Rows     int
		Segments []struct{ Files []struct{ URL string } }
	}](t, env, 0, "plan", c.Name, "--columns", "id", "--consistency", "flushed")
	oneFile := len(plan.Segments) == 1 && len(plan.Segments[0].Files) == 1
	if plan.Method != "storage" || plan.Rows != 30 || !oneFile {
		t.Fatalf("the plan is %+v", plan)
	}
	file := plan.Segments[0].Files[0].URL
	shown, _ := env.Run(t, 0, "plan", c.Name)
	mentionsAll(t, shown, "storage", "30 stored rows", file)

	shown, _ = env.Run(t, 0, "inspect", file)
	if env.Has(t, standin.StorageV2) {
		mentionsAll(t, shown, "column group", "id: int64", "  4\n")
	} else {
		mentionsAll(t, shown, "binlog", "Int64", fmt.Sprint(c.Describe().ID), "  4\n")
	}
	found := runJSON[map[string]any](t, env, 0, "inspect", file, "--rows", "3")
	mentionsAll(t, fmt.Sprint(found), "values:[0 1 2]", "rows:30")
}

func TestVerifyFindsADifference(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	fields := append(everyScalar(), intKey(), floatVector(4))
	c, rows := env.Reserve(t).Create(fields...), randomRows(seeded(70), fields, 0, 40)
	c.Insert("", rows)
	c.Insert("", randomRows(seeded(71), fields, 0, 3))
	c.Load()
	agreed, _ := env.Run(t, 0, "verify", c.Name)
	mentionsAll(t, agreed, "43 rows with 40 keys", "count(*) is 43", "Query gives 40 rows", "agree")

	folder, keys := copyFiles(t, env, c)
	column := "doc"
	if env.Has(t, standin.StorageV2) {
		column = "vec"
		takeTwinsVectors(t, env, fields, folder, keys)
	} else {
		swapColumns(t, folder, keys, c.Describe().Field("doc").ID, c.Describe().Meta().ID)
	}
	args := []string{"verify", c.Name, "--storage", folder, "--columns", "doc,vec", "--filter", "id == 9"}
	found := runJSON[struct{ Examples []string }](t, env, 1, args...)
	if !slices.Equal(found.Examples, []string{fmt.Sprintf("key 9 differs in %q", column)}) {
		t.Fatalf("found %q", found.Examples)
	}
}

// swapColumns has two columns of one type change places, which no check of storage v1's files can notice.
func swapColumns(t *testing.T, folder string, keys []string, a, b int64) {
	for _, key := range keys {
		if !strings.Contains(key, fmt.Sprintf("/%d/", a)) {
			continue
		}
		folderOf := func(id int64) string { return filepath.Join(folder, key, "..", "..", fmt.Sprint(id)) }
		for _, move := range [][2]int64{{a, 999}, {b, a}, {999, b}} {
			check.OK(t, os.Rename(folderOf(move[0]), folderOf(move[1])))
		}
	}
}

// takeTwinsVectors puts in the file of another collection of 43 rows. In storage v2 it names its field, but no owner.
func takeTwinsVectors(t *testing.T, env *harness.Env, fields []*schema.Field, folder string, keys []string) {
	twin := env.Reserve(t).Create(fields...)
	twin.Insert("", randomRows(seeded(72), fields, 0, 43))
	twin.Flush()
	twinFolder, twinKeys := copyFiles(t, env, twin)
	vec := fmt.Sprint(twin.Describe().Field("vec").ID)
	vectors := check.Must(os.ReadFile(filepath.Join(twinFolder, fileOfField(twinKeys, vec))))
	check.OK(t, os.WriteFile(filepath.Join(folder, fileOfField(keys, vec)), vectors, 0o600))
}

func TestExportLeavesAWholeFileOrNone(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	c, rows, _ := flushedCollection(t, env)
	folder := t.TempDir()
	file := filepath.Join(folder, "out.arrow")
	_, stderr := env.Run(
		t,
		0,
		"export",
		c.Name,
		file,
		"--columns",
		"vec,id",
		"--filter",
		"id < 7",
		"--partitions",
		"_default",
	)
	if stderr != "" {
		t.Fatalf("in a pipe it printed %q", stderr)
	}
	_, stderr = env.Run(t, 1, "export", c.Name, file)
	mentionsAll(t, stderr, "exists", "--force")
	env.Run(t, 1, "export", "no_such", file, "--force")

	// Storage that stops answering holds the export open until it is interrupted.
	reached, upstream := make(chan struct{}, 100), harness.Forward(env.Endpoint)
	stuck := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.Contains(r.URL.Path, "/102/") {
			upstream.ServeHTTP(w, r)
			return
		}
		reached <- struct{}{}
		<-r.Context().Done()
	}))
	defer stuck.Close()
	export := env.Program("export", c.Name, filepath.Join(folder, "cut.parquet"), "--storage-endpoint", stuck.URL)
	check.OK(t, export.Start())
	<-reached
	check.OK(t, export.Process.Signal(os.Interrupt))
	_ = export.Wait()
	if left, _ := os.ReadDir(folder); export.ProcessState.ExitCode() != 130 || len(left) != 1 {
		t.Fatalf("the export ended with %s and left %v", export.ProcessState, left)
	}
	harness.SameRows(t, rowsOfIPC(t, file), harness.Only(rows[:7], "vec", "id"), "id")

	env.Run(t, 0, "export", c.Name, file, "--force")
	harness.SameRows(t, rowsOfIPC(t, file), rows, "id")
}

func TestExportFromABackupOnS3OrDisk(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	onDisk, storage, prefix := fixture.Sample(t, "spark-milvus-1.0/data"), env.OpenStorage(t), harness.UniqueName()
	check.OK(
		t,
		filepath.WalkDir(filepath.Join(onDisk, "backup_demo"), func(name string, entry os.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			data, err := os.ReadFile(name)
			check.OK(t, err)
			key := prefix + strings.TrimPrefix(name, onDisk)
			t.Cleanup(func() { _ = storage.Store.Remove(env.Context(), key) })
			return storage.Store.Put(t.Context(), key, strings.NewReader(string(data)), int64(len(data)))
		}),
	)
	for _, backups := range []string{onDisk, "s3://" + storage.Bucket + "/" + prefix} {
		file := filepath.Join(t.TempDir(), "out.arrow")
		result := runJSON[struct{ Rows int }](
			t,
			env,
			0,
			"export",
			"--milvus-uri",
			harness.ClosedPort(t),
			"--backups",
			backups,
			"--backup",
			"backup_demo",
			"hello_milvus",
			file,
		)
		if rows := rowsOfIPC(t, file); result.Rows != 2990 || len(rows) != 2990 {
			t.Fatalf("%s gave %d rows, and said %d", backups, len(rows), result.Rows)
		}
	}
}

func TestTheGoExampleInAnotherModule(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Folder)
	c, rows, _ := flushedCollection(t, env)
	server, duplicate, module := env.Server(t), env.Reserve(t), t.TempDir()
	check.OK(t, os.CopyFS(module, os.DirFS(filepath.Join(harness.Root(), "examples", "go"))))
	for _, args := range [][]string{
		{"mod", "init", "elsewhere"},
		{"mod", "edit", "-require", "milvusflight@v0.0.0", "-replace", "milvusflight=" + harness.Root()},
		{"run", "-mod=mod", "-trimpath", ".", server.Address, c.Name, duplicate.Name},
	} {
		command := exec.Command("go", args...)
		command.Dir = module
		// With no cgo, as make builds, to share its cache.
		command.Env = append(os.Environ(), "MILVUS_TOKEN="+env.Token, "CGO_ENABLED=0")
		if output, err := command.CombinedOutput(); err != nil {
			t.Fatalf("go %s: %v\n%s", args, err, output)
		}
	}
	harness.SameRows(t, server.Rows(duplicate.Name, fromStorage), rows, "id")
}
