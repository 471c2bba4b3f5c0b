package convert_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"milvusflight/internal/convert"
	"milvusflight/internal/schema"
	"milvusflight/internal/script"
)

func TestScripts(t *testing.T) {
	commands := script.Commands{"value": convertValue, "rows": convertRows}
	scripts := []string{"numbers", "text_and_time", "json", "arrays", "vectors", "sparse", "columns", "server_limits"}
	for _, name := range scripts {
		t.Run(name, func(t *testing.T) { script.Run(t, "testdata/"+name, commands) })
	}
}

func convertValue(t *testing.T, d *datadriven.TestData) string {
	declaration := "v"
	for _, arg := range d.CmdArgs {
		declaration += " " + arg.String()
	}
	from, value, _ := strings.Cut(d.Input, " ")
	record := script.Record(t, fmt.Sprintf("v %s [%s]", from, value))
	rows, err := sent(t, collection(script.Field(t, declaration)), convert.Options{}, record)
	if err != nil {
		return script.Refusal(err)
	}
	return fmt.Sprint(rows[0]["v"])
}

func convertRows(t *testing.T, d *datadriven.TestData) string {
	var fields []*schema.Field
	var columns []string
	for line := range strings.SplitSeq(d.Input, "\n") {
		switch kind, rest, _ := strings.Cut(line, " "); kind {
		case "field":
			fields = append(fields, script.Field(t, rest))
		case "column":
			columns = append(columns, rest)
		default:
			d.Fatalf(t, "%q is neither a field nor a column", line)
		}
	}
	options := convert.Options{
		KeysOnly: d.HasArg("keys-only"),
		NewKeys:  d.HasArg("new-keys"),
		Finite:   d.HasArg("finite"),
		Objects:  d.HasArg("objects"),
		NoNulls:  d.HasArg("no-nulls"),

		NoEmptyArrays: d.HasArg("no-empty-arrays"),
	}
	rows, err := sent(t, collection(fields...), options, script.Record(t, columns...))
	if err != nil {
		return script.Refusal(err)
	}
	var out strings.Builder
	for _, row := range rows {
		fmt.Fprintln(&out, row)
	}
	return out.String()
}
