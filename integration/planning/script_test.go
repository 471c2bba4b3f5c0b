package planning

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"
	"google.golang.org/grpc/status"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/protocol"
)

// TestScripts runs testdata/. With -rewrite it records the output, which is then to be checked by eye.
//
//	milvus release=R [version=TEXT] [key=int|huge|text] [writer=flush|compaction|packed]
//	       [deltalog=json|legacy|multi-field|bare] [rest=on|off]
//	read   [method=storage|query|auto] [consistency=flushed] [partition=NAME] [filter=(EXPRESSION)]
//	count  with the arguments of read; it also prints the folders that it read from
//	plan   with the arguments of read
//	calls  of=METHOD
//
// A case starts with "milvus". Where an argument is a list, as in writer=(flush, packed), the case runs on every
// combination, and an output that they all give is printed once. The lines below any command are the steps of
// steps_test.go, which are taken before it.
//
// "read" prints keys by the batch's name, which is its partition's unless it has another. A row counts only if every
// value is as it was written, and a key that comes twice is printed twice.
func TestScripts(t *testing.T) {
	t.Parallel()
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		t.Parallel()
		var worlds []*world
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			if d.Cmd == "milvus" {
				worlds = newWorlds(t, d)
			}
			var outputs, labelled []string
			for _, w := range worlds {
				w.takeSteps(d)
				output := strings.ReplaceAll(w.run(d), w.standIn.Root, "ROOT")
				outputs, labelled = append(outputs, output), append(labelled, w.label+": "+output)
			}
			if len(slices.Compact(outputs)) == 1 {
				return outputs[0]
			}
			return strings.Join(labelled, "\n")
		})
	})
}

func (w *world) run(d *datadriven.TestData) string {
	if d.Cmd == "milvus" {
		return ""
	}
	args := argumentsOf(w.t, d.Pos, d.CmdArgs)
	defer args.checkAllUsed()
	if d.Cmd == "calls" {
		return fmt.Sprint(len(w.standIn.Calls(args.text("of", ""))))
	}
	commands := map[string]func(client.ReadOptions) (string, error){"read": w.read, "count": w.count, "plan": w.plan}
	if commands[d.Cmd] == nil {
		d.Fatalf(w.t, "unknown command %q", d.Cmd)
	}
	output, err := commands[d.Cmd](client.ReadOptions{
		Method: args.text("method", "storage"), Consistency: args.text("consistency", ""),
		Partitions: args.list("partition"), Filter: args.text("filter", ""),
	})
	if err != nil {
		return fmt.Sprintf("%s: %s", status.Code(err), status.Convert(err).Message())
	}
	return output
}

func (w *world) read(o client.ReadOptions) (string, error) {
	rows, err := harness.TryRows(w.server.Client, name, o)
	numbers := map[string][]int{}
	var lines []string
	for _, row := range rows {
		i := slices.IndexFunc(w.written, func(known writtenRow) bool { return reflect.DeepEqual(known.row, row) })
		if i < 0 {
			lines = append(lines, fmt.Sprint("never written: ", row))
			continue
		}
		known := w.written[i]
		numbers[known.batch] = append(numbers[known.batch], known.number)
	}
	for _, batch := range slices.Sorted(maps.Keys(numbers)) {
		lines = append(lines, batch+" "+ranges(numbers[batch]))
	}
	return cmp.Or(strings.Join(lines, "; "), "no rows"), err
}

// ranges prints numbers as in 0..3, 7.
func ranges(numbers []int) string {
	slices.Sort(numbers)
	var parts []string
	for len(numbers) > 0 {
		n := 1
		for n < len(numbers) && numbers[n] == numbers[n-1]+1 {
			n++
		}
		part := fmt.Sprint(numbers[0])
		if n > 1 {
			part += fmt.Sprint("..", numbers[n-1])
		}
		parts, numbers = append(parts, part), numbers[n:]
	}
	return strings.Join(parts, ", ")
}

func (w *world) count(o client.ReadOptions) (string, error) {
	w.server.Opened()
	count, err := w.server.Count(w.t.Context(), name, o)
	folders := map[string]bool{}
	for _, key := range w.server.Opened() {
		folders[key[:strings.LastIndex(key, "/")]] = true
	}
	return fmt.Sprintf("%d rows, from %s", count, strings.Join(slices.Sorted(maps.Keys(folders)), ", ")), err
}

func (w *world) plan(o client.ReadOptions) (string, error) {
	command := protocol.Read{Partitions: o.Partitions, Filter: o.Filter, Method: o.Method, Consistency: o.Consistency}
	command.Collection = name
	info, err := w.server.Stock().Plan(string(check.Must(json.Marshal(command))))
	if err != nil {
		return "", err
	}
	var report protocol.Report
	check.OK(w.t, json.Unmarshal(info.GetAppMetadata(), &report))
	return fmt.Sprintf(
		"by %s: %d rows, %d endpoints",
		report.Method,
		report.EstimatedRows,
		len(info.GetEndpoint()),
	), nil
}
