// Package script runs the test scripts in testdata folders, and reads the notation that they share.
//
// A case is a command with its arguments, its input, a line of four dashes and the output. To add one, write it with
// no output, run `go test . -rewrite` in its package, and read the diff.
//
// In any input, {{3*ab}} stands for ababab. Field and ArrowType describe how types are written.
package script

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"milvusflight/internal/fault"
)

// Commands maps the name of each command to what prints its output.
type Commands map[string]func(t *testing.T, d *datadriven.TestData) string

// Run runs the cases of a script.
func Run(t *testing.T, file string, commands Commands) {
	t.Helper()
	datadriven.RunTest(t, file, func(t *testing.T, d *datadriven.TestData) string {
		command, known := commands[d.Cmd]
		if !known {
			d.Fatalf(t, "unknown command %q", d.Cmd)
		}
		d.Input = Expand(d.Input)
		return command(t, d)
	})
}

var repetition = regexp.MustCompile(`\{\{(\d+)\*(.+?)\}\}`)

// Expand writes out each repetition.
func Expand(input string) string {
	return repetition.ReplaceAllStringFunc(input, func(match string) string {
		parts := repetition.FindStringSubmatch(match)
		count, _ := strconv.Atoi(parts[1])
		return strings.Repeat(parts[2], count)
	})
}

var kindNames = map[fault.Kind]string{
	fault.Internal:        "internal",
	fault.Invalid:         "invalid",
	fault.NotFound:        "not found",
	fault.Exists:          "exists",
	fault.Unauthenticated: "unauthenticated",
	fault.Denied:          "denied",
	fault.Precondition:    "precondition",
	fault.Unsupported:     "unsupported",
	fault.DataLoss:        "data loss",
	fault.Exhausted:       "exhausted",
	fault.Aborted:         "aborted",
	fault.Unavailable:     "unavailable",
}

// Refusal prints an error with its kind, which decides the code that a client sees.
func Refusal(err error) string {
	return fmt.Sprintf("refused (%s): %v", kindNames[fault.KindOf(err)], err)
}
