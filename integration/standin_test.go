package integration

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

// TestTheStandInAnswersAsMilvusDoes makes the same calls on the real Milvus and on a stand-in for its release.
func TestTheStandInAnswersAsMilvusDoes(t *testing.T) {
	t.Parallel()
	for name, ask := range map[string]func(*interview){
		"names": askAboutNames, "loading": askAboutLoading, "writes": askAboutWrites, "queries": askAboutQueries,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			milvus := harness.On(t, harness.Folder)
			standIn, _ := harness.StandIn(t, standin.Config{Release: milvus.Release(t).String()})
			want, got := newInterview(t, milvus), newInterview(t, standIn)
			ask(want)
			ask(got)
			if len(got.answers) != len(want.answers) {
				t.Fatalf("Milvus:   %q\nstand-in: %q", want.answers, got.answers)
			}
			for i, answer := range want.answers {
				if t.Log(answer); got.answers[i] != answer {
					t.Errorf("Milvus:   %s\nstand-in: %s", answer, got.answers[i])
				}
			}
		})
	}
}

// interview keeps a server's answers about a collection, in a database of its own.
type interview struct {
	*harness.Collection
	t       *testing.T
	env     *harness.Env
	answers []string
}

func newInterview(t *testing.T, env *harness.Env) *interview {
	c := env.ReserveIn(t, env.Database(t))
	c.Name = "docs"
	return &interview{Collection: c, t: t, env: env}
}

// note keeps an answer, or that it was a refusal. Codes and words differ too much between patches to be held to.
func (v *interview) note(question string, answer any, err error) {
	if e := milvusrpc.AsError(err); e != nil && e.Answered {
		answer = "refused"
	} else if err != nil {
		v.t.Fatal(err)
	}
	v.answers = append(v.answers, fmt.Sprint(question, ": ", answer))
}

// tried notes whether a call was taken.
func (v *interview) tried(question string) func(any, error) {
	return func(_ any, err error) { v.note(question, "taken", err) }
}

func (v *interview) query(expression string, columns ...string) {
	rows, err := v.TryQuery(expression, columns...)
	printed := make([]string, len(rows))
	for i, row := range rows {
		printed[i] = fmt.Sprint(row)
	}
	slices.Sort(printed)
	v.note("query "+expression, printed, err)
}

func askAboutNames(v *interview) {
	rpc, ctx, db := v.env.RPC, v.env.Context(), v.Database
	fields := append(everyScalar(), intKey(), floatVector(2))
	v.Create(fields...).Alter(map[string]string{"collection.ttl.seconds": "99"})
	other := v.env.ReserveIn(v.t, db).Create(plainFields(2)...).Name
	describe := func(name string) {
		reply, err := rpc.DescribeCollection(ctx, &milvuspb.DescribeCollectionRequest{DbName: db, CollectionName: name})
		described := []any{reply.GetSchema().GetName(), reply.GetShardsNum()}
		for _, f := range reply.GetSchema().GetFields() {
			described = append(described, f.GetFieldID(), f.GetName(), f.GetDataType())
		}
		v.note("describe "+name, described, err)
	}
	alias := func(question, alias, name string) {
		request := &milvuspb.CreateAliasRequest{DbName: db, Alias: alias, CollectionName: name}
		v.tried(question)(rpc.CreateAlias(ctx, request))
	}
	rename := func(question, from, to string) {
		request := &milvuspb.RenameCollectionRequest{DbName: db, NewDBName: db, OldName: from, NewName: to}
		v.tried(question)(rpc.RenameCollection(ctx, request))
	}
	drop := func(name string) {
		request := &milvuspb.DropCollectionRequest{DbName: db, CollectionName: name}
		v.tried("drop " + name)(rpc.DropCollection(ctx, request))
	}
	describe("docs")
	describe("nothing")
	v.note("the TTL", v.Describe().Properties["collection.ttl.seconds"], nil)
	alias("a new alias", "live", "docs")
	alias("a taken alias", "live", other)
	alias("an alias named like a collection", "docs", other)
	describe("live")
	aliases, err := rpc.ListAliases(ctx, &milvuspb.ListAliasesRequest{DbName: db, CollectionName: "docs"})
	v.note("the aliases", aliases.GetAliases(), err)
	rename("rename to a taken name", "docs", other)
	rename("rename by an alias", "live", "papers")
	rename("rename", "docs", "papers")
	describe("docs")
	describe("papers")
	drop("live")
	drop("nothing")
	v.tried("drop a full database")(rpc.DropDatabase(ctx, &milvuspb.DropDatabaseRequest{DbName: db}))
	v.tried("drop the alias")(rpc.DropAlias(ctx, &milvuspb.DropAliasRequest{DbName: db, Alias: "live"}))
	drop("papers")
	describe("papers")
}

