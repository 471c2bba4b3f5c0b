package schema

import (
	"encoding/json"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/protobuf/proto"
)

func example() *Collection {
	one := &schemapb.ValueField{Data: &schemapb.ValueField_IntData{IntData: 1}}
	mapped := map[string]string{"mmap.enabled": "true"}
	clip := []*Field{{Name: "v", Type: ArrayOfVector, ElementType: FloatVector, Dim: 2}}
	return &Collection{
		Description: "all of it", Shards: 2, KeyPartitions: 8, Consistency: commonpb.ConsistencyLevel_Bounded,
		Properties: map[string]string{"collection.ttl.seconds": "60"},
		Fields: []*Field{
			{Name: "id", Type: VarChar, MaxLength: 36, PrimaryKey: true, AutoID: true},
			{Name: "tenant", Type: Int64, PartitionKey: true, ClusteringKey: true, Description: "whose"},
			{Name: "rank", Type: Int16, Nullable: true, Default: one},
			{Name: "tags", Type: Array, ElementType: VarChar, MaxLength: 9, MaxCapacity: 4, Params: mapped},
			{Name: "clips", Type: StructArray, Fields: clip},
			{Name: MetaName, Type: JSON, Dynamic: true},
		},
	}
}

// stored is field metadata as users' exports hold it. It must go on meaning example(): add to it, and change nothing.
const stored = `[
 {"milvus.type": "VarChar", "milvus.max_length": "36", "milvus.primary_key": "true", "milvus.auto_id": "true",
  "milvus.collection": "{\"description\":\"all of it\",\"shards\":2,\"partitions\":8,` +
	`\"consistency\":\"Bounded\",\"properties\":{\"collection.ttl.seconds\":\"60\"}}"},
 {"milvus.type": "Int64", "milvus.partition_key": "true", "milvus.clustering_key": "true", 
"milvus.description": "whose"},
 {"milvus.type": "Int16", "milvus.nullable": "true", "milvus.default": "EAE="},
 {"milvus.type": "Array", "milvus.element_type": "VarChar", "milvus.max_length": "9", "milvus.max_capacity": "4", 
"milvus.params": "{\"mmap.enabled\":\"true\"}"},
 {"milvus.type": "ArrayOfStruct", "milvus.fields": "[{\"milvus.dim\":\"2\",\"milvus.element_type\":\"FloatVector\",` +
	`\"milvus.type\":\"ArrayOfVector\",\"name\":\"v\"}]"},
 {"milvus.type": "JSON", "milvus.dynamic": "true"}]`

func sameCollection(t *testing.T, got, want *Collection) {
	t.Helper()
	if !proto.Equal(got.Proto(), want.Proto()) || got.settingsJSON() != want.settingsJSON() {
		t.Fatalf("got %v %s\nand want %v %s", got.Proto(), got.settingsJSON(), want.Proto(), want.settingsJSON())
	}
}

func TestMetadataMakesTheCollectionAgain(t *testing.T) {
	want := example()
	var released []map[string]string
	if err := json.Unmarshal([]byte(stored), &released); err != nil {
		t.Fatal(err)
	}
	written, old := want.ArrowSchema(want.Fields, false).Fields(), want.ArrowSchema(want.Fields, false).Fields()
	for i := range old {
		old[i].Metadata = arrow.MetadataFrom(released[i])
	}
	for _, columns := range [][]arrow.Field{written, old} {
		got, err := SettingsFromMetadata(columns[0])
		for _, column := range columns {
			var f *Field
			if err == nil {
				f, err = FromMetadata(column)
			}
			if err != nil {
				t.Fatal(err)
			}
			got.Fields = append(got.Fields, f)
		}
		sameCollection(t, got, want)
	}
}

func TestJSONKeepsACollection(t *testing.T) {
	var got Collection
	if err := json.Unmarshal([]byte(toJSON(example())), &got); err != nil {
		t.Fatal(err)
	}
	sameCollection(t, &got, example())
}

func TestAnOlderExportOfADeclaredFieldIsAPlainField(t *testing.T) {
	stored := (&Field{Description: "when", Declared: "timestamp"}).storedDescription()
	f, err := fromMetadata("at", map[string]string{keyType: "Int64", keyDescription: stored})
	if err != nil || f.storedDescription() != "when" {
		t.Fatalf("it is %+v: %v", f, err)
	}
}
