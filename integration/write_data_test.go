package integration

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

var (
	realMilvus  = []string{harness.S3, harness.Folder}
	everyMilvus = []string{harness.S3, harness.Folder, harness.Lite3, harness.Lite2}
)

var (
	int64Type   = arrow.PrimitiveTypes.Int64
	textType    = arrow.BinaryTypes.String
	doublesType = arrow.ListOf(arrow.PrimitiveTypes.Float64)
)

func col(name string, t arrow.DataType, values string) harness.Column {
	return harness.Column{Name: name, Type: t, JSON: values}
}

func writeTo(c *harness.Collection) protocol.Write {
	return protocol.Write{Target: protocol.Target{Database: c.Database, Collection: c.Name}}
}

func tryWrite(
	t *testing.T,
	server *harness.Server,
	c *harness.Collection,
	o client.WriteOptions,
	records ...arrow.Record,
) error {
	o.Database = c.Database
	_, err := server.Write(t.Context(), c.Name, harness.Reader(records...), o)
	return err
}

// mustWrite also checks the count that comes back.
func mustWrite(
	t *testing.T,
	server *harness.Server,
	c *harness.Collection,
	o client.WriteOptions,
	records ...arrow.Record,
) {
	t.Helper()
	o.Database = c.Database
	rows, err := server.Write(t.Context(), c.Name, harness.Reader(records...), o)
	check.OK(t, err)
	for _, record := range records {
		rows -= record.NumRows()
	}
	if rows != 0 {
		t.Fatalf("the count of rows written is off by %d", rows)
	}
}

// holds compares a loaded collection with rows. A query shows a doubled key once, so it counts as well.
func holds(t *testing.T, c *harness.Collection, want []harness.Row) {
	t.Helper()
	harness.SameRows(t, respelled(c, c.Query("")), respelled(c, want), c.Describe().Key().Name)
	counts(t, c, len(want))
}

func counts(t *testing.T, c *harness.Collection, want int) {
	t.Helper()
	if got := c.Count(); got != int64(want) {
		t.Fatalf("count(*) is %d, want %d", got, want)
	}
}

// respelled writes each JSON value in one way, since imports and Milvus Lite keep the value and not its text.
func respelled(c *harness.Collection, rows []harness.Row) []harness.Row {
	rows = slices.Clone(rows)
	for _, f := range c.Describe().Fields {
		for i := range rows {
			text, ok := rows[i][f.Name].(string)
			if f.Type != schema.JSON || !ok {
				continue
			}
			var value any
			decoder := json.NewDecoder(strings.NewReader(text))
			if decoder.UseNumber(); decoder.Decode(&value) == nil {
				again, _ := json.Marshal(value)
				rows[i] = maps.Clone(rows[i])
				rows[i][f.Name] = string(again)
			}
		}
	}
	return rows
}

// sameDesign compares all that the metadata of a read says about two collections.
func sameDesign(t *testing.T, got, want *schema.Collection) {
	t.Helper()
	if a, b := got.ArrowSchema(got.Fields, false), want.ArrowSchema(want.Fields, false); !a.Equal(b) {
		t.Fatalf("got\n%s\nwant\n%s", a, b)
	}
}

func exists(env *harness.Env, c *harness.Collection) bool {
	request := &milvuspb.HasCollectionRequest{DbName: c.Database, CollectionName: c.Name}
	reply, _ := env.RPC.HasCollection(env.Context(), request)
	return reply.GetValue()
}

func warned(t *testing.T, warnings []string, part string) {
	t.Helper()
	if !strings.Contains(strings.Join(warnings, "\n"), part) {
		t.Fatalf("want a warning that mentions %q, got %q", part, warnings)
	}
}
