package standin_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

var importing = client.WriteOptions{Mode: "import"}

func TestAnImportRefusesAnEmptyArrayThatWouldBecomeNull(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	s.fields = append(s.fields,
		&schema.Field{Name: "needed", Type: schema.Array, ElementType: schema.Int64, MaxCapacity: 4},
		&schema.Field{Name: "tags", Type: schema.Array, ElementType: schema.Int64, MaxCapacity: 4, Nullable: true})
	withTags := func(from int, tags ...any) []harness.Row {
		rows := s.rows(from, from+len(tags))
		for i, row := range rows {
			row["needed"], row["tags"] = []any{}, tags[i]
		}
		return rows
	}
	importFile := func(rows []harness.Row) error {
		columns := harness.Record(s.fields, nil).Schema().Fields()
		columns[2].Type = arrow.ListOf(arrow.PrimitiveTypes.Float32) // as Spark writes a vector
		record, name := harness.RecordAs(columns, rows), filepath.Join(s.milvus.Root, "mine.parquet")
		check.OK(t, os.WriteFile(name, fixture.Parquet(columns, record.Columns(), 2, nil), 0o600))
		_, err := s.Import(t.Context(), s.docs.Name, name, client.ImportOptions{Database: s.docs.Database})
		return err
	}
	some := []any{int64(1), int64(2)}
	inserted := s.write(createAndLoad, withTags(0, some, nil, []any{}))
	staged, inFile := s.write(importing, withTags(10, some, nil)), withTags(20, nil, some, nil)
	check.OK(t, importFile(inFile))

	lossy := withTags(30, some, nil, some, []any{})
	harness.Refused(t, s.tryWrite(importing, lossy), codes.InvalidArgument, `"tags", row 3`, `mode "insert"`)
	harness.Refused(t, importFile(lossy), codes.InvalidArgument, `mine.parquet`, `"tags", row 3`, `mode "insert"`)
	s.holds(inserted, staged, inFile)
}

func (s *session) stagedFiles() []string {
	return check.Must(filepath.Glob(filepath.Join(s.milvus.Root, "milvus_flight_import", "*", "*.parquet")))
}

// finishImports lets Milvus go on with its jobs, which fail if their files have gone.
func (s *session) finishImports() {
	s.t.Helper()
	for _, job := range s.milvus.Imports() {
		if s.milvus.FinishImport(job); job.State != standin.Completed {
			s.t.Fatalf("the import is %s: %s", job.State, job.Reason)
		}
	}
}

func TestAnImportInDoubtKeepsItsFiles(t *testing.T) {
	type call = func() (any, error)
	answerAfter := func(err error) standin.Hook {
		return func(_ standin.Call, work call) (any, error) {
			reply, refusal := work()
			if refusal != nil { // the check of the privilege
				return reply, refusal
			}
			return nil, err
		}
	}
	timedOut := standin.TimedOut.Errorf("context deadline exceeded")
	cut := standin.Unexpected.Errorf("rpc error: code = Unavailable desc = error reading from server: EOF")
	forbid := func(standin.Call, call) (any, error) { return nil, status.Error(codes.PermissionDenied, "no more") }
	for name, c := range map[string]struct {
		release, method string
		hook            standin.Hook
	}{
		"REST times out":         {"2.6.20", standin.CreateImport, answerAfter(timedOut)},
		"gRPC times out":         {"2.3.5", "Import", answerAfter(timedOut)},
		"the coordinator is cut": {"2.6.20", standin.CreateImport, answerAfter(cut)},
		"polling is refused":     {"2.6.20", standin.DescribeImport, forbid},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSession(t, standin.Config{Release: c.release})
			s.milvus.Hook(c.method, c.hook)
			rows := s.rows(0, 10)
			err := s.tryWrite(client.WriteOptions{Mode: "import", Create: &client.Create{Load: true}}, rows)
			harness.Refused(t, err, status.Code(err), "Milvus may still import", "remove that folder")
			if strings.Contains(err.Error(), "No file went in") || status.Code(err) == codes.Unavailable {
				t.Fatalf("the error invites a second import: %v", err)
			}
			s.finishImports()
			s.docs.Load()
			s.holds(rows)
		})
	}
}

func TestAnImportOutlivesItsCaller(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	first := s.write(createAndLoad, s.rows(0, 5))
	ctx, leave := context.WithCancel(t.Context())
	s.milvus.Hook(standin.DescribeImport, func(standin.Call, func() (any, error)) (any, error) {
		leave()
		return map[string]any{"state": standin.Importing}, nil
	})
	rows, o := s.rows(5, 10), client.WriteOptions{Database: s.docs.Database, Mode: "import"}
	if _, err := s.Write(ctx, s.docs.Name, harness.Reader(harness.Record(s.fields, rows)), o); err == nil {
		t.Fatal("the write ended well")
	}
	s.Shutdown(t.Context()) // which waits for its clean-up
	s.finishImports()
	s.Server = s.env.Server(t)
	s.holds(first, rows)
}

func TestARefusedOrFailedImportRemovesItsFiles(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	rows := s.write(createAndLoad, s.rows(0, 5))
	s.milvus.Hook(standin.CreateImport, func(standin.Call, func() (any, error)) (any, error) {
		if len(s.stagedFiles()) != 1 {
			t.Errorf("the files to import are %v", s.stagedFiles())
		}
		return nil, standin.InvalidParameter.Errorf("not today")
	})
	harness.Refused(t, s.tryWrite(importing, s.rows(5, 10)), codes.InvalidArgument, "not today", "No file went in")
	if left := check.Must(filepath.Glob(filepath.Join(s.milvus.Root, "milvus_flight_import", "*", "*"))); left != nil {
		t.Fatalf("it left %v", left)
	}
	s.holds(rows)
}

// querycoordv2/observers/target_observer.go, check: a round that began before a refresh can end it.
func TestARefreshThatEndsTooSoonIsRepeated(t *testing.T) {
	for _, needed := range []int{1, 2} {
		s := newSession(t, standin.Config{Release: "2.3.5"})
		s.write(createAndLoad, s.rows(0, 5))
		loads := len(s.milvus.Calls("LoadCollection"))
		refreshes := func() int { return len(s.milvus.Calls("LoadCollection")) - loads }
		var served any
		s.milvus.Hook("Query", func(_ standin.Call, query func() (any, error)) (any, error) {
			if served == nil || refreshes() >= needed {
				served = check.Must(query())
			}
			return served, nil
		})
		if s.write(importing, s.rows(5, 10)); refreshes() != needed {
			t.Fatalf("%d refreshes were made, where the rows show after %d", refreshes(), needed)
		}
	}
}
