package integration

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

func TestBothPathsNameEachRowsPartition(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, c := env.Server(t), env.Reserve(t).Create(plainFields(2)...)
	rows, want := randomRows(seeded(45), plainFields(2), 0, 300), []harness.Row{}
	for i, name := range []string{"_default", "a", "b", "c", "d"} {
		if i > 0 {
			c.CreatePartition(name)
		}
		var some []harness.Row
		for row := i; row < len(rows); row += 5 {
			some, want = append(some, rows[row]), append(want, harness.Row{"id": rows[row]["id"], "_partition": name})
		}
		c.Insert(name, some)
	}
	c.Load()
	inB := slices.DeleteFunc(slices.Clone(want), func(row harness.Row) bool { return row["_partition"] != "b" })
	for _, method := range []string{"storage", "query"} {
		options := client.ReadOptions{Method: method, Columns: []string{"id", "_partition"}}
		harness.SameRows(t, server.Rows(c.Name, options), want, "id")
		options.Partitions = []string{"b"}
		harness.SameRows(t, server.Rows(c.Name, options), inB, "id")
		plan := server.Plan(fmt.Sprintf(`{"collection": %q, "method": %q, "columns": ["id"], `+
			`"where": {"op": "=", "column": "_partition", "values": ["b"]}}`, c.Name, method))
		got, err := server.Stock().Fetch(plan.GetEndpoint()...)
		check.OK(t, err)
		harness.SameRows(t, got, harness.Only(inB, "id"), "id")
	}
	c.Insert("d", rows[:1])
	_, err := harness.TryRows(
		server.Client,
		c.Name,
		client.ReadOptions{Method: "query", Columns: []string{"_partition"}},
	)
	harness.Refused(t, err, codes.FailedPrecondition, "in several partitions", "read from storage")
}

// Milvus 2.3 cannot query at a fixed time, so a read can meet rows that came after its plan.
func TestAPartitionMadeAfterAPlanDoesNotPassForTheDefaultOne(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, c := env.Server(t), withNoted(t, env, "1a 3a").Load()
	plan := server.Plan(fmt.Sprintf(`{"collection": %q, "method": "query", "columns": ["id", "_partition"]}`, c.Name))
	mustWrite(t, server, c, client.WriteOptions{}, notedRecord("2b@p1"))
	isNoted(t, env, c, "1a 2b@p1 3a")
	got, err := server.Stock().Fetch(plan.GetEndpoint()...)
	check.OK(t, err)
	harness.SameRows(t, got, harness.Only(parseNoted("1a@_default 3a@_default"), "id", "_partition"), "id")
}

// Storage has each row under the partition that Milvus chose, and so is the oracle for the hash.
func TestTheQueryPathHashesAPartitionKeyAsMilvusDoes(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server := env.Server(t)
	for _, by := range []*schema.Field{
		{Name: "by", Type: schema.Int64, PartitionKey: true},
		{Name: "by", Type: schema.VarChar, MaxLength: 300, PartitionKey: true},
	} {
		fields := append(plainFields(2), by)
		c, rows := env.Reserve(t).Create(fields...), randomRows(seeded(46), fields, 0, 200)
		for i := 0; i < 50 && by.Type == schema.VarChar; i++ {
			rows[i]["by"] = strings.Repeat("é", 25+i) + fmt.Sprint(i)
		}
		c.Insert("", rows)
		c.Load()
		options := client.ReadOptions{Method: "storage", Columns: []string{"id", "_partition"}}
		want, names := server.Rows(c.Name, options), map[any]bool{}
		for _, row := range want {
			names[row["_partition"]] = true
		}
		if len(names) != 3 {
			t.Fatalf("the rows are in %v", slices.Collect(maps.Keys(names)))
		}
		options.Method = "query"
		harness.SameRows(t, server.Rows(c.Name, options), want, "id")
	}
}

func TestQueryEndpointsDoNotDependOnColumnsOrFilters(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, c := env.Server(t), env.Reserve(t).Create(plainFields(1024)...)
	rows := randomRows(seeded(47), plainFields(1024), 0, 3300)
	seeded(48).Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
	c.Insert("", rows)
	c.Load()
	var report struct{ Pinned string }
	keysOf := func(more string) (keys [][]harness.Row) {
		plan := server.Plan(fmt.Sprintf(`{"collection": %q, "method": "query", %s}`, c.Name, more))
		check.OK(t, json.Unmarshal(plan.GetAppMetadata(), &report))
		for _, endpoint := range plan.GetEndpoint() {
			got, err := server.Stock().Fetch(endpoint)
			check.OK(t, err)
			keys = append(keys, harness.Only(got, "id"))
		}
		return keys
	}
	want := keysOf(`"pin": true`)
	if len(want) < 2 {
		t.Fatalf("there are %d endpoints", len(want))
	}
	for _, more := range []string{fmt.Sprintf(`"pinned": %q`, report.Pinned), `"filter": "id != -7"`} {
		if got := keysOf(`"columns": ["id"], ` + more); !reflect.DeepEqual(got, want) {
			t.Errorf("with %.30s, %d endpoints differ from the %d of all columns", more, len(got), len(want))
		}
	}
}
