// Command bench measures reads and writes beside their peers, on real Milvus and S3.
// docs/performance.md has the method.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"

	"milvusflight/integration/harness"
	"milvusflight/internal/check"
)

var (
	rounds = flag.Int("rounds", 5, "timed rounds, after one that warms up and checks every value")
	only   = flag.String(
		"only",
		"",
		"the parts to run, separated by commas: read, write, narrow, growth, plan (default: all)",
	)
	docs = flag.String(
		"docs",
		"",
		"after a run of all parts, put the table and the chart into this folder's performance.md",
	)
)

// bench is the running services, and what has been measured on them.
type bench struct {
	*harness.Env
	scratch  string
	cleanups []func()
	results  []result
}

func main() {
	flag.Parse()
	log.SetFlags(log.Ltime)
	env := check.Must(harness.Start(harness.S3))
	defer func() { check.OrPanic(env.Stop()) }()
	b := &bench{Env: env, scratch: check.Must(os.MkdirTemp("", "milvus-flight-bench-"))}
	defer os.RemoveAll(b.scratch)
	for _, part := range []struct {
		name string
		run  func()
	}{{"read", b.reads}, {"write", b.writes}, {"narrow", b.narrow}, {"growth", b.growth}, {"plan", b.planning}} {
		if *only == "" || slices.Contains(strings.Split(*only, ","), part.name) {
			log.Println("part:", part.name)
			b.run(part.run)
		}
	}
	fmt.Print("\n", table(b.results))
	if *docs != "" && *only == "" {
		publish(*docs, b.results)
	}
}

func (b *bench) run(part func()) {
	defer func() {
		for _, cleanup := range slices.Backward(b.cleanups) {
			cleanup()
		}
		b.cleanups = nil
	}()
	part()
}

// Cleanup runs f when the part ends.
func (b *bench) Cleanup(f func()) { b.cleanups = append(b.cleanups, f) }

func expect(what string, got, want int64) {
	if got != want {
		panic(fmt.Sprintf("%s: got %d, want %d", what, got, want))
	}
}
