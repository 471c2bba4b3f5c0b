package standin_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protowire"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

var overwrite = client.WriteOptions{Overwrite: true}

const nightly = "master-20260807-954c4e7"

// filled is a session whose collection is loaded, and has the rows that are returned.
func filled(t *testing.T, config standin.Config) (*session, []harness.Row) {
	s := newSession(t, config)
	return s, s.write(createAndLoad, s.rows(0, 5))
}

func (s *session) held() *standin.Collection {
	return s.milvus.Collection(s.docs.Database, s.docs.Name)
}

func (s *session) isAlone() {
	s.t.Helper()
	request := &milvuspb.ShowCollectionsRequest{DbName: s.docs.Database}
	reply, err := s.env.RPC.ShowCollections(s.env.Context(), request)
	if names := reply.GetCollectionNames(); err != nil || !slices.Equal(names, []string{s.docs.Name}) {
		s.t.Fatalf("the database has %q: %v", names, err)
	}
}

// refusesOverwriteAtOnce wants a refusal before any row was sent.
func (s *session) refusesOverwriteAtOnce(code codes.Code, parts ...string) {
	s.t.Helper()
	sent := len(s.milvus.Calls("Insert"))
	harness.Refused(s.t, s.tryWrite(overwrite, s.rows(10, 15)), code, append(parts, "is as it was")...)
	if len(s.milvus.Calls("Insert")) != sent {
		s.t.Fatal("rows were sent before the refusal")
	}
	s.isAlone()
}

// begin starts an overwrite and writes its rows, and returns what commits it.
func (s *session) begin(rows []harness.Row) (commit func() error) {
	driver, record := s.Stock(), harness.Record(s.fields, rows)
	target := protocol.Target{Database: s.docs.Database, Collection: s.docs.Name}
	cmd, err := driver.Begin(protocol.Write{Target: target, Overwrite: true}, record.Schema())
	check.OK(s.t, err)
	result, err := driver.Put(cmd, record)
	check.OK(s.t, err)
	return func() error {
		_, err := driver.Commit(cmd, result)
		return err
	}
}

func (s *session) grantSome() []standin.Grant {
	database, name := s.docs.Database, s.docs.Name
	grants := []standin.Grant{
		{Role: "reader", Privilege: "Query", Type: "Collection", Database: database, Name: name},
		{Role: "keeper", Privilege: "Load", Type: "Collection", Database: database, Name: name},
		{Role: "keeper", Privilege: "GetLoadState", Type: "Collection", Database: database, Name: name},
		{Role: "grouped", Privilege: "CollectionReadOnly", Type: "Global", Database: database, Name: name},
		{Role: "roaming", Privilege: "Search", Type: "Collection", Database: "*", Name: name},
		{Role: "reader", Privilege: "Delete", Type: "Collection", Database: database, Name: "other"},
		{Role: "reader", Privilege: "Insert", Type: "Collection", Database: "default", Name: name},
	}
	s.milvus.SetGrants(grants...)
	return grants
}

func (s *session) hasGrants(want []standin.Grant) {
	s.t.Helper()
	got := s.milvus.Grants()
	lacks := func(g standin.Grant) bool { return !slices.Contains(got, g) }
	if len(got) != len(want) || slices.ContainsFunc(want, lacks) {
		s.t.Fatalf("the grants are\n%v, want\n%v", got, want)
	}
}

func TestOverwriteKeepsGrants(t *testing.T) {
	for _, config := range []standin.Config{
		{Release: "2.5.27"}, {Release: "2.6.11"}, {Release: "2.6.12"}, {Release: "3.0.0"},
		{Release: "2.6.11", Version: nightly}, {Release: "2.6.20", Version: nightly},
	} {
		t.Run(config.Release+config.Version, func(t *testing.T) {
			s, old := filled(t, config)
			grants := s.grantSome()

			undo := s.milvus.Hook("RenameCollection", func(call standin.Call, answer func() (any, error)) (any, error) {
				if strings.Contains(call.Request.(*milvuspb.RenameCollectionRequest).GetOldName(), "_new_") {
					return nil, standin.Unexpected.Errorf("not now")
				}
				return answer()
			})
			harness.Refused(t, s.tryWrite(overwrite, s.rows(10, 15)), codes.FailedPrecondition, "is as it was")
			s.hasGrants(grants)
			s.holds(old)

			undo()
			s.holds(s.write(overwrite, s.rows(10, 15)))
			s.hasGrants(grants)

			commit := s.begin(s.rows(20, 25))
			s.milvus.SetGrants(grants[1:]...) // one is revoked meanwhile
			check.OK(t, commit())
			s.hasGrants(grants[1:])
			if warnings := s.Warnings(); len(warnings) > 0 {
				t.Fatal(warnings)
			}
		})
	}
}

