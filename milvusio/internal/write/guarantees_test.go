package write

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/check"
	"milvusflight/internal/protocol"
	"milvusflight/internal/script"
)

// A test for each guarantee of the package comment, through what a Service exports.

const (
	createAll = `"database": "shop", "partition": "red", ` + createByID
	overwrite = `"overwrite": true`
	oneByOne  = `, "max_request_rows": 1`
)

// waysIn are the calls that meet a write's columns.
var waysIn = map[string]func(*world, protocol.Write, *arrow.Schema) error{
	"Create": func(w *world, cmd protocol.Write, columns *arrow.Schema) error {
		_, err := w.service.Create(w.t.Context(), cmd, columns)
		return err
	},
	"Begin": func(w *world, cmd protocol.Write, columns *arrow.Schema) error {
		_, err := w.service.Begin(w.t.Context(), cmd, columns)
		return err
	},
	"OpenWriter": func(w *world, cmd protocol.Write, columns *arrow.Schema) error {
		writer, err := w.service.OpenWriter(w.t.Context(), cmd, columns)
		if err == nil {
			_, err = writer.Close()
		}
		return err
	},
}

func TestColumnsThatFitMakeWhatIsMissing(t *testing.T) {
	for name, enter := range waysIn {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			check.OK(t, enter(w, w.command(createAll), w.rows().Schema()))
			w.is("shop, docs[red] []")
		})
	}
}

func TestColumnsAreCheckedBeforeAnythingIsMade(t *testing.T) {
	const id, vec = "id int64 []", "vec fixed_list<float32,2> []"
	const newPartition = `"partition": "red", ` + createByID
	for _, c := range []struct {
		exists     bool
		keys, says string
		columns    []string
	}{
		{false, createAll, `"id"`, []string{vec}},
		{false, createAll, "needs Milvus 2.4", []string{id, "words map<int64,float32> []"}},
		{true, newPartition + `, "new_keys": true`, "auto ID", []string{id, vec}},
		{true, newPartition, `"vec"`, []string{id}},
		{true, newPartition, `"other"`, []string{id, vec, "other utf8 []"}},
		{true, overwrite, `"vec"`, []string{id, "vec bool []"}},
	} {
		for name, enter := range waysIn {
			t.Run(name+" "+c.says, func(t *testing.T) {
				w := newWorld(t)
				if c.exists {
					w.withDocs(1)
				}
				refusedWith(t, enter(w, w.command(c.keys), script.Record(t, c.columns...).Schema()), c.says)
				if w.changes != nil {
					t.Errorf("%s with %v called %v", c.keys, c.columns, w.changes)
				}
			})
		}
	}
}

func TestAWriterSendsEveryRowOnceWhateverItsRecords(t *testing.T) {
	for limit, requests := range map[int]int{0: 1, 1: 5, 2: 3, 5: 1} {
		w := newWorld(t).withDocs()
		cmd := w.command(fmt.Sprint(`"max_request_rows": `, limit))
		result, err := w.stream(cmd, w.rows(1), w.rows(), w.rows(2, 3, 4), w.rows(5))
		check.OK(t, err)
		w.is("docs[] [1 2 3 4 5]")
		if result.Rows != 5 || len(w.changes) != requests {
			t.Errorf("with a limit of %d, %d rows went by %v", limit, result.Rows, w.changes)
		}
	}
}

// The clock of synctest skips the pause before a request is sent again.
func TestAnInsertWhoseReplyIsLostIsStoredOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t).withDocs()
		w.losesReply = true
		result, err := w.stream(w.command(`"mode": "insert"`), w.rows(1, 2))
		check.OK(t, err)
		w.is("docs[] [1 2]")
		if got := fmt.Sprint(w.changes, result.Rows, result.Warnings); got != "[Insert Upsert] 2 []" {
			t.Error(got)
		}
	})
}

