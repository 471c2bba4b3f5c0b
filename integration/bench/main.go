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
	only   = flag.String("only", "", "the parts to run, separated by commas (default: all)")
	docs   = flag.String("docs", "", "after a run of all parts, put the table and the chart into this folder")
)

type part struct {
	name string
	run  func(*bench)
}

var parts = []part{
	{"python", (*bench).pythonReads}, {"2.6", (*bench).packed}, {"far", (*bench).farReads},
	{"spark", (*bench).sparkReads}, {"export", (*bench).exports}, {"go", (*bench).goReads}, {"write", (*bench).writes},
	{"narrow", (*bench).narrow}, {"growth", (*bench).growth}, {"plan", (*bench).planning},
}

func chosenParts() (chosen []part) {
	if *only == "" {
		return parts
	}
	var names []string
	for _, p := range parts {
		names = append(names, p.name)
	}
	for name := range strings.SplitSeq(strings.ReplaceAll(*only, "read", "python,spark,go"), ",") {
		i := slices.Index(names, name)
		if i < 0 {
			log.Fatalf("there is no part %q, only %s", name, strings.Join(names, ", "))
		}
		chosen = append(chosen, parts[i])
	}
	return chosen
}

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
	chosen := chosenParts()
	env := check.Must(harness.Start(harness.S3))
	defer func() { check.OrPanic(env.Stop()) }()
	b := &bench{Env: env, scratch: check.Must(os.MkdirTemp("", "milvus-flight-bench-"))}
	defer os.RemoveAll(b.scratch)
	for _, p := range chosen {
		log.Println("part:", p.name)
		b.run(p)
	}
	fmt.Print("\n", table(b.results))
	if *docs != "" && *only == "" {
		publish(*docs, b.results)
	}
}

func (b *bench) run(p part) {
	defer func() {
		for _, cleanup := range slices.Backward(b.cleanups) {
			cleanup()
		}
		b.cleanups = nil
	}()
	p.run(b)
}

// Cleanup runs f when the part ends.
func (b *bench) Cleanup(f func()) { b.cleanups = append(b.cleanups, f) }

func expect(what string, got, want int64) {
	if got != want {
		panic(fmt.Sprintf("%s: got %d, want %d", what, got, want))
	}
}
