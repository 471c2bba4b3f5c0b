package integration

import (
	"bytes"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/job"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

var importing = client.WriteOptions{Mode: "import"}

// staged lists the files of a job.
func staged(t *testing.T, env *harness.Env, cmd protocol.Write) int {
	id, err := job.Parse(cmd.Job)
	check.OK(t, err)
	storage := env.OpenStorage(t)
	objects, err := storage.Store.List(t.Context(), path.Join(storage.Root, id.Folder()))
	check.OK(t, err)
	return len(objects)
}

// upload puts files in a new folder of Milvus's storage, and returns that as a user would name it.
func upload(t *testing.T, env *harness.Env, files map[string][]byte) string {
	storage, folder := env.OpenStorage(t), "spark/"+harness.UniqueName()
	for name, content := range files {
		check.OK(t, storage.Store.Put(t.Context(), folder+"/"+name, bytes.NewReader(content), int64(len(content))))
	}
	return storage.Store.URL(folder)
}

// sparkParquet is rows of plainFields as Spark would write them.
func sparkParquet(rows []harness.Row, more ...arrow.Field) []byte {
	record := harness.RecordAs(append(
		more,
		arrow.Field{
			Name: "id",
			Type: int64Type,
		},
		arrow.Field{Name: "VarChar", Type: textType},
		arrow.Field{Name: "vec", Type: arrow.ListOf(arrow.PrimitiveTypes.Float32)},
	), rows)
	return fixture.Parquet(record.Schema().Fields(), record.Columns(), 1000, nil)
}

func TestImportEveryType(t *testing.T) {
	t.Parallel()
	for i, name := range []string{"float vector", "binary vector", "partition key"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			env, r := harness.On(t, realMilvus...), seeded(30)
			fields, vectors := typesOf(env)
			fields = append(fields, []*schema.Field{intKey(), textKey()}[i%2], vectors[i%2])
			o := client.WriteOptions{Mode: "import", Partition: "today", Create: &client.Create{Load: true}}
			if name == "partition key" {
				fields, o.Partition = tenantFields(), ""
			}
			server, c, rows := env.Server(t), env.ReserveIn(t, env.Database(t)), randomRows(r, fields, 0, 2500)
			mustWrite(t, server, c, o, cut(r, harness.Record(fields, rows))...)
			holds(t, c, rows)
		})
	}
}

func TestImportTakesOnlyTheFilesOfSuccessfulTasks(t *testing.T) {
	t.Parallel()
	env := harness.On(t, realMilvus...)
	driver, fields := env.Server(t).Stock(), plainFields(4)
	fields[0].AutoID = true // so that nothing but the choice of files keeps a row from doubling
	c, rows := env.Reserve(t).Create(fields...).Load(), randomRows(seeded(31), fields, 0, 200)
	record := harness.Record(fields, rows)
	stage := func() (cmd protocol.Write, results []protocol.Result) {
		cmd = writeTo(c)
		cmd.Mode = "import"
		cmd, err := driver.Begin(cmd, record.Schema())
		check.OK(t, err)
		for _, span := range [][2]int64{{0, 100}, {0, 100}, {100, 200}, {0, 0}} {
			result, err := driver.Put(cmd, record.NewSlice(span[0], span[1]))
			check.OK(t, err)
			results = append(results, result)
		}
		if staged(t, env, cmd) != 3 {
			t.Fatalf("%d files were staged", staged(t, env, cmd))
		}
		return cmd, results
	}
	aborted, others := stage()
	cmd, _ := stage()
	_, err := driver.Commit(cmd, others[0])
	harness.Refused(t, err, codes.FailedPrecondition, "nothing was imported")
	foreign := protocol.Result{Rows: 100, Files: []string{"../" + aborted.Job[17:] + "/" + others[0].Files[0]}}
	_, err = driver.Commit(cmd, foreign)
	harness.Refused(t, err, codes.InvalidArgument, "not one that this job staged")
	_, _, err = driver.Act("abort_write", aborted)
	check.OK(t, err)
	counts(t, c, 0)

	committed, results := stage()
	result, progress, err := driver.Act("commit_write", protocol.Commit{Write: committed, Results: results[1:]})
	if check.OK(t, err); result.Rows != 200 || !slices.IsSorted(progress) || !slices.Contains(progress, 100) {
		t.Fatalf("the result is %+v, after progress %v", result, progress)
	}
	// They show at once, though it was loaded before.
	harness.SameRows(t, harness.Only(c.Query(""), "VarChar", "vec"), rows, "VarChar")
	if left := staged(t, env, aborted) + staged(t, env, cmd) + staged(t, env, committed); left != 0 {
		t.Fatalf("%d files are left", left)
	}
}