func TestAnInsertThatArrivesAfterItsRetryFailsTheWrite(t *testing.T) {
	for keys, left := range map[string]string{`"mode": "insert"`: "docs[] [1 7 7]", overwrite: "docs[] [1]"} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t).withDocs(1)
			w.losesReply, w.arrivesLate = true, true
			_, err := w.stream(w.command(keys), w.rows(7))
			refusedWith(t, err, "holds key 7 twice")
			w.is(left)
		})
	}
}

func TestRowsWithAutoIDAreNeverSentAgain(t *testing.T) {
	w := newWorld(t)
	w.losesReply = true
	vectors := script.Record(t, "vec fixed_list<float32,2> [[1,2]]")
	_, err := w.stream(w.command(`"create": {"auto_id": true}`), vectors)
	refusedWith(t, err, "cannot be sent again", "1 more may have been")
	_, err = w.stream(w.command(`"retry": true`), vectors)
	refusedWith(t, err, "cannot retry")
	w.is("docs[] [0]")
}

func TestAStreamThatIsTriedAgainIsCheckedAtTheCommit(t *testing.T) {
	for _, firstTryIsLate := range []bool{false, true} {
		w := newWorld(t)
		job := w.begin(createByID)
		check.Must(w.stream(job, w.rows(1)))
		if firstTryIsLate {
			w.onItsWay = []int64{2}
		}
		again := job
		again.Retry = true
		_, err := w.commit(job, check.Must(w.stream(again, w.rows(1, 2))))
		if firstTryIsLate {
			refusedWith(t, err, "holds key 2 twice")
			continue
		}
		check.OK(t, err)
		w.is("docs[] [1 2]")
	}
}

// Milvus refuses each change of an overwrite in turn, and at last none.
func TestTheOldRowsGoOnlyWhenTheNewAreWholeAndInPlace(t *testing.T) {
	steps := []string{"CreateCollection", "Insert", "Insert", "RenameCollection", "RenameCollection", "DropCollection"}
	for refusedAt := 1; refusedAt <= len(steps)+1; refusedAt++ {
		w := newWorld(t).withDocs(1, 2)
		w.refusedAt = refusedAt
		w.watch = func() {
			if now := w.String(); !strings.Contains(now, "[1 2]") && now != "docs[] [7 8]" {
				t.Errorf("after %v, Milvus has %q", w.changes, now)
			}
		}
		result, err := w.stream(w.command(overwrite+oneByOne), w.rows(7, 8))
		switch {
		case refusedAt < len(steps):
			refusedWith(t, err, "Milvus refused "+steps[refusedAt-1])
			w.is("docs[] [1 2]")
		case refusedAt == len(steps):
			check.OK(t, err)
			warned := strings.Contains(fmt.Sprint(result.Warnings), "the old rows are still there")
			if !warned || !strings.Contains(w.String(), "docs[] [7 8]") {
				t.Errorf("Milvus has %q, and the warnings are %q", w, result.Warnings)
			}
		default:
			check.OK(t, err)
			w.is("docs[] [7 8]")
			if !slices.Equal(w.changes, steps) {
				t.Errorf("an overwrite called %v", w.changes)
			}
		}
	}
}

func TestAnOverwriteWithABadRowChangesNothing(t *testing.T) {
	w := newWorld(t).withDocs(1, 2)
	_, err := w.stream(w.command(overwrite+oneByOne), w.rows(7), w.badRow())
	refusedWith(t, err, `column "vec"`, `of collection "docs" is Float`, `collection "docs" is as it was`)
	w.is("docs[] [1 2]")
}

func TestAnOverwriteEndsOnce(t *testing.T) {
	for commits, want := range map[bool]string{true: "docs[] [7]", false: "docs[] [1 2]"} {
		w := newWorld(t).withDocs(1, 2)
		job := w.begin(overwrite)
		result := check.Must(w.stream(job, w.rows(7)))
		if keys := w.collections["docs"].keys; !slices.Equal(keys, []int64{1, 2}) {
			t.Errorf("before the commit, docs has %v", keys)
		}
		if commits {
			check.Must(w.commit(job, result))
		}
		check.OK(t, w.service.Abort(t.Context(), job))
		_, err := w.commit(job, result)
		refusedWith(t, err, "already been committed or aborted")
		_, err = w.stream(job, w.rows(8))
		refusedWith(t, err, "already been committed or aborted")
		w.is(want)
	}
}

