package integration

import (
	"slices"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
)

// loadPartitions returns once Milvus answers for them, which can be before it has their rows.
func loadPartitions(t *testing.T, env *harness.Env, c *harness.Collection, names ...string) {
	request := &milvuspb.LoadPartitionsRequest{CollectionName: c.Name, PartitionNames: names}
	_, err := env.RPC.LoadPartitions(env.Context(), request)
	check.OK(t, err)
	harness.Eventually(t, "the partitions to load", func() bool {
		probe := &milvuspb.QueryRequest{CollectionName: c.Name, PartitionNames: names, Expr: "id in [0]"}
		_, err := env.RPC.Query(env.Context(), probe)
		return err == nil
	})
}

func TestQueryPathGivesEveryPartitionOrNamesThoseNotLoaded(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server := env.Server(t, func(o *harness.Options) { o.Env.Storage = "none" })
	c, rows := env.Reserve(t).Create(plainFields(2)...), randomRows(seeded(44), plainFields(2), 0, 1001)
	hot, cold, unflushed := rows[:100], rows[100:1000], rows[1000:]
	c.CreatePartition("hot")
	c.CreatePartition("cold")
	c.Insert("hot", hot)
	c.Insert("cold", cold)
	c.Flush()
	c.Index()
	loadPartitions(t, env, c, "hot")

	_, err := harness.TryRows(server.Client, c.Name, client.ReadOptions{})
	harness.Refused(t, err, codes.FailedPrecondition, "never loads them: cold.", "milvus.partitions): hot")
	_, err = harness.TryRows(server.Client, c.Name, client.ReadOptions{Partitions: []string{"cold"}})
	harness.Refused(t, err, codes.FailedPrecondition, "never loads them: cold")
	onlyHot := client.ReadOptions{Partitions: []string{"hot"}}
	harness.SameRows(t, server.Rows(c.Name, onlyHot), hot, "id")

	user := env.NewUser(t)
	user.Grant(c, "Query") // and not ShowPartitions
	caller := server.As(client.Config{Token: user.Token})
	harness.Eventually(t, "Milvus to take up the grant", func() bool {
		got, _ := harness.TryRows(caller, c.Name, onlyHot)
		return len(got) == len(hot)
	})
	_, err = harness.TryRows(caller, c.Name, client.ReadOptions{})
	harness.Refused(t, err, codes.FailedPrecondition, "do not seem to be loaded", "ShowPartitions")

	loadPartitions(t, env, c, "hot", "cold") // which leaves _default, with no rows
	for _, reader := range []*client.Client{server.Client, caller} {
		got, err := harness.TryRows(reader, c.Name, client.ReadOptions{})
		check.OK(t, err)
		harness.SameRows(t, got, slices.Concat(hot, cold), "id")
	}
	c.Insert("_default", unflushed)
	_, err = harness.TryRows(server.Client, c.Name, client.ReadOptions{})
	harness.Refused(t, err, codes.FailedPrecondition, "never loads them: _default.")
}
