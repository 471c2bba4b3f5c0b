package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/apache/arrow/go/v15/arrow/ipc"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
)

// worker is worker.py, which runs the pyarrow and Spark sides when their turn comes.
type worker struct {
	requests *json.Encoder
	replies  *json.Decoder
}

func (b *bench) python() worker {
	file := check.Must(os.Create(filepath.Join(b.scratch, "rows.arrows")))
	writer := ipc.NewWriter(file, ipc.WithSchema(data.Schema))
	for records := data.Records(0, rows, requestRows); records.Next(); {
		check.OrPanic(writer.Write(records.Record()))
	}
	check.OrPanic(writer.Close())
	check.OrPanic(file.Close())

	root := harness.Root()
	python := filepath.Join(root, ".cache/venv/bin/python")
	script := filepath.Join(root, "integration/bench/worker.py")
	command := exec.Command(python, script, file.Name())
	command.Stderr, command.Env = os.Stderr, append(os.Environ(), b.Variables()...)
	input, output := check.Must(command.StdinPipe()), check.Must(command.StdoutPipe())
	check.OrPanic(command.Start())
	b.Cleanup(func() {
		check.OrPanic(input.Close())
		check.OrPanic(command.Wait())
	})
	return worker{json.NewEncoder(input), json.NewDecoder(output)}
}

// do calls one of the worker's jobs, and returns the seconds that it took.
func (w worker) do(thorough bool, job string, args ...string) (seconds float64) {
	check.OrPanic(w.requests.Encode([]any{job, thorough, append([]string{}, args...)}))
	check.OrPanic(w.replies.Decode(&seconds))
	return seconds
}

func (w worker) doing(name, job string, args ...string) side {
	return side{name, func(thorough bool) float64 { return w.do(thorough, job, args...) }}
}
