package milvusrpc

import (
	"context"
	"testing"
	"time"
)

func TestCallsThatWouldCrashMilvusOutliveTheirCaller(t *testing.T) {
	gone, cancel := context.WithDeadline(t.Context(), time.Now())
	cancel()
	for name, goesOn := range map[string]bool{"GetImportState": true, "ListImportTasks": true, "Import": false} {
		call, end := callContext(gone, name, nil)
		if _, bounded := call.Deadline(); (call.Err() == nil) != goesOn || !bounded {
			t.Errorf("%s: its context has error %v, and a deadline: %v", name, call.Err(), bounded)
		}
		end()
	}
}
