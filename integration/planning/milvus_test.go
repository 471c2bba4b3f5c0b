// Package planning tests reads of what Milvus 2.3 to 2.6 store, with the stand-in giving their answers, over files that
// they wrote or that package fixture writes in their layouts. Most cases are scripts in testdata/: see script_test.go.
package planning

import (
	"math/rand/v2"
	"testing"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/schema"
)

const (
	name           = "docs"
	red, blue, all = int64(11), int64(12), standin.AllPartitions
	now            = uint64(1_800_000_000_000) << 18
)

var (
	strong  = client.ReadOptions{Method: "storage"}
	flushed = client.ReadOptions{Method: "storage", Consistency: "flushed"}
)

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func plainFields() []*schema.Field {
	return []*schema.Field{
		{ID: 100, Name: "id", Type: schema.Int64, PrimaryKey: true},
		{ID: 101, Name: "text", Type: schema.VarChar},
		{ID: 102, Name: "vec", Type: schema.FloatVector, Dim: 4},
	}
}

// milvus is a stand-in whose clock stands at now, with one collection and a Flight server before it.
// Change it only between reads.
type milvus struct {
	*standin.Collection
	standIn *standin.Milvus
	env     *harness.Env
	server  *harness.Server
}

// newMilvus has collection 7, with the partitions red and blue.
func newMilvus(t *testing.T, release string, fields []*schema.Field) *milvus {
	return startMilvus(t, standin.Config{Release: release}, 7, redAndBlue(), fields)
}

func redAndBlue() map[string]int64 { return map[string]int64{"red": red, "blue": blue} }

func startMilvus(
	t *testing.T,
	config standin.Config,
	id int64,
	partitions map[string]int64,
	fields []*schema.Field,
) *milvus {
	env, standIn := harness.StandIn(t, config)
	standIn.StopClock(now)
	c := standIn.Define(id, (&schema.Collection{Name: name, Fields: fields}).Proto())
	c.Partitions = partitions
	return &milvus{c, standIn, env, env.Server(t)}
}

func keysOf(rows []harness.Row) (keys []any) {
	for _, row := range rows {
		keys = append(keys, row["id"])
	}
	return keys
}