func TestImportOverwrites(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, fields, r := env.Server(t), plainFields(4), seeded(32)
	c, rows := env.Reserve(t).Create(fields...).Load(), randomRows(r, fields, 5, 50)
	c.Insert("", randomRows(r, fields, 0, 10))
	mustWrite(t, server, c, client.WriteOptions{Mode: "import", Overwrite: true}, harness.Record(fields, rows))
	holds(t, c, rows)
}

func TestImportFilesThatSparkWrote(t *testing.T) {
	t.Parallel()
	fields := plainFields(2)
	rows := randomRows(seeded(33), fields, 0, 100)
	for format, test := range map[string]struct {
		files map[string][]byte
		want  []harness.Row
	}{
		"parquet": {map[string][]byte{
			"part-0.parquet":              sparkParquet(rows[:60]),
			"part-1.parquet":              sparkParquet(nil),
			"part-2.parquet":              sparkParquet(rows[60:]),
			"_SUCCESS":                    []byte("{}"),
			".part-0.parquet.crc":         []byte("crc"),
			"_temporary/0/part-0.parquet": sparkParquet(rows),
		}, rows},
		"mjson": {map[string][]byte{
			"part-0.json": []byte(`{"rows":[{"id":9007199254740993,"VarChar":"é","vec":[1,0.5]}]}`),
			"part-1.json": []byte(`{"rows":[]}`),
			"_SUCCESS":    []byte("{}"),
		}, []harness.Row{{"id": int64(9007199254740993), "VarChar": "é", "vec": []float32{1, 0.5}}}},
	} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			env := harness.On(t, realMilvus...)
			c := env.Reserve(t).Create(fields...)
			folder := upload(t, env, test.files)
			imported, err := env.Server(t).Import(t.Context(), c.Name, folder, client.ImportOptions{Format: format})
			if check.OK(t, err); imported != int64(len(test.want)) {
				t.Fatalf("imported %d rows", imported)
			}
			holds(t, c.Load(), test.want)
		})
	}
}

func TestMilvusImportsAnExport(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	tags := &schema.Field{Name: "tags", Type: schema.Array, ElementType: schema.Int64, MaxCapacity: 100}
	fields := append(plainFields(2), tags, &schema.Field{Name: "flag", Type: schema.Bool})
	source, rows := env.Reserve(t).Create(fields...), randomRows(seeded(35), fields, 0, 300)
	source.Insert("", rows)
	file := filepath.Join(t.TempDir(), "rows.parquet")
	env.Run(t, 0, "export", source.Name, file)
	folder := upload(t, env, map[string][]byte{"rows.parquet": check.Must(os.ReadFile(file))})
	c := env.Reserve(t).Create(fields...)
	_, err := env.Server(t).Import(t.Context(), c.Name, folder, client.ImportOptions{Format: "parquet"})
	check.OK(t, err)
	holds(t, c.Load(), rows)
}

func TestAFailedImportSaysWhichFilesWentIn(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, fields, r := env.Server(t), plainFields(2), seeded(34)
	c, rows := env.Reserve(t).Create(fields...), randomRows(r, fields, 0, 10)
	try := func(format string, files map[string][]byte) error {
		_, err := server.Import(t.Context(), c.Name, upload(t, env, files), client.ImportOptions{Format: format})
		return err
	}
	good := sparkParquet(rows)
	harness.Refused(t, try("parquet", nil), codes.NotFound)
	cutOff := map[string][]byte{"a.parquet": good, "b.parquet": good[:len(good)/2]}
	harness.Refused(t, try("parquet", cutOff), codes.InvalidArgument, "b.parquet", "not a whole Parquet file")
	withYear := sparkParquet(rows, arrow.Field{Name: "year", Type: int64Type, Nullable: true})
	harness.Refused(t, try("parquet", map[string][]byte{"a.parquet": withYear}), codes.InvalidArgument, `"year"`)
	err := try("parquet", map[string][]byte{"year=2020/a.parquet": good})
	harness.Refused(t, err, codes.InvalidArgument, "partitionBy")
	harness.Refused(t, try("json", map[string][]byte{"a.json": []byte(`{"id":1}`)}), codes.InvalidArgument, "mjson")

	tooWide := sparkParquet(randomRows(r, plainFields(3), 10, 21))
	err = try("parquet", map[string][]byte{"a.parquet": good, "b.parquet": tooWide})
	outcome, stored := "1 of 2 files did go in", rows
	if env.Has(t, standin.ImportsByREST) { // where one job takes all files or none
		outcome, stored = "No file went in", nil
	}
	harness.Refused(t, err, codes.InvalidArgument, "Milvus failed to import", "b.parquet", outcome, "a.parquet")
	holds(t, c.Load(), stored)
}

