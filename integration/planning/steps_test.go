package planning

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cockroachdb/datadriven"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

// The steps of a script. A segment is segment=ID [partition=red|blue|dropped|all], and red by default.
// The fields are 100 (id), 101 (text) and 102 (vec).
var steps = map[string]func(*world, arguments){
	"insert":      (*world).insert,     // SEGMENT keys=0..9 [ts=now-1000s] [as=NAME] [first-row-id=N] [after-flush]
	"orphan":      (*world).orphan,     // as insert, but not recorded; [without=FIELD] for one that was cut short
	"delete":      (*world).delete,     // SEGMENT keys=0..9 [ts=now]; the segment is L0 unless it has rows
	"record":      (*world).record,     // SEGMENT [level=L2] [storage=3] [deltalog=LOG], whatever its files are
	"drop":        (*world).drop,       // SEGMENT [after-flush], keeping its files
	"compact":     (*world).compact,    // merges each partition's segments, and drops them
	"lose":        (*world).lose,       // SEGMENT field=ID [folder]: its files, or its whole folder
	"spoil":       (*world).spoil,      // SEGMENT fields=100..102 as=encrypted|encrypted-parquet
	"put":         (*world).put,        // key=KEY: a file of Avro
	"field":       (*world).field,      // name=NAME [nullable] [type=NUMBER]
	"property":    (*world).property,   // name=NAME value=VALUE
	"importing":   (*world).importing,  // job=ID [state=Uncommitted|Failed] [reason=(TEXT)]
	"load":        (*world).load,       // for method=query
	"fail":        (*world).fail,       // call=METHOD code=N reason=(TEXT) times=N
	"deny":        (*world).deny,       // privilege=NAME
	"unlist":      (*world).unlist,     // segment=ID times=N [compacted]: lists leave it out
	"nest":        (*world).nest,       // under=FOLDER
	"empty-lists": (*world).emptyLists, // times=N, as when the first of Milvus's two lookups fails
}

func (w *world) takeSteps(d *datadriven.TestData) {
	for line := range strings.Lines(d.Input) {
		line, _, _ = strings.Cut(line, "#")
		step, args, err := datadriven.ParseLine(strings.TrimSpace(line))
		if err != nil || steps[step] == nil {
			d.Fatalf(w.t, "%q is no step: %v", line, err)
		}
		a := argumentsOf(w.t, d.Pos, args)
		steps[step](w, a)
		a.checkAllUsed()
	}
}

var partitionNames = map[string]int64{"red": red, "blue": blue, "dropped": 13, "all": all}

func segmentOf(a arguments) (partition, segment int64) {
	return choice(a, "partition", "red", partitionNames), a.number("segment")
}

func (w *world) batch(a arguments) fixture.Batch {
	b := fixture.Batch{Writer: w.writer, Timestamp: a.timestamp("now-1000s"), FirstRowID: a.number("first-row-id")}
	b.Partition, b.Segment = segmentOf(a)
	var batchName string
	for partition, id := range partitionNames {
		if id == b.Partition {
			batchName = a.text("as", partition)
		}
	}
	for _, number := range a.numbers("keys") {
		b.Rows = append(b.Rows, w.row(batchName, number))
	}
	return b
}

func (w *world) insert(a arguments) {
	if w.Insert(w.batch(a)); a.flag("after-flush") {
		w.atEachFlush(w.Segment(segmentOf(a)), commonpb.SegmentState_Dropped, commonpb.SegmentState_Flushed)
	}
}

func (w *world) orphan(a arguments) {
	b := w.batch(a)
	logs := w.Orphan(b)
	for _, field := range a.numbers("without") {
		key := w.Files.InsertKey(b.Partition, b.Segment, int64(field), logs[int64(field)])
		check.OK(w.t, os.Remove(filepath.Join(w.Files.Root, key)))
	}
}

func (w *world) delete(a arguments) {
	var keys []any
	for _, number := range a.numbers("keys") {
		keys = append(keys, w.keyOf(number))
	}
	partition, segment := segmentOf(a)
	w.Delete(partition, segment, w.deltalog, a.timestamp("now"), keys...)
}

func (w *world) record(a arguments) {
	s := w.Segment(segmentOf(a))
	s.Level = commonpb.SegmentLevel(choice(a, "level", s.Level.String(), commonpb.SegmentLevel_value))
	s.StorageVersion = max(s.StorageVersion, a.number("storage"))
	for _, id := range a.numbers("deltalog") {
		s.Deltas = append(s.Deltas, int64(id))
	}
}

