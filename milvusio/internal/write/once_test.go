package write

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/check"
	"milvusflight/internal/job"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
	"milvusflight/milvusio/internal/read"
)

// stored is a collection of one record: its keys, and when each was stored.
type stored struct{ record arrow.Record }

func (stored) Plan(context.Context, protocol.Read) (*read.Plan, error) { return &read.Plan{}, nil }

func (s stored) Run(_ context.Context, _ *read.Plan, visit func(arrow.Record) error) error {
	return visit(s.record)
}

var docs = &schema.Collection{
	Name: "docs", Fields: []*schema.Field{{Name: "id", Type: schema.Int64, PrimaryKey: true}},
}

func TestOnlyKeysThatTheJobDoubledCount(t *testing.T) {
	for _, c := range []struct {
		keys  string
		start uint64
		want  string
	}{
		{"int64 [1, 1, 2, 3]", 10, "<nil> []"},
		{"int64 [1, 2, 3, 2]", 10, "holds key 2 twice"},
		{`utf8 ["a", "b", "c", "b"]`, 10, `holds key "b" twice`},
		{"int64 [1, 2, 2, 3]", 10, `<nil> [collection "docs" holds key 2 in two partitions`},
		{"int64 [1, 2, 3, 4]", 11, `<nil> [collection "docs" holds 2 of the 3 rows`},
		{"int64 [1, 2, 3, 2]", 0, "<nil> [some rows were sent again"},
	} {
		reader := stored{script.Record(t, "id "+c.keys, "at int64 [9, 10, 11, 12]", "in int64 [7, 7, 8, 7]")}
		st := &step{Service: &Service{config: Config{Reader: reader}}, job: job.New(c.start)}
		key := &schema.Field{Name: "id", Type: schema.Int64, PrimaryKey: true}
		if strings.HasPrefix(c.keys, "utf8") {
			key.Type = schema.VarChar
		}
		err := st.checkOnce(t.Context(), &schema.Collection{Name: "docs", Fields: []*schema.Field{key}}, 3)
		if got := fmt.Sprint(err, st.warnings); !strings.Contains(got, c.want) {
			t.Errorf("%+v gives %s", c, got)
		}
	}
}

func TestRoundsShareOutTheKeys(t *testing.T) {
	for last, want := range map[int]string{6: " 6 <nil>", 3: "3 0 <nil>"} {
		record := script.Record(t, fmt.Sprintf("id int64 [1, 2, 3, 4, 5, %d]", last), "at int64 [1, 1, 1, 1, 1, 1]")
		keys := check.Must(keysSince(t.Context(), stored{record}, docs, 1))
		doubled, count, err := keys.findDoubled(t.Context(), 4)
		if got := fmt.Sprintf("%s %d %v", doubled, count, err); got != want {
			t.Errorf("with %d last, four rounds give %q", last, got)
		}
	}
}