func TestAWriteThatFailsRemovesWhatItMade(t *testing.T) {
	for i, call := range []string{"CreateDatabase", "CreateCollection", "CreatePartition", "Insert"} {
		w := newWorld(t)
		w.refusedAt = i + 1
		_, err := w.stream(w.command(createAll), w.rows(1))
		refusedWith(t, err, "Milvus refused "+call)
		w.is("")
	}
}

func TestAWriteThatFailsRemovesOnlyWhatItMade(t *testing.T) {
	w := newWorld(t).withDocs()
	_, err := w.stream(w.command(`"partition": "red", `+createByID), w.badRow())
	refusedWith(t, err, "0 rows were stored")
	w.is("docs[] []")
	if w.changes != nil {
		t.Error(w.changes)
	}
}

func TestAPartitionComesWithTheFirstRowsOrTheCommit(t *testing.T) {
	for _, keys := range [][]int64{nil, {1}} {
		w := newWorld(t).withDocs()
		job := w.begin(`"partition": "red", ` + createByID)
		w.is("docs[] []")
		check.Must(w.commit(job, check.Must(w.stream(job, w.rows(keys...)))))
		w.is(fmt.Sprint("docs[red] ", keys))
	}
}

func TestARowThatComesAfterTheFirstLookKeepsTheCollection(t *testing.T) {
	w := newWorld(t)
	job := w.begin(createByID)
	w.afterFlush = func() {
		if docs := w.collections["docs"]; docs != nil {
			docs.keys = []int64{5}
		}
	}
	check.OK(t, w.service.Abort(t.Context(), job))
	w.is("docs[] [5]")
}

func TestAJobEndsWithItsCollection(t *testing.T) {
	for want, replaced := range map[string]bool{"": false, "docs[] [5]": true} {
		w := newWorld(t)
		job := w.begin(createByID)
		first := check.Must(w.stream(job, w.rows(1)))
		if clear(w.collections); replaced {
			w.withDocs(5)
		}
		_, err := w.stream(job, w.rows(2))
		refusedWith(t, err, "dropped or replaced")
		_, err = w.commit(job, first)
		refusedWith(t, err, "dropped or replaced")
		w.is(want)
	}
}

func TestWhatHasRowsStays(t *testing.T) {
	w := newWorld(t)
	_, err := w.stream(w.command(createAll+oneByOne), w.rows(1), w.badRow())
	refusedWith(t, err, "1 rows were stored")
	w.is("shop, docs[red] [1]")
}

func TestWhatHasAnotherWritersRowsStays(t *testing.T) {
	w := newWorld(t)
	job := w.begin(createByID)
	w.withDocs(5)
	check.OK(t, w.service.Abort(t.Context(), job))
	w.is("docs[] [5]")
}

func TestACollectionThatTookTheNameStays(t *testing.T) {
	w := newWorld(t)
	job := w.begin(createByID)
	clear(w.collections)
	w.withDocs()
	check.OK(t, w.service.Abort(t.Context(), job))
	w.is("docs[] []")
}

func TestAJobOutlivesAStreamThatFails(t *testing.T) {
	w := newWorld(t)
	job := w.begin(createAll)
	writer := check.Must(w.service.OpenWriter(t.Context(), job, w.rows().Schema()))
	check.OK(t, writer.Write(w.rows(1))) // too few to be sent yet
	refusedWith(t, writer.Abort(errors.New("the client left")), "the client left", "0 rows were stored")
	refusedWith(t, writer.Write(w.rows(2)), "the client left")
	w.is("shop, docs[red] []")
	check.OK(t, w.service.Abort(t.Context(), job))
	w.is("")
}