func askAboutLoading(v *interview) {
	rpc, ctx, db := v.env.RPC, v.env.Context(), v.Database
	rows := randomRows(seeded(50), plainFields(2), 0, 6)
	v.Create(plainFields(2)...).CreatePartition("hot")
	v.Insert("hot", rows[:2])
	v.Insert("", rows[2:])
	v.Flush()
	state := func(partitions ...string) {
		request := &milvuspb.GetLoadStateRequest{DbName: db, CollectionName: v.Name, PartitionNames: partitions}
		reply, err := rpc.GetLoadState(ctx, request)
		v.note(fmt.Sprint("the state of ", partitions), reply.GetState(), err)
	}
	loadHot := &milvuspb.LoadPartitionsRequest{DbName: db, CollectionName: v.Name, PartitionNames: []string{"hot"}}
	state()
	v.query("id >= 0", "id")
	describeIndex := &milvuspb.DescribeIndexRequest{DbName: db, CollectionName: v.Name}
	v.tried("describe no index")(rpc.DescribeIndex(ctx, describeIndex))
	v.tried("load with no index")(rpc.LoadPartitions(ctx, loadHot))
	v.Index()
	v.tried("load one partition")(rpc.LoadPartitions(ctx, loadHot))
	harness.Eventually(v.t, "a load", v.Loaded)
	state("hot")
	state("_default")
	v.query("id >= 0", "id")
	v.tried("query the other")(rpc.Query(ctx, &milvuspb.QueryRequest{
		DbName: db, CollectionName: v.Name, Expr: "id >= 0", PartitionNames: []string{"_default"},
	}))
	replicas, err := rpc.GetReplicas(ctx, &milvuspb.GetReplicasRequest{DbName: db, CollectionName: v.Name})
	for _, replica := range replicas.GetReplicas() {
		v.note("a replica's group", replica.GetResourceGroupName(), err)
	}
	releaseCollection := &milvuspb.ReleaseCollectionRequest{DbName: db, CollectionName: v.Name}
	v.tried("release")(rpc.ReleaseCollection(ctx, releaseCollection))
	state()
}

func askAboutWrites(v *interview) {
	rpc, ctx, db := v.env.RPC, v.env.Context(), v.Database
	fields := append(
		plainFields(2),
		&schema.Field{Name: "price", Type: schema.Double},
		&schema.Field{Name: "doc", Type: schema.JSON},
	)
	v.Create(fields...).CreatePartition("hot")
	v.Load()
	row := func(key int64, name string, value any) []harness.Row {
		row := harness.Row{"id": key, "VarChar": "a", "vec": []float32{1, 2}, "price": 1.5, "doc": "{}"}
		if row[name] = value; value == nil {
			delete(row, name)
		}
		return []harness.Row{row}
	}
	insert := func(question, partition string, rows []harness.Row) {
		v.tried(question)(rpc.Insert(ctx, &milvuspb.InsertRequest{
			DbName:         db,
			CollectionName: v.Name,
			PartitionName:  partition,
			FieldsData:     harness.FieldsData(fields, rows),
			NumRows:        1,
		}))
	}
	insert("a NaN", "", row(1, "price", math.NaN()))
	insert("a NaN in a vector", "", row(2, "vec", []float32{1, float32(math.NaN())}))
	insert("JSON that is no object", "", row(3, "doc", "[1]"))
	insert("a long string", "", row(4, "VarChar", fmt.Sprintf("%101s", "")))
	insert("a missing field", "", row(5, "price", nil))
	insert("a missing partition", "cold", row(6, "price", 1.0))
	insert("a key", "", row(7, "price", 1.0))
	insert("that key in another partition", "hot", row(7, "price", 1.0))
	insert("the largest key", "", row(math.MaxInt64, "price", 1.0))
	v.query("id > 0", "id")
	v.query("", "count(*)")

	v.Upsert("", row(7, "price", 2.0)) // which deletes only in the default partition
	v.query("id == 7", "count(*)")
	v.Delete("hot", row(7, "price", 0.0))
	v.query("id == 7", "id", "price")
	v.Flush()
	isL0 := func(s *milvuspb.PersistentSegmentInfo) bool { return s.GetLevel() == commonpb.SegmentLevel_L0 }
	v.note("an L0 segment is listed", slices.ContainsFunc(v.Segments(), isL0), nil)
	v.query("id == 7", "id", "price")
}

func askAboutQueries(v *interview) {
	fields := append(everyScalar(), intKey(), floatVector(2))
	v.Create(fields...).Insert("", randomRows(seeded(51), fields, -5, 40))
	v.Load()
	v.query("id in [-1, 3, 99]")
	for _, expression := range []string{
		"", "id > 35", "3 <= id < 7", "7 > id", "id != 2 and id < 4",
		"id not in [1, 2] && id <= 3", "id in [-9223372036854775807-1, 0]",
		"not (aInt8 > 0 or aBool == true)", "aInt16 < 0 or aInt32 >= 1 and id < 9", "aFloat == 0.1", "aDouble > 1",
		`aVarChar >= "a"`, `aVarChar in ['', "zo\u00eb", 'it\'s']`,
		"id == 'a'", "aVarChar == 1", "id >", "(id > 1", "id > -9223372036854775808",
	} {
		v.query(expression, "id")
	}
	for _, limit := range []string{"3", "16385"} {
		reply, err := v.env.RPC.Query(v.env.Context(), &milvuspb.QueryRequest{
			DbName: v.Database, CollectionName: v.Name, Expr: "id > 0",
			QueryParams: schema.Pairs(map[string]string{"limit": limit, "iterator": "true"}),
		})
		v.note("a limit of "+limit, harness.RowsOfRequest(reply.GetFieldsData()), err)
		v.note("it gives a timestamp", reply.GetSessionTs() != 0, err)
	}
}
