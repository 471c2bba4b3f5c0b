package blueprint

import (
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/check"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
)

func embedded() *schema.Collection {
	return &schema.Collection{
		Shards: 3, Properties: map[string]string{keyIsolation: "true"},
		Fields: []*schema.Field{
			{Name: "pk", Type: schema.VarChar, MaxLength: 20, PrimaryKey: true, AutoID: true},
			{Name: "text", Type: schema.VarChar, MaxLength: 9, Nullable: true},
			{Name: "shop", Type: schema.Int64, PartitionKey: true},
			{Name: "vec", Type: schema.Float16Vector, Dim: 4, FunctionOutput: true},
		},
		Functions: []*schemapb.FunctionSchema{{
			Name: "embed", Type: schemapb.FunctionType_TextEmbedding,
			InputFieldNames: []string{"text"}, OutputFieldNames: []string{"vec"},
		}},
	}
}

func TestASuccessorKeepsWhatNothingContradicts(t *testing.T) {
	const text, shop, vec = `text utf8 ["a"]`, `shop int32 [1]`, `vec list<float64> [[1,2]]`
	const kept = "pk VarChar(20) key auto\ntext VarChar(65535) null\n"
	for _, c := range []struct {
		create       string
		columns      []string
		want         string
		partitionKey bool
	}{
		{`{}`, []string{text, shop}, kept + "shop Int64\nvec Float16Vector(4)", true},
		{`{}`, []string{text, vec}, kept + "vec Float16Vector(2)\nwarning: function \"embed\" is not copied, " +
			"since the data has values of its own for its output", false},
		{`{}`, []string{text, shop, `_partition utf8 ["p"]`}, kept + "shop Int32\nvec Float16Vector(4)\n" +
			`warning: field "shop" is no longer the partition key, since column _partition names the partitions: ` +
			"to keep the key, drop that column", false},
		{
			`{"primary_key": "shop"}`, []string{text, shop},
			"text VarChar(65535) null\nshop Int64 key\nvec Float16Vector(4)", false,
		},
	} {
		var cmd protocol.Write
		command := `{"collection": "docs", "overwrite": true, "replace_schema": true, "create": ` + c.create + `}`
		check.OK(t, protocol.Parse([]byte(command), &cmd))
		first := script.Record(t, c.columns...)
		b, err := Redraw(embedded(), cmd, first.Schema(), first, release.Parse("v2.6.7"))
		if got := outline(b, err); got != c.want {
			t.Fatalf("%v gives\n%s", c.columns, got)
		}
		isolates := b.Collection.Properties[keyIsolation] != ""
		if b.Collection.Shards != 3 || b.Collection.HasPartitionKey() != c.partitionKey || isolates != c.partitionKey {
			t.Errorf("%v gives %+v", c.columns, b.Collection)
		}
	}
}

func TestAColumnsTypeOutranksItsStaleMetadata(t *testing.T) {
	old := &schema.Collection{Fields: []*schema.Field{
		{Name: "id", Type: schema.Int64, PrimaryKey: true},
		{Name: "n", Type: schema.Int32},
		{Name: "vec", Type: schema.FloatVector, Dim: 4},
	}}
	const replace = `"overwrite": true, "replace_schema": true`
	for _, c := range []struct{ command, n, want string }{
		{`"create": {}`, "float64", "n Int32\nvec FloatVector(2)"}, // metadata may be the user's own wish
		{replace, "float64", "n Double\nvec FloatVector(2)"},
		{`"create": {}`, "utf8", "n VarChar(65535)\nvec FloatVector(2)\n" +
			`warning: column "n" has Arrow type utf8, so its metadata, which says Int32, is passed over`},
	} {
		columns := old.ArrowSchema(old.Fields, false).Fields()
		columns[1].Type, columns[2].Type = script.ArrowType(t, c.n), script.ArrowType(t, "fixed_list<float32,2>")
		if got := outline(
			draw(t, "v2.6.7", c.command, arrow.NewSchema(columns, nil), nil),
		); got != "id Int64 key\n"+c.want {
			t.Errorf("%s with %s gives\n%s", c.command, c.n, got)
		}
	}
}
