package main

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
)

// What no Milvus here can be made to hold is read as a backup on S3. The planner and the reader are the same.

type object = map[string]any

// backup is one of collection 1, named c, with partition 2.
type backup struct {
	url     string
	fields  []*schema.Field
	folder  store.Store
	prefix  string
	uploads errgroup.Group
}

func (b *bench) newBackup(dim int) *backup {
	storage := b.OpenStorage(b.test())
	k := &backup{fields: harness.EmbeddingFields(dim), folder: storage.Store, prefix: harness.UniqueName()}
	k.url = "s3://" + storage.Bucket + "/" + k.prefix
	k.uploads.SetLimit(8)
	for i, f := range k.fields {
		f.ID = schema.FirstUserID + int64(i)
	}
	return k
}

func (k *backup) put(key, content string) {
	k.uploads.Go(func() error {
		return k.folder.Put(ctx, k.prefix+"/backup/"+key, strings.NewReader(content), int64(len(content)))
	})
}

func (k *backup) finish(segments []object) {
	partition := object{"partition_id": 2, "partition_name": "_default", "segment_backups": segments}
	k.put("meta/full_meta.json", string(check.Must(json.Marshal(object{"collection_backups": []object{{
		"collection_id": 1, "collection_name": "c", "schema": (&schema.Collection{Fields: k.fields}).Proto(),
		"partition_backups": []object{partition},
	}}}))))
	check.OrPanic(k.uploads.Wait())
}

func logsOf(ids map[int64]int64) (logs []object) {
	for folder, id := range ids {
		logs = append(logs, object{"fieldID": folder, "binlogs": []object{{"log_id": id}}})
	}
	return logs
}

func (b *bench) planning() {
	const segments = 10_000
	k, files := b.newBackup(4), fixture.Storage{Root: b.scratch, Collection: 1}
	oneRow := []harness.Row{{"id": int64(1), "text": "", "vec": make([]float32, 4)}}
	ids := files.Write(fixture.Batch{Partition: 2, Segment: 3, Fields: k.fields, Rows: oneRow, Timestamp: 1})
	for folder, id := range ids {
		content := string(check.Must(os.ReadFile(filepath.Join(b.scratch, files.InsertKey(2, 3, folder, id)))))
		for segment := range int64(segments) {
			k.put("binlogs/"+files.InsertKey(2, segment, folder, id), content)
		}
	}
	var listed []object
	for segment := range segments {
		listed = append(listed, object{"segment_id": segment, "num_of_rows": 1, "binlogs": logsOf(ids)})
	}
	k.finish(listed)

	far := b.relay(farDelay, farSpeed)
	stock := harness.NewStock(b.test(), b.serve("--storage-endpoint", far.endpoint, "--backups", k.url).Address, "")
	took := medians(min(*rounds, 3), timed("plan", func(bool) {
		far.requests()
		plan := check.Must(stock.Plan(`{"collection": "c", "backup": "backup"}`))
		expect("planned rows", plan.GetTotalRecords(), segments)
	}))["plan"]
	isOther := func(line string) bool { return !strings.Contains(line, "list-type") }
	listings := slices.Sorted(slices.Values(slices.DeleteFunc(far.requests(), isOther)))
	b.alone("Planning 10,000 segments on a distant S3", "%.1f s", took)
	repeated := len(listings) - len(slices.Compact(slices.Clone(listings)))
	b.alone("Listing requests that it repeats", fmt.Sprintf("%%.0f of %d", len(listings)), float64(repeated))
}

// packed reads files as Milvus 2.6 writes them. The worker makes one segment of them, whose log IDs are all 1.
func (b *bench) packed() {
	k, python, folder := b.newBackup(dim), b.python(), filepath.Join(b.scratch, "packed")
	python.do(false, "pack", filepath.Join(folder, "insert_log/1/2/3"))
	check.OrPanic(fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			k.put("binlogs/"+name, string(check.Must(os.ReadFile(filepath.Join(folder, name)))))
		}
		return err
	}))
	logs := logsOf(map[int64]int64{0: 1, 1: 1, 102: 1})
	k.finish([]object{{"segment_id": 3, "num_of_rows": rows, "storage_version": 2, "binlogs": logs}})
	t := medians(2**rounds,
		python.doing("wheel", "read_packed", k.url+"/backup"),
		python.doing("disk", "read_parquet", folder),
	)
	b.faster("Milvus 2.6's files, from S3 to the wheel", "pyarrow reading them from disk", t["wheel"], t["disk"])
}
