package integration

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
)

// twins returns collections of one name: in the default database with ten rows, and in another with five.
func twins(t *testing.T, env *harness.Env) (usual, staged *harness.Collection, usualRows, stagedRows []harness.Row) {
	fields := plainFields(2)
	usual, staged = env.Reserve(t), env.ReserveIn(t, env.Database(t))
	staged.Name = usual.Name
	usualRows, stagedRows = randomRows(seeded(80), fields, 0, 10), randomRows(seeded(81), fields, 10, 15)
	usual.Create(fields...).Insert("", usualRows)
	staged.Create(fields...).Insert("", stagedRows)
	return usual, staged, usualRows, stagedRows
}

func TestEveryCommandTakesTheDatabaseFromTheURI(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	usual, staged, usualRows, _ := twins(t, env)
	within := *env
	within.MilvusURI += "/" + staged.Database

	fresh, file := randomRows(seeded(82), plainFields(2), 20, 23), filepath.Join(t.TempDir(), "rows.parquet")
	check.OK(t, os.WriteFile(file, sparkParquet(fresh), 0o600))
	within.Run(t, 0, "load", file, usual.Name, "--overwrite")
	holds(t, staged.Load(), fresh)
	holds(t, usual.Load(), usualRows)

	type counted struct{ Rows int }
	for _, command := range [][]string{{"plan", usual.Name}, {"export", usual.Name, file + ".arrow"}} {
		if got := runJSON[counted](t, &within, 0, command...); got.Rows != len(fresh) {
			t.Errorf("%s found %d rows", command[0], got.Rows)
		}
	}
	verified, _ := within.Run(t, 0, "verify", usual.Name)
	mentionsAll(t, verified, "count(*) is 3")
	type listed struct{ Database, Collection string }
	if got := runJSON[[]listed](t, &within, 0, "ls"); !slices.Equal(got, []listed{{staged.Database, usual.Name}}) {
		t.Errorf("ls found %v", got)
	}

	planned, warning := within.Run(t, 0, "plan", usual.Name, "--database", "default")
	mentionsAll(t, planned, "10 stored rows")
	mentionsAll(t, warning, `warning: using database "default"`, staged.Database)
	_, refusal := env.Run(t, 2, "load", file, usual.Name, "--overwrite", "--milvus-uri", env.MilvusURI+"/a/b")
	mentionsAll(t, refusal, "must be the name of a database")
}

func TestAServerTakesItsDatabaseFromTheURI(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	usual, staged, usualRows, stagedRows := twins(t, env)
	var warnings []string
	process := env.Serve(t, "--milvus-uri", env.MilvusURI+"/"+staged.Database)
	flight, err := client.Connect(t.Context(), process.URI, client.Config{
		Token: env.Token,
		Warn:  func(text string) { warnings = append(warnings, text) },
	})
	check.OK(t, err)
	defer flight.Close()
	reads := func(database string, want []harness.Row) {
		t.Helper()
		got, err := harness.TryRows(flight, usual.Name, client.ReadOptions{Database: database})
		check.OK(t, err)
		harness.SameRows(t, got, want, "id")
	}
	overwrite := func(database string, rows []harness.Row) {
		t.Helper()
		o := client.WriteOptions{Database: database, Overwrite: true}
		_, err := flight.Write(t.Context(), usual.Name, harness.Reader(harness.Record(plainFields(2), rows)), o)
		check.OK(t, err)
	}

	reads("", stagedRows)
	overwrite("", stagedRows[:2])
	if reads(staged.Database, stagedRows[:2]); warnings != nil {
		t.Fatalf("warned of %q", warnings)
	}
	reads("default", usualRows)
	if overwrite("default", usualRows[:4]); len(warnings) != 2 {
		t.Fatalf("a read and a write of another database warned of %q", warnings)
	}
	mentionsAll(t, warnings[1], `using database "default"`, staged.Database)

	check.OK(t, flight.Drop(t.Context(), "", usual.Name))
	reads("default", usualRows[:4])
}
