package blueprint

import (
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/cockroachdb/datadriven"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/convert"
	"milvusflight/internal/fixture"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
)

func draw(t *testing.T, version, command string, columns *arrow.Schema, first arrow.Record) (Blueprint, error) {
	var cmd protocol.Write
	if err := protocol.Parse([]byte(`{"collection":"docs",`+command+`}`), &cmd); err != nil {
		t.Fatal(err)
	}
	return Draw(cmd, columns, first, release.Parse(version))
}

// outline has a line for each field and each warning.
func outline(b Blueprint, err error) string {
	if err != nil {
		return script.Refusal(err)
	}
	var lines []string
	for _, f := range b.Collection.Fields {
		line := f.Name + " " + convert.Describe(f)
		if f.PrimaryKey {
			line += " key"
		}
		if f.AutoID {
			line += " auto"
		}
		if f.Nullable {
			line += " null"
		}
		lines = append(lines, line)
	}
	for _, warning := range b.Warnings {
		lines = append(lines, "warning: "+warning)
	}
	return strings.Join(lines, "\n")
}

func TestCreate(t *testing.T) {
	script.Run(t, "testdata/create", script.Commands{"create": create})
}

func create(t *testing.T, d *datadriven.TestData) string {
	version := "v2.6.7"
	d.MaybeScanArgs(t, "milvus", &version)
	lines := strings.Split(d.Input, "\n")
	first := script.Record(t, lines[1:]...)
	return outline(draw(t, version, `"create":`+lines[0], first.Schema(), first))
}

func TestTheSchemaOfAReadMakesTheSameCollection(t *testing.T) {
	for _, raw := range []bool{false, true} {
		source := &schema.Collection{
			Description: "goods",
			Shards:      2,
			Properties:  map[string]string{"mmap.enabled": "true"},
			Fields:      fixture.EveryType(true),
		}
		terms := &schema.Field{Name: "terms", Type: schema.SparseVector, FunctionOutput: true}
		source.Fields = append(source.Fields[:len(source.Fields)-1:len(source.Fields)-1], terms, source.Meta())
		source.Functions = []*schemapb.FunctionSchema{{
			Name:             "bm25",
			Type:             schemapb.FunctionType_BM25,
			InputFieldNames:  []string{"aVarChar"},
			OutputFieldNames: []string{"terms"},
		}}
		for _, f := range source.Fields {
			if f.Type == schema.VarChar || f.ElementType == schema.VarChar {
				f.MaxLength = 20
			}
			if f.Type == schema.Array {
				f.MaxCapacity = 5
			}
		}
		read, _ := source.Columns(nil)
		got, err := draw(t, "v2.6.7", `"create":{}`, source.ArrowSchema(append(read, schema.Hidden...), raw), nil)
		if err != nil {
			t.Fatal(err)
		}
		whole := func(c *schema.Collection) string { return fmt.Sprint(c.ArrowSchema(c.Fields, false)) }
		if whole(got.Collection) != whole(source) || got.Warnings != nil {
			t.Fatalf("got %s\nwant %s\nwith warnings %q", whole(got.Collection), whole(source), got.Warnings)
		}
	}
}

func TestACopyOfAutoIDKeepsItsKeys(t *testing.T) {
	source := &schema.Collection{Fields: []*schema.Field{
		{Name: "id", Type: schema.Int64, PrimaryKey: true, AutoID: true},
		{Name: "v", Type: schema.FloatVector, Dim: 2},
	}}
	for _, c := range []struct {
		version, command   string
		auto, keeps, warns bool
	}{
		{"v2.6.7", `"create":{}`, true, true, false},
		{"v2.6.7", `"create":{},"retry":true`, false, false, true},
		{"v2.5.0", `"create":{}`, false, false, true},
		{"v2.5.0", `"create":{"auto_id":false}`, false, false, false},
		{"v2.5.0", `"create":{},"new_keys":true`, true, false, false},
	} {
		got, err := draw(t, c.version, c.command, source.ArrowSchema(source.Fields, false), nil)
		if err != nil {
			t.Fatalf("%s on %s: %v", c.command, c.version, err)
		}
		auto := got.Collection.Key().AutoID
		keeps := got.Collection.Properties[KeepKeys] == "true"
		warns := got.Warnings != nil
		if auto != c.auto || keeps != c.keeps || warns != c.warns {
			t.Errorf("%s on %s: %s", c.command, c.version, outline(got, err))
		}
	}
}