func TestGrantsThatCannotBeKeptAreWarnedOfBeforeTheFirstRow(t *testing.T) {
	for privilege, want := range map[string]string{
		"SelectOwnership": "cannot be listed", "ManageOwnership": "Query to role reader",
	} {
		t.Run(privilege, func(t *testing.T) {
			s, _ := filled(t, standin.Config{Release: "2.6.20"})
			s.grantSome()
			s.milvus.Deny(privilege)

			undo := s.milvus.Fail("Insert", standin.Always, standin.Unexpected.Errorf("no row goes in"))
			harness.Refused(t, s.tryWrite(overwrite, s.rows(10, 15)), codes.FailedPrecondition, "no row goes in")
			if warnings := s.Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], want) {
				t.Fatalf("the Go client warned %q", warnings)
			}
			file := filepath.Join(t.TempDir(), "rows.jsonl")
			check.OK(t, os.WriteFile(file, []byte(`{"id": 1, "text": "a", "vec": [1, 2, 3, 4]}`), 0o600))
			load := []string{"load", file, s.docs.Name, "--overwrite", "--database", s.docs.Database}
			if _, stderr := s.env.Run(t, 1, load...); !strings.Contains(stderr, want) {
				t.Fatalf("load printed %s", stderr)
			}

			undo()
			s.holds(s.write(overwrite, s.rows(10, 15)))
			if warnings := s.Warnings(); len(warnings) != 1 {
				t.Fatalf("want one warning, got %q", warnings)
			}
		})
	}
}

func TestGrantsThatStayWithTheNameNeedNoPrivilege(t *testing.T) {
	s, _ := filled(t, standin.Config{Release: "2.6.11"})
	grants := s.grantSome()
	s.milvus.Deny("SelectOwnership")
	s.write(overwrite, s.rows(10, 15))
	if s.hasGrants(grants); len(s.Warnings()) > 0 {
		t.Fatal("there was a warning")
	}
}

func TestSnapshotsStopAnOverwrite(t *testing.T) {
	for _, version := range []string{"", nightly} {
		s, old := filled(t, standin.Config{Release: "3.0.0", Version: version})
		s.held().Snapshots = []string{"monday", "tuesday"}
		s.refusesOverwriteAtOnce(codes.FailedPrecondition, "monday, tuesday", "drop them first")

		s.held().Snapshots = nil
		commit := s.begin(s.rows(10, 15))
		s.held().Snapshots = []string{"meanwhile"}
		harness.Refused(t, commit(), codes.FailedPrecondition, "meanwhile", "is as it was")
		s.holds(old)

		s.held().Snapshots = nil
		s.holds(s.write(overwrite, s.rows(10, 15)))

		if s.milvus.Deny("ListSnapshots"); version == "" {
			s.refusesOverwriteAtOnce(codes.PermissionDenied, "ListSnapshots privilege")
		} else if s.write(overwrite, old); !strings.Contains(fmt.Sprint(s.Warnings()), "snapshots") {
			t.Fatal("there was no warning")
		}
	}
}

func TestACollectionThatWasRestoredFromASnapshotIsOverwritten(t *testing.T) {
	s, _ := filled(t, standin.Config{Release: "3.0.0"})
	s.held().Properties["preserve_field_ids"] = "true" // datacoord/snapshot_manager.go
	s.holds(s.write(overwrite, s.rows(10, 15)))
}

func TestAnOverwriteRefusesWhatItCannotMakeAgain(t *testing.T) {
	const externalSource, enableNamespace = 11, 15 // of CollectionSchema in milvus-proto 3.0
	source := protowire.AppendTag(nil, externalSource, protowire.BytesType)
	namespaces := protowire.AppendTag(nil, enableNamespace, protowire.VarintType)
	for want, wire := range map[string][]byte{
		"external":   protowire.AppendString(source, "s3://a-bucket/docs"),
		"namespaces": protowire.AppendVarint(namespaces, 1),
	} {
		s, _ := filled(t, standin.Config{Release: "3.0.0"})
		s.held().Schema.ProtoReflect().SetUnknown(wire)
		s.refusesOverwriteAtOnce(codes.Unimplemented, want)
	}
}