func (w *world) drop(a arguments) {
	s := w.Segment(segmentOf(a))
	if a.flag("after-flush") {
		w.atEachFlush(s, commonpb.SegmentState_Flushed, commonpb.SegmentState_Dropped)
	} else {
		s.State = commonpb.SegmentState_Dropped
	}
}

// atEachFlush changes a segment's state just after every flush, so that a read which plans again meets the same race.
func (w *world) atEachFlush(s *standin.Segment, during, after commonpb.SegmentState) {
	w.standIn.Hook("Flush", func(_ standin.Call, flush func() (any, error)) (any, error) {
		w.standIn.Edit(func() { s.State = during })
		defer w.standIn.Edit(func() { s.State = after })
		return flush()
	})
}

func (w *world) compact(arguments) { w.Compact() }

// insertLogs are the keys of a segment's recorded files in a folder.
func (w *world) insertLogs(s *standin.Segment, folder int64) (keys []string) {
	for _, id := range s.Inserts[folder] {
		keys = append(keys, w.Files.InsertKey(s.PartitionID, s.SegmentID, folder, id))
	}
	if keys == nil {
		w.t.Fatalf("segment %d has no files in folder %d", s.SegmentID, folder)
	}
	return keys
}

func (w *world) lose(a arguments) {
	keys := w.insertLogs(w.Segment(segmentOf(a)), a.number("field"))
	if a.flag("folder") {
		keys = []string{filepath.Dir(keys[0])}
	}
	for _, key := range keys {
		check.OK(w.t, os.RemoveAll(filepath.Join(w.Files.Root, key)))
	}
}

func (w *world) spoil(a arguments) {
	encrypted := fixture.Header{Type: schema.FloatVector, Extras: map[string]any{"edek": "k", "encryption_zone": 1}}
	content := choice(a, "as", "", map[string][]byte{
		"encrypted":         encrypted.Wrap([]byte("ciphertext")),
		"encrypted-parquet": []byte("PAREciphertext\x00\x00\x00\x00PARE"),
	})
	s := w.Segment(segmentOf(a))
	for _, field := range a.numbers("fields") {
		for _, key := range w.insertLogs(s, int64(field)) {
			w.Files.Put(key, content)
		}
	}
}

func (w *world) put(a arguments) { w.Files.Put(a.text("key", ""), []byte("Obj\x01")) }

func (w *world) field(a arguments) {
	f := w.Field(a.text("name", ""))
	f.Nullable = a.flag("nullable")
	f.DataType = schema.Type(a.parse(a.text("type", fmt.Sprint(int32(f.DataType)))))
}

func (w *world) property(a arguments) { w.Properties[a.text("name", "")] = a.text("value", "") }

func (w *world) importing(a arguments) {
	job := w.HoldImport(a.number("job"))
	job.State, job.Reason = standin.JobState(a.text("state", string(job.State))), a.text("reason", "")
}

func (w *world) deny(a arguments) { w.standIn.Deny(a.text("privilege", "")) }

// unlist is datacoord/services.go, GetSegmentsByStates, which passes over a segment that has just been compacted.
func (w *world) unlist(a arguments) {
	id, compacts, times := a.number("segment"), a.flag("compacted"), a.number("times")
	w.standIn.Hook("GetPersistentSegmentInfo", func(_ standin.Call, list func() (any, error)) (any, error) {
		reply, err := list()
		if times--; times < 0 {
			return reply, err
		}
		listed := reply.(*milvuspb.GetPersistentSegmentInfoResponse)
		isIt := func(info *milvuspb.PersistentSegmentInfo) bool { return info.GetSegmentID() == id }
		if listed.Infos = slices.DeleteFunc(listed.Infos, isIt); compacts {
			w.standIn.Edit(w.Compact)
		}
		return listed, err
	})
}

// nest moves the files of rows, and not the deltalogs, below a folder of the root.
func (w *world) nest(a arguments) {
	below := filepath.Join(w.Files.Root, a.text("under", ""))
	check.OK(w.t, os.MkdirAll(below, 0o755))
	check.OK(w.t, os.Rename(filepath.Join(w.Files.Root, "insert_log"), filepath.Join(below, "insert_log")))
}

func (w *world) load(arguments) {
	c := w.env.Reserve(w.t)
	c.Name = name
	c.Load()
}

func (w *world) fail(a arguments) {
	refusal := standin.Refusal{Code: standin.Code(a.number("code")), Reason: a.text("reason", "")}
	w.standIn.Fail(a.text("call", ""), int(a.number("times")), refusal)
}

func (w *world) emptyLists(a arguments) {
	w.standIn.Answer(
		"GetPersistentSegmentInfo",
		int(a.number("times")),
		&milvuspb.GetPersistentSegmentInfoResponse{},
		nil,
	)
}
