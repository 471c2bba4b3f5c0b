package standin_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

func TestRequestsShrinkToWhatAnEmbeddingFunctionTakes(t *testing.T) {
	for provider, most := range map[string]int{"openai": 640, "tei": 160} {
		t.Run(provider, func(t *testing.T) {
			t.Parallel()
			s := newSession(t, standin.Config{Release: "2.6.20"})
			s.fields = append(
				s.fields,
				&schema.Field{Name: "note", Type: schema.VarChar, MaxLength: 20, Nullable: true},
			)
			s.docs.Create(s.fields...).Load()
			docs := s.milvus.Collection(s.docs.Database, s.docs.Name)
			docs.Field("vec").IsFunctionOutput = true
			docs.Schema.Functions = []*schemapb.FunctionSchema{{
				Name: "embed", Type: schemapb.FunctionType_TextEmbedding,
				InputFieldNames: []string{"text"}, OutputFieldNames: []string{"vec"},
				Params: []*commonpb.KeyValuePair{{Key: "provider", Value: provider}},
			}}
			s.fields = slices.Delete(s.fields, 2, 3)

			inserted := s.write(client.WriteOptions{}, s.rows(0, 2000))
			if calls, fewest := len(s.milvus.Calls("Insert")), (2000+most-1)/most; calls != fewest+1 {
				t.Fatalf("%d requests were sent, where %d hold the rows and one finds the limit", calls, fewest)
			}
			again := s.rows(1000, 1800)
			s.write(client.WriteOptions{Mode: "upsert"}, slices.Concat(s.rows(1000, 1800), again))
			got, err := s.read("storage")
			check.OK(t, err)
			want := slices.Concat(inserted[:1000], again, inserted[1800:])
			harness.SameRows(t, harness.Only(got, "id", "text", "note"), want, "id")
		})
	}
}

func TestTheLimitOnJSONIsTheServers(t *testing.T) {
	for _, column := range []string{"doc", schema.MetaName} {
		for _, most := range []int{1000, 65536, 1 << 20} {
			t.Run(fmt.Sprint(column, most), func(t *testing.T) {
				t.Parallel()
				s := newSession(t, standin.Config{Release: "2.6.20", JSONMaxLength: most})
				s.fields = append(s.fields,
					&schema.Field{Name: "doc", Type: schema.JSON, Nullable: true},
					&schema.Field{Name: schema.MetaName, Type: schema.JSON, Dynamic: true})
				withLength := func(from, length int) []harness.Row {
					rows := s.rows(from, from+5)
					rows[1]["doc"], rows[3][column] = nil, `{"a":"`+strings.Repeat("x", length-8)+`"}`
					return rows
				}
				fitting := s.write(createAndLoad, withLength(0, most))
				err := s.tryWrite(client.WriteOptions{}, withLength(10, most+1))
				place := fmt.Sprintf("column %q, row 3 (id 13): got %d bytes", column, most+1)
				harness.Refused(t, err, codes.InvalidArgument, place, "common.JSONMaxLength", "0 rows were stored")
				s.holds(fitting)
			})
		}
	}
}
