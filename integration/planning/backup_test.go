package planning

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
)

// withBackups is a server that has no Milvus to talk to.
func withBackups(t *testing.T, folder string) *harness.Server {
	return (&harness.Env{MilvusURI: "http://" + harness.ClosedPort(t), Storage: "none"}).Server(
		t,
		func(o *harness.Options) { o.Backups = store.Folder(folder) },
	)
}

func TestSampleBackup(t *testing.T) {
	server := withBackups(t, fixture.Sample(t, "spark-milvus-1.0/data"))
	for collection, keys := range map[string][2]int64{"hello_milvus": {10, 3000}, "hello_milvus2": {0, 6000}} {
		var want []harness.Row
		for key := keys[0]; key < keys[1]; key++ {
			want = append(want, harness.Row{"pk": key})
		}
		got := server.Rows(collection, client.ReadOptions{Backup: "backup_demo"})
		harness.SameRows(t, harness.Only(got, "pk"), want, "pk")
		if len(got[0]["embeddings"].([]float32)) != 8 || len(got[0]) != 4 {
			t.Fatalf("the first row is %v", got[0])
		}
	}
	_, err := harness.TryRows(server.Client, "other", client.ReadOptions{Backup: "backup_demo"})
	harness.Refused(t, err, codes.NotFound, `"other"`, "default.hello_milvus2")
}

// writeBackup lays out a backup as milvus-backup does today, with a group level and both kinds of L0 segment.
func writeBackup(t *testing.T, folder string) (live []harness.Row) {
	type object = map[string]any
	files := &fixture.Storage{Root: filepath.Join(folder, "binlogs"), Collection: 7}
	logs := func(ids map[int64]int64) (list []object) {
		for field, id := range ids {
			list = append(
				list,
				object{"fieldID": field, "binlogs": []object{{"log_path": fmt.Sprint("elsewhere/", id)}}},
			)
		}
		return list
	}
	addGroupLevel := func(kind string, segment int64) {
		old := filepath.Join(files.Root, kind, "7/11", fmt.Sprint(segment))
		check.OK(t, os.Rename(old, old+"x"))
		check.OK(t, os.Mkdir(old, 0o755))
		check.OK(t, os.Rename(old+"x", filepath.Join(old, fmt.Sprint(segment))))
	}
	rows := fixture.Rows(seeded(), plainFields(), 0, 20)
	var segments []object
	for i, writer := range []fixture.Writer{fixture.Compaction, fixture.Packed} {
		ids := files.Write(
			fixture.Batch{
				Writer:    writer,
				Partition: red,
				Segment:   int64(20 + i),
				Fields:    plainFields(),
				Rows:      rows[10*i:][:10],
				Timestamp: now,
			},
		)
		addGroupLevel("insert_log", int64(20+i))
		segments = append(
			segments,
			object{
				"segment_id":      20 + i,
				"group_id":        20 + i,
				"num_of_rows":     10,
				"storage_version": 2 * i,
				"binlogs":         logs(ids),
			},
		)
	}
	own := files.WriteDeletes(red, 30, fixture.Deltalog(fixture.JSON, now+1, keysOf(rows[:3])...))
	addGroupLevel("delta_log", 30)
	wide := files.WriteDeletes(all, 31, fixture.Deltalog(fixture.MultiField, now+1, keysOf(rows[15:])...))
	catalogue, err := json.Marshal(object{"milvus_version": "2.6.15", "collection_backups": []object{
		{
			"collection_id":    7,
			"db_name":          "shop",
			"collection_name":  name,
			"backup_timestamp": 1,
			"schema":           (&schema.Collection{Name: name, Fields: plainFields()}).Proto(),
			"partition_backups": []object{
				{
					"partition_id":   red,
					"partition_name": "red",
					"segment_backups": append(
						segments,
						object{"segment_id": 30, "is_l0": true, "deltalogs": logs(map[int64]int64{0: own})},
					),
				},
			},
			"l0_segments": []object{
				{"segment_id": 31, "partition_id": all, "deltalogs": logs(map[int64]int64{0: wide})},
			},
		},
	}})
	check.OK(t, err)
	files.Put("../meta/full_meta.json", catalogue)
	return rows[3:15]
}

func TestBackupInTheNewLayout(t *testing.T) {
	root := t.TempDir()
	live := writeBackup(t, filepath.Join(root, "nightly"))
	server := withBackups(t, root)
	options := client.ReadOptions{Backup: "nightly", Database: "shop"}
	harness.SameRows(t, server.Rows(name, options), live, "id")
	options.Filter, options.Partitions = "id != 3", []string{"red"}
	harness.SameRows(t, server.Rows(name, options), live[1:], "id")

	check.OK(t, os.RemoveAll(filepath.Join(root, "nightly/binlogs/delta_log/7/-1")))
	_, err := harness.TryRows(server.Client, name, options)
	harness.Refused(t, err, codes.DataLoss, "delta_log/7/-1/31", "missing")
}

func TestNoBackupNameLeadsOutOfItsRoot(t *testing.T) {
	top := t.TempDir()
	root, private := filepath.Join(top, "offered"), filepath.Join(top, "private")
	writeBackup(t, private)
	writeBackup(t, filepath.Join(root, "linked_files"))
	check.OK(t, os.Symlink(private, filepath.Join(root, "link")))
	check.OK(t, os.RemoveAll(filepath.Join(root, "linked_files/binlogs")))
	check.OK(t, os.Symlink(filepath.Join(private, "binlogs"), filepath.Join(root, "linked_files/binlogs")))
	server := withBackups(t, root)
	ways := []string{"../private", private, "link/../../private", `..\private`, ".", "link", "linked_files"}
	for _, backup := range ways {
		code := codes.InvalidArgument
		if slices.Contains([]string{"link", "linked_files"}, backup) {
			code = codes.FailedPrecondition
		}
		_, err := harness.TryRows(server.Client, name, client.ReadOptions{Backup: backup, Database: "shop"})
		harness.Refused(t, err, code)
	}
}
