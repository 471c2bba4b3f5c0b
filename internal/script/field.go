package script

import (
	"strconv"
	"strings"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

// Field reads a Milvus field: its name, its type by name or number, and any of these settings.
//
//	key auto null dynamic computed
//	of=TYPE dim=N length=N capacity=N default=INT64
func Field(t testing.TB, text string) *schema.Field {
	t.Helper()
	words := strings.Fields(text)
	if len(words) < 2 {
		t.Fatalf("field %q needs a name and a type", text)
	}
	f := &schema.Field{Name: words[0], Type: milvusType(t, words[1])}
	for _, setting := range words[2:] {
		switch name, value, _ := strings.Cut(setting, "="); name {
		case "key":
			f.PrimaryKey = true
		case "auto":
			f.AutoID = true
		case "null":
			f.Nullable = true
		case "dynamic":
			f.Dynamic = true
		case "computed":
			f.FunctionOutput = true
		case "of":
			f.ElementType = milvusType(t, value)
		case "dim":
			f.Dim = number(t, value)
		case "length":
			f.MaxLength = number(t, value)
		case "capacity":
			f.MaxCapacity = number(t, value)
		case "default":
			f.Default = &schemapb.ValueField{Data: &schemapb.ValueField_LongData{LongData: int64(number(t, value))}}
		default:
			t.Fatalf("field %q has the unknown setting %q", text, name)
		}
	}
	return f
}

func milvusType(t testing.TB, name string) schema.Type {
	t.Helper()
	if known, ok := schema.ParseType(name); ok {
		return known
	}
	return schema.Type(number(t, name))
}

func number(t testing.TB, text string) int {
	t.Helper()
	n, err := strconv.Atoi(text)
	check.OK(t, err)
	return n
}
