package blueprint

import (
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"

	"milvusflight/internal/schema"
)

// A Milvus that names no release is left to try a feature, and an old one drops it without a word.
func TestWhatAnOldMilvusDroppedIsNamed(t *testing.T) {
	made := &schema.Collection{Fields: []*schema.Field{{Name: "a"}}}
	for want, asked := range map[string]*schema.Field{
		``:                                     {Name: "a"},
		`field "b"`:                            {Name: "b"},
		`nulls in field "a"`:                   {Name: "a", Nullable: true},
		`the default of field "a"`:             {Name: "a", Default: &schemapb.ValueField{}},
		`the function that computes field "a"`: {Name: "a", FunctionOutput: true},
	} {
		if got := Lost(&schema.Collection{Fields: []*schema.Field{asked}}, made); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
