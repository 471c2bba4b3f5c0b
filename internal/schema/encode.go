package schema

import (
	"encoding/json"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/protobuf/proto"
)

// MarshalJSON lets a ticket carry the collection as it was when a read was planned.
func (c *Collection) MarshalJSON() ([]byte, error) {
	s := c.Proto()
	if meta := c.Meta(); meta != nil {
		s.Fields = append(s.Fields, meta.proto())
	}
	return json.Marshal(toWire(&milvuspb.DescribeCollectionResponse{
		Schema: s, CollectionID: c.ID, DbName: c.Database,
		ShardsNum: int32(c.Shards), NumPartitions: int64(c.KeyPartitions),
		ConsistencyLevel: c.Consistency, Properties: Pairs(c.Properties),
	}))
}

// UnmarshalJSON reverses MarshalJSON.
func (c *Collection) UnmarshalJSON(text []byte) error {
	var wire []byte
	var description milvuspb.DescribeCollectionResponse
	if err := json.Unmarshal(text, &wire); err != nil {
		return err
	}
	if err := proto.Unmarshal(wire, &description); err != nil {
		return err
	}
	decoded, err := FromDescription(description.GetDbName(), &description)
	if err == nil {
		*c = *decoded
	}
	return err
}
