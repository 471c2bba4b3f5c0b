// Package check ends a test, a fixture or the benchmark at the first thing that goes wrong.
package check

import (
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/memory"
)

// OK ends the test on an error.
func OK(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Mentions reports whether there is an error, and it has this text.
func Mentions(err error, text string) bool {
	return err != nil && strings.Contains(err.Error(), text)
}

// OrPanic is OK for code that has no test at hand. Deferred calls still run, and stop what was started.
func OrPanic(err error) {
	if err != nil {
		panic(err)
	}
}

// Must returns the value, or panics on an error.
func Must[T any](value T, err error) T {
	OrPanic(err)
	return value
}

// Allocator fails the test unless all its memory is back when the test ends.
func Allocator(t testing.TB) *memory.CheckedAllocator {
	alloc := memory.NewCheckedAllocator(memory.DefaultAllocator)
	t.Cleanup(func() { alloc.AssertSize(t, 0) })
	return alloc
}
