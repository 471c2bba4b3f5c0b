package convert_test

import (
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/protobuf/proto"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

func collection(fields ...*schema.Field) *schema.Collection {
	return &schema.Collection{Name: "docs", Fields: fields}
}

func key() *schema.Field { return &schema.Field{Name: "id", Type: schema.Int64, PrimaryKey: true} }

// newBatch returns a batch that must have given back its memory when the test ends.
func newBatch(t *testing.T, plan *convert.Plan) *convert.Batch {
	batch := plan.NewBatch(check.Allocator(t))
	t.Cleanup(batch.Reset)
	return batch
}

// decoded reads a batch's request with Milvus's own message types.
func decoded(t *testing.T, batch *convert.Batch) *milvuspb.InsertRequest {
	t.Helper()
	wire, request := batch.AppendRequest(nil), &milvuspb.InsertRequest{}
	check.OK(t, proto.Unmarshal(wire, request))
	if len(wire) > batch.Size() || int(request.GetNumRows()) != batch.Rows() {
		t.Fatalf("%d rows took %d bytes, and the batch says %d rows and at most %d bytes",
			request.GetNumRows(), len(wire), batch.Rows(), batch.Size())
	}
	return request
}

// sent returns the rows that Milvus would get.
func sent(t *testing.T, c *schema.Collection, o convert.Options, record arrow.Record) ([]harness.Row, error) {
	t.Helper()
	plan, err := convert.NewPlan(c, record.Schema(), o)
	if err != nil {
		return nil, err
	}
	batch := newBatch(t, plan)
	if err := batch.Append(record, 0, int(record.NumRows()), 0); err != nil {
		return nil, err
	}
	return harness.RowsOfRequest(decoded(t, batch).GetFieldsData()), nil
}

func refused(t *testing.T, err error, part string) {
	t.Helper()
	if !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), part) {
		t.Errorf("want a refusal that mentions %q, got: %v", part, err)
	}
}
