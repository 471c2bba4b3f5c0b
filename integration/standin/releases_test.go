package standin_test

import (
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

func plainFields() []*schema.Field {
	return []*schema.Field{
		{Name: "id", Type: schema.Int64, PrimaryKey: true},
		{Name: "text", Type: schema.VarChar, MaxLength: 20},
		{Name: "vec", Type: schema.FloatVector, Dim: 4},
	}
}

// fieldsOf has types that each line of releases brought.
func fieldsOf(release standin.Release) []*schema.Field {
	nulls := release.Has(standin.Nulls)
	fields := append(plainFields(),
		&schema.Field{Name: "rank", Type: schema.Int16, Nullable: nulls},
		&schema.Field{Name: "doc", Type: schema.JSON, Nullable: nulls},
		&schema.Field{Name: "sizes", Type: schema.Array, ElementType: schema.Double, MaxCapacity: 4})
	if release.Has(standin.HalfVectors) {
		fields = append(fields,
			&schema.Field{Name: "half", Type: schema.Float16Vector, Dim: 4},
			&schema.Field{Name: "terms", Type: schema.SparseVector})
	}
	if release.Has(standin.Geometry) {
		fields = append(fields, &schema.Field{Name: "place", Type: schema.Geometry})
	}
	if release.Has(standin.TypesOf26) {
		members := []*schema.Field{
			{Name: "label", Type: schema.Array, ElementType: schema.VarChar, MaxCapacity: 4, MaxLength: 20},
			{Name: "embedding", Type: schema.ArrayOfVector, ElementType: schema.FloatVector, MaxCapacity: 4, Dim: 3},
		}
		fields = append(fields,
			&schema.Field{Name: "at", Type: schema.Timestamptz, Nullable: true},
			&schema.Field{Name: "bytes", Type: schema.Int8Vector, Dim: 4},
			&schema.Field{Name: "clips", Type: schema.StructArray, Fields: members})
	}
	return append(fields, &schema.Field{Name: schema.MetaName, Type: schema.JSON, Dynamic: true})
}

// session is a Flight server before a stand-in, and one collection.
type session struct {
	*harness.Server
	t      *testing.T
	env    *harness.Env
	milvus *standin.Milvus
	docs   *harness.Collection
	fields []*schema.Field
	random *rand.Rand
}

func newSession(t *testing.T, config standin.Config) *session {
	env, m := harness.StandIn(t, config)
	return &session{
		Server: env.Server(t), t: t, env: env, milvus: m,
		docs: env.ReserveIn(t, env.Database(t)), fields: plainFields(), random: rand.New(rand.NewPCG(1, 2)),
	}
}

func (s *session) rows(from, to int) []harness.Row { return fixture.Rows(s.random, s.fields, from, to) }

func (s *session) tryWrite(o client.WriteOptions, rows []harness.Row) error {
	o.Database = s.docs.Database
	_, err := s.Write(s.t.Context(), s.docs.Name, harness.Reader(harness.Record(s.fields, rows)), o)
	return err
}

func (s *session) write(o client.WriteOptions, rows []harness.Row) []harness.Row {
	s.t.Helper()
	check.OK(s.t, s.tryWrite(o, rows))
	return rows
}

func (s *session) read(method string) ([]harness.Row, error) {
	return harness.TryRows(s.Client, s.docs.Name, client.ReadOptions{Database: s.docs.Database, Method: method})
}

// holds reads by Query first, while the last write is still in a growing segment.
func (s *session) holds(want ...[]harness.Row) {
	s.t.Helper()
	for _, method := range []string{"query", "storage"} {
		got, err := s.read(method)
		check.OK(s.t, err)
		harness.SameRows(s.t, got, slices.Concat(want...), "id")
	}
}

var createAndLoad = client.WriteOptions{Create: &client.Create{Load: true}}

func TestEveryWriteAndBothReadsOnEachRelease(t *testing.T) {
	for release, want := range map[string]layout{
		"2.3.5":  {magic: storageV1},
		"2.4.23": {magic: storageV1, l0: true},
		"2.5.27": {magic: storageV1, l0: true},
		"2.6.20": {magic: "PAR1", l0: true},
		"3.0.0":  {magic: "PAR1", l0: true},
	} {
		t.Run(release, func(t *testing.T) {
			t.Parallel()
			s := newSession(t, standin.Config{Release: release, Token: "root:Milvus"})
			s.fields = fieldsOf(s.milvus.Release)
			first := s.write(createAndLoad, s.rows(0, 40))
			s.holds(first)

			changed := s.write(client.WriteOptions{Mode: "upsert"}, s.rows(30, 50))
			s.write(client.WriteOptions{Mode: "delete"}, harness.Only(first[:10], "id"))
			s.holds(first[10:30], changed)
			if got := s.layout(); got != want {
				t.Fatalf("the layout is %+v, want %+v", got, want)
			}
			s.docs.Compact()
			s.holds(first[10:30], changed)

			fresh := s.write(client.WriteOptions{Overwrite: true}, s.rows(45, 60))
			s.holds(fresh)
			listed, err := s.env.RPC.ShowCollections(
				s.env.Context(),
				&milvuspb.ShowCollectionsRequest{DbName: s.docs.Database},
			)
			if check.OK(t, err); !slices.Equal(listed.GetCollectionNames(), []string{s.docs.Name}) {
				t.Fatalf("the overwrite left %v", listed.GetCollectionNames())
			}

			s.holds(fresh, s.write(client.WriteOptions{Mode: "import"}, s.rows(60, 70)))
			if byREST := len(s.milvus.Calls(standin.CreateImport)) == 1; byREST != (release != "2.3.5") {
				t.Fatalf("import by REST: %t", byREST)
			}
		})
	}
}

const storageV1 = "\xbc\xfa\xff\x00"

type layout struct {
	magic string // of an insert log
	l0    bool
}

func (s *session) layout() layout {
	files, err := filepath.Glob(filepath.Join(s.milvus.Root, "insert_log/*/*/*/*/*"))
	check.OK(s.t, err)
	isL0 := func(info *milvuspb.PersistentSegmentInfo) bool { return info.GetLevel() == commonpb.SegmentLevel_L0 }
	return layout{string(check.Must(os.ReadFile(files[0]))[:4]), slices.ContainsFunc(s.docs.Segments(), isL0)}
}

func TestTheLargestKeyIsReadOrRefused(t *testing.T) {
	for release, returned := range map[string]bool{"2.5.27": false, "2.6.20": true} {
		s := newSession(t, standin.Config{Release: release})
		rows := s.rows(0, 2)
		rows[1]["id"] = int64(math.MaxInt64)
		if s.write(createAndLoad, rows); returned {
			s.holds(rows)
			continue
		}
		_, err := s.read("query")
		harness.Refused(t, err, codes.Unimplemented, "9223372036854775807")
	}
}

func TestACopyKeepsItsKeysAndItsAutoIDWhereMilvusCan(t *testing.T) {
	for release, autoID := range map[string]bool{"2.5.18": false, "2.5.19": true, "2.6.2": false, "2.6.3": true} {
		s := newSession(t, standin.Config{Release: release})
		s.fields[0].AutoID = true
		s.holds(s.write(createAndLoad, s.rows(0, 5)))
		if s.docs.Describe().Key().AutoID != autoID {
			t.Fatalf("on %s auto ID should be %t", release, autoID)
		}
	}
}

func TestAQueryReadKeepsToItsMomentFrom25(t *testing.T) {
	for release, want := range map[string]int{"2.4.23": 5, "2.5.27": 10} {
		s := newSession(t, standin.Config{Release: release})
		rows := s.write(createAndLoad, s.rows(0, 10))
		plan := s.Plan(
			`{"method": "query", "database": "` + s.docs.Database + `", "collection": "` + s.docs.Name + `"}`,
		)
		s.docs.Delete("", rows[5:])
		got, err := s.Stock().Fetch(plan.GetEndpoint()...)
		check.OK(t, err)
		harness.SameRows(t, got, rows[:want], "id")
	}
}

func TestWhatABuildCallsItself(t *testing.T) {
	const cloud = "Zilliz Cloud Vector Database(Compatible with Milvus 2.6)"
	for _, c := range []struct {
		config           standin.Config
		version, connect string
	}{
		{standin.Config{Release: "2.4.23"}, "v2.4.23", "v2.4.23"},
		{standin.Config{Release: "2.6.20"}, "2.6.20", "2.6.20"},
		{
			standin.Config{Release: "3.0.0", Version: "master-20260801-ab12"},
			"master-20260801-ab12",
			"master-20260801-ab12",
		},
		{
			standin.Config{Release: "2.6.20", Version: "unknown-20260608-7ea6e3526", BuildTags: cloud},
			"unknown-20260608-7ea6e3526",
			cloud,
		},
	} {
		s := newSession(t, c.config)
		version := check.Must(s.env.RPC.GetVersion(t.Context(), &milvuspb.GetVersionRequest{})).GetVersion()
		connect := check.Must(s.env.RPC.Connect(t.Context(), &milvuspb.ConnectRequest{})).GetServerInfo().GetBuildTags()
		if version != c.version || connect != c.connect {
			t.Fatalf("%+v says %q and %q", c.config, version, connect)
		}
		rows := s.write(createAndLoad, s.rows(0, 10))
		s.write(client.WriteOptions{Mode: "delete"}, rows[:4])
		s.holds(rows[4:])
	}
}

func TestTroubleOnDemand(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	undo := s.milvus.Deny("Load")
	harness.Refused(t, s.tryWrite(createAndLoad, s.rows(0, 5)), codes.PermissionDenied, "PrivilegeLoad")
	undo()

	s.milvus.Fail("Upsert", 2, standin.RateLimit.Errorf("rate limit exceeded"))
	rows := s.write(client.WriteOptions{Mode: "upsert", Create: createAndLoad.Create}, s.rows(0, 5))
	if s.holds(rows); len(s.milvus.Calls("Upsert")) != 3 {
		t.Fatalf("two refusals took %d calls", len(s.milvus.Calls("Upsert")))
	}

	s.milvus.Unimplement("Upsert")
	harness.Refused(t, s.tryWrite(client.WriteOptions{Mode: "upsert"}, rows), codes.Unimplemented, "Upsert")
}
