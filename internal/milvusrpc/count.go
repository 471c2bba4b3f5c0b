package milvusrpc

import "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

// CountIn returns the answer to a query for count(*), if the reply has one.
func CountIn(reply *milvuspb.QueryResults) (rows int64, found bool) {
	for _, column := range reply.GetFieldsData() {
		if counts := column.GetScalars().GetLongData().GetData(); len(counts) == 1 {
			return counts[0], true
		}
	}
	return 0, false
}