func TestImportPathsStayInTheirRoot(t *testing.T) {
	t.Parallel()
	env := harness.On(t, realMilvus...)
	server, fields := env.Server(t), plainFields(2)
	c, file := env.Reserve(t).Create(fields...), sparkParquet(randomRows(seeded(35), fields, 0, 10))
	inside, outside := upload(t, env, map[string][]byte{"a.parquet": file}), t.TempDir()
	check.OK(t, os.WriteFile(filepath.Join(outside, "a.parquet"), file, 0o600))
	root := strings.TrimSuffix(env.OpenStorage(t).Store.URL(""), "/")
	for _, location := range []string{
		outside,
		"file://" + outside,
		"a.parquet",
		"s3://other-bucket/a.parquet",
		root + "-other/a.parquet",
		root,
		root + "/",
		inside + "/../../../.." + outside,
		inside + "/./a.parquet",
		inside + `\..\a.parquet`,
		env.Storage + "/" + job.Folders,
	} {
		_, err := server.Import(t.Context(), c.Name, location, client.ImportOptions{})
		harness.Refused(t, err, codes.InvalidArgument)
	}
	if env.Profile == harness.Folder {
		check.OK(t, os.Symlink(filepath.Join(outside, "a.parquet"), inside+"/link.parquet"))
		check.OK(t, os.Symlink(outside, inside+"-link"))
		links := []string{inside, inside + "/link.parquet", inside + "-link", inside + "-link/a.parquet"}
		for _, location := range links {
			_, err := server.Import(t.Context(), c.Name, location, client.ImportOptions{})
			harness.Refused(t, err, codes.FailedPrecondition, "escapes")
		}
	}
	if opened := server.Opened(); opened != nil {
		t.Fatalf("opened %v", opened)
	}
}

// Not parallel: Milvus takes up a grant only after the drops of collections that are queued before it.
func TestImportTakesItsPrivilege(t *testing.T) {
	env := harness.On(t, harness.S3)
	server, fields, user := env.Server(t), plainFields(2), env.NewUser(t)
	c, rows := env.Reserve(t).Create(fields...), randomRows(seeded(36), fields, 0, 10)
	user.Grant(c, "Insert")
	caller, record := server.As(client.Config{Token: user.Token}), harness.Record(fields, rows)

	folder := upload(t, env, map[string][]byte{"a.parquet": sparkParquet(rows)})
	_, err := caller.Import(t.Context(), c.Name, folder, client.ImportOptions{})
	if harness.Refused(t, err, codes.PermissionDenied, "Import"); server.Listed() != nil {
		t.Fatal("the server's keys were used for a caller who may not import")
	}
	cmd := writeTo(c)
	cmd.Mode = "import"
	cmd, err = server.Stock().Begin(cmd, record.Schema())
	check.OK(t, err)
	_, err = server.Stock().As(user.Token).Put(cmd, record)
	if harness.Refused(t, err, codes.PermissionDenied, "Import"); staged(t, env, cmd) != 0 {
		t.Fatal("a file was staged for a caller who may not import")
	}

	user.Grant(c, "Import")
	harness.Eventually(t, "the grant", func() bool {
		_, err := caller.Write(t.Context(), c.Name, harness.Reader(record), importing)
		return err == nil
	})
	holds(t, c.Load(), rows)
}

func TestImportNeedsStorage(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.Lite3, harness.Lite2)
	fields := plainFields(2)
	err := tryWrite(t, env.Server(t), env.Reserve(t).Create(fields...), importing, harness.Record(fields, nil))
	harness.Refused(t, err, codes.FailedPrecondition, "--storage", `mode "insert"`)
}
