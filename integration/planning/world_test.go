package planning

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/fixture"
	"milvusflight/internal/schema"
)

// world is one combination of the arguments of "milvus", and what a script has done to it.
type world struct {
	*milvus
	t        *testing.T
	label    string // the arguments that tell it from the others
	keyOf    func(number int) any
	writer   fixture.Writer
	deltalog fixture.Form
	written  []writtenRow
}

type writtenRow struct {
	batch  string
	number int
	row    harness.Row
}

// A script names a key by a number.
var keyKinds = map[string]func(int) any{
	"int":  func(n int) any { return int64(n) },
	"huge": func(n int) any { return int64(1<<53 + n) }, // which a float64 cannot tell apart
	"text": func(n int) any {
		if awkward := []string{"", `a","ts":1`, "<é>\n", `\`}; n < len(awkward) {
			return awkward[n]
		}
		return fmt.Sprint("key ", n)
	},
}

var (
	writerNames = map[string]fixture.Writer{
		"flush": fixture.Flush, "compaction": fixture.Compaction, "packed": fixture.Packed,
	}
	deltalogNames = map[string]fixture.Form{
		"json": fixture.JSON, "legacy": fixture.Legacy, "multi-field": fixture.MultiField, "bare": fixture.Bare,
	}
)

func newWorlds(t *testing.T, d *datadriven.TestData) (worlds []*world) {
	for _, combination := range combinations(d.CmdArgs) {
		var label []string
		for i, arg := range combination {
			if len(d.CmdArgs[i].Vals) > 1 {
				label = append(label, arg.String())
			}
		}
		w := newWorld(t, argumentsOf(t, d.Pos, combination))
		w.label, worlds = strings.Join(label, " "), append(worlds, w)
	}
	return worlds
}

// combinations gives each argument one of its values, in every way.
func combinations(args []datadriven.CmdArg) (all [][]datadriven.CmdArg) {
	if len(args) == 0 {
		return [][]datadriven.CmdArg{nil}
	}
	for _, value := range args[0].Vals {
		for _, rest := range combinations(args[1:]) {
			all = append(all, slices.Insert(rest, 0, datadriven.CmdArg{Key: args[0].Key, Vals: []string{value}}))
		}
	}
	return all
}

func newWorld(t *testing.T, a arguments) *world {
	defer a.checkAllUsed()
	w := &world{
		t: t, keyOf: choice(a, "key", "int", keyKinds),
		writer: choice(a, "writer", "flush", writerNames), deltalog: choice(a, "deltalog", "json", deltalogNames),
	}
	fields := plainFields()
	if _, isText := w.keyOf(0).(string); isText {
		fields[0].Type = schema.VarChar
	}
	config := standin.Config{Release: a.text("release", ""), Version: a.text("version", "")}
	w.milvus = startMilvus(t, config, 7, redAndBlue(), fields)
	if !choice(a, "rest", "on", map[string]bool{"on": true, "off": false}) {
		w.standIn.Unimplement(standin.DescribeSegments)
	}
	return w
}

// row is the same for the same batch name and number, as in a replay.
func (w *world) row(batch string, number int) harness.Row {
	r := rand.New(rand.NewPCG(uint64(crc32.ChecksumIEEE([]byte(batch))), uint64(number)))
	row := fixture.Rows(r, plainFields(), 0, 1)[0]
	row["id"] = w.keyOf(number)
	w.written = append(w.written, writtenRow{batch, number, row})
	return row
}