func (s *session) alias(name string) {
	request := &milvuspb.CreateAliasRequest{DbName: s.docs.Database, CollectionName: s.docs.Name, Alias: name}
	_, err := s.env.RPC.CreateAlias(s.env.Context(), request)
	check.OK(s.t, err)
}

func TestAnOverwriteFindsAMissingPrivilegeBeforeItsFirstRow(t *testing.T) {
	for _, privilege := range []string{
		"RenameCollection", "CreateAlias", "CreatePartition", "ShowPartitions", "CreateIndex", "IndexDetail",
		"GetLoadState", "Load",
	} {
		t.Run(privilege, func(t *testing.T) {
			s, _ := filled(t, standin.Config{Release: "2.6.20"})
			s.docs.CreatePartition("hot")
			s.alias("live")
			s.milvus.Deny(privilege)
			s.refusesOverwriteAtOnce(codes.PermissionDenied, privilege)
		})
	}
	t.Run("DropCollection", func(t *testing.T) {
		s, _ := filled(t, standin.Config{Release: "2.6.20"})
		s.milvus.Deny("DropCollection")
		s.milvus.Fail("Insert", 1, standin.Unexpected.Errorf("no row goes in"))
		harness.Refused(t, s.tryWrite(overwrite, s.rows(10, 15)), codes.FailedPrecondition, "no row goes in")
		if warnings := fmt.Sprint(s.Warnings()); !strings.Contains(warnings, "the old rows will be left") {
			t.Fatal(warnings)
		}
	})
}

func TestAnOverwriteDoesWithoutSomeCalls(t *testing.T) {
	for _, c := range []struct{ release, denied string }{
		{release: "2.3.4"}, // which has no ListAliases
		{release: "2.6.20", denied: "GetReplicas"},
		{release: "2.6.20", denied: "Release"},
	} {
		t.Run(c.release+c.denied, func(t *testing.T) {
			s, _ := filled(t, standin.Config{Release: c.release})
			s.alias("live")
			s.milvus.Deny(c.denied)
			s.holds(s.write(overwrite, s.rows(10, 15)))
			if s.isAlone(); s.milvus.Collection(s.docs.Database, "live") != s.held() {
				t.Fatal("the alias was not moved")
			}
		})
	}
}

func (s *session) index(field, name string, params map[string]string) {
	s.t.Helper()
	_, err := s.env.RPC.CreateIndex(s.env.Context(), &milvuspb.CreateIndexRequest{
		DbName: s.docs.Database, CollectionName: s.docs.Name,
		FieldName: field, IndexName: name, ExtraParams: schema.Pairs(params),
	})
	check.OK(s.t, err)
}

func (s *session) indexes() (described []string) {
	for _, index := range s.held().Indexes {
		described = append(described, fmt.Sprint(index.GetIndexName(), index.GetFieldName(), index.GetParams()))
	}
	slices.Sort(described)
	return described
}

func (s *session) hasIndexes(want []string) {
	s.t.Helper()
	if got := s.indexes(); !slices.Equal(got, want) {
		s.t.Fatalf("the indexes are\n%q, want\n%q", got, want)
	}
}

func clips() *schema.Field {
	return &schema.Field{Name: "clips", Type: schema.StructArray, Fields: []*schema.Field{
		{Name: "label", Type: schema.Array, ElementType: schema.VarChar, MaxCapacity: 4, MaxLength: 20},
		{Name: "embedding", Type: schema.ArrayOfVector, ElementType: schema.FloatVector, MaxCapacity: 4, Dim: 3},
	}}
}

func dynamic() *schema.Field {
	return &schema.Field{Name: schema.MetaName, Type: schema.JSON, Dynamic: true}
}

var autoIndex = map[string]string{"index_type": "AUTOINDEX", "metric_type": "IP"}

func TestOverwriteRebuildsEveryKindOfIndex(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	s.fields = append(s.fields, &schema.Field{Name: "doc", Type: schema.JSON}, clips(), dynamic())
	s.docs.Create(s.fields...)
	onPath := func(path string) map[string]string {
		return map[string]string{"index_type": "INVERTED", "json_cast_type": "DOUBLE", "json_path": path}
	}
	s.index("vec", "", autoIndex)
	s.index("clips[embedding]", "", map[string]string{"index_type": "HNSW", "metric_type": "MAX_SIM_IP"})
	s.index("doc", "", onPath(`doc["a"]`))
	s.index("doc", "", onPath(`doc["b"]["c"]`))
	s.index("doc", "by_d", onPath(`doc["d"]`))
	s.index("year", "", onPath("year"))
	s.index("$meta", "", onPath(`$meta["text"]`))
	for _, name := range []string{"vec", "doc/a"} {
		_, err := s.env.RPC.AlterIndex(s.env.Context(), &milvuspb.AlterIndexRequest{
			DbName: s.docs.Database, CollectionName: s.docs.Name, IndexName: name,
			ExtraParams: schema.Pairs(map[string]string{"mmap.enabled": "true"}),
		})
		check.OK(t, err)
	}
	s.load(&milvuspb.LoadCollectionRequest{})
	want := s.indexes()
	s.holds(s.write(overwrite, s.rows(0, 5)))
	s.hasIndexes(want)
}

