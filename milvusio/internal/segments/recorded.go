package segments

import (
	"context"
	"errors"
	"slices"

	"milvusflight/binlog"
	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/release"
)

const segmentsPerCall = 500

// recordedSegment is a segment in the answer of REST's segments/describe.
type recordedSegment struct {
	ID      int64            `json:"segmentID"`
	Inserts []recordedFolder `json:"insertLogs"`
	Deltas  []recordedFolder `json:"deltaLogs"`
}

type recordedFolder struct {
	ID   int64   `json:"fieldID"`
	Logs []int64 `json:"logIDs"`
}

func (s recordedSegment) logs() *binlog.Logs {
	logs := &binlog.Logs{Inserts: map[int64][]int64{}}
	for _, folder := range s.Inserts {
		logs.Inserts[folder.ID] = append(logs.Inserts[folder.ID], folder.Logs...)
	}
	for _, folder := range s.Deltas {
		logs.Deltas = append(logs.Deltas, folder.Logs...)
	}
	return logs
}

// addRecordedLogs asks for the log IDs that Milvus has recorded. Without them, the files must prove themselves.
func (a *attempt) addRecordedLogs(ctx context.Context, segments []binlog.Segment) error {
	if !a.Release.Has(release.RecordedLogs) {
		return nil
	}
	for some := range slices.Chunk(segments, segmentsPerCall) {
		byID, ids := map[int64]*binlog.Segment{}, []int64{}
		for i := range some {
			byID[some[i].ID], ids = &some[i], append(ids, some[i].ID)
		}
		request := map[string]any{"dbName": a.Collection.Database, "collectionID": a.Collection.ID, "segmentIDs": ids}
		var reply struct {
			Segments []recordedSegment `json:"segmentInfos"`
		}
		err := a.Milvus.REST(ctx, a.Collection.Database, "/v2/vectordb/segments/describe", request, &reply)
		if errors.Is(err, milvusrpc.ErrNamedREST) {
			return fault.Precondition.Errorf("%w", err)
		}
		if err != nil {
			return nil // REST may be turned off
		}
		for _, recorded := range reply.Segments {
			if s := byID[recorded.ID]; s != nil {
				s.Recorded = recorded.logs()
			}
		}
	}
	return nil
}