func TestOverwriteFollowsIndexesThatChangeMeanwhile(t *testing.T) {
	s := newSession(t, standin.Config{Release: "2.6.20"})
	s.docs.Create(s.fields...)
	s.index("vec", "first", autoIndex)
	commit := s.begin(s.rows(0, 5))
	s.held().Indexes = nil
	s.index("vec", "second", map[string]string{"index_type": "HNSW", "metric_type": "L2"})
	s.index("text", "", nil)
	want := s.indexes()
	check.OK(t, commit())
	s.hasIndexes(want)
}

func (s *session) load(request *milvuspb.LoadCollectionRequest) {
	s.t.Helper()
	request.DbName, request.CollectionName = s.docs.Database, s.docs.Name
	_, err := s.env.RPC.LoadCollection(s.env.Context(), request)
	check.OK(s.t, err)
}

func TestWritesKeepWhichFieldsAreLoaded(t *testing.T) {
	for release, want := range map[string][]string{
		"2.4.23": {"text", "spare", "$meta"},
		"2.5.27": {"text", "spare", "$meta"},
		"2.6.20": {"spare"}, // nothing tells of the others
	} {
		t.Run(release, func(t *testing.T) {
			s := newSession(t, standin.Config{Release: release})
			s.fields = append(s.fields, &schema.Field{Name: "spare", Type: schema.FloatVector, Dim: 2}, dynamic())
			s.docs.Create(s.fields...)
			s.index("vec", "", autoIndex)
			s.load(&milvuspb.LoadCollectionRequest{LoadFields: []string{"id", "vec"}, SkipLoadDynamicField: true})
			s.write(overwrite, s.rows(0, 5))
			s.write(client.WriteOptions{Mode: "import"}, s.rows(5, 10))
			if got := s.held().Omitted(); !slices.Equal(got, want) || len(s.Warnings()) > 0 {
				t.Fatalf("it is loaded without %q, want %q", got, want)
			}
		})
	}
}

func TestCreateIndexesTheVectorsOfAStructArray(t *testing.T) {
	for want, given := range map[string]map[string]map[string]any{
		"MAX_SIM_COSINE": nil,
		"MAX_SIM_L2":     {"clips[embedding]": {"index_type": "HNSW", "metric_type": "MAX_SIM_L2"}},
	} {
		s := newSession(t, standin.Config{Release: "2.6.20"})
		s.fields = append(s.fields, clips())
		s.holds(s.write(client.WriteOptions{Create: &client.Create{Load: true, Index: given}}, s.rows(0, 5)))
		if got := fmt.Sprint(s.indexes()); !strings.Contains(got, want) {
			t.Fatalf("want %s, got %s", want, got)
		}
	}
}

func TestANullableStructArrayIsCopied(t *testing.T) {
	s, structs := newSession(t, standin.Config{Release: "3.0.0"}), clips()
	s.fields = append(s.fields, structs)
	rows := s.rows(0, 9)
	structs.Nullable, rows[0]["clips"], rows[4]["clips"], rows[5]["clips"] = true, nil, nil, []any{}
	s.holds(s.write(createAndLoad, rows))
	s.holds(s.write(client.WriteOptions{Mode: "upsert"}, append(rows[:1:1], rows...))[1:])
	s.holds(s.write(overwrite, rows))

	reader, err := s.Read(t.Context(), s.docs.Name, client.ReadOptions{Database: s.docs.Database})
	check.OK(t, err)
	defer reader.Release()
	s.docs = s.env.Reserve(t)
	_, err = s.Write(t.Context(), s.docs.Name, reader, createAndLoad)
	check.OK(t, err)
	s.holds(rows)

	older := newSession(t, standin.Config{Release: "2.6.20"})
	older.fields = s.fields
	harness.Refused(t, older.tryWrite(createAndLoad, rows), codes.Unimplemented, "nullable struct array", "3.0")
}
