package main

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// What a progress bar counts.
const (
	inRows  = "rows"
	inBytes = "bytes"
)

// progress is a bar with the rate and the time left. It draws only on a terminal, and is safe for concurrent use.
type progress struct{ bar *progressbar.ProgressBar }

// newProgress starts a bar on standard error. A total of zero or less is unknown. The caller must call done.
func newProgress(stderr io.Writer, label string, total int64, unit string) progress {
	if file, ok := stderr.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return progress{}
	}
	if total <= 0 {
		total = -1
	}
	options := []progressbar.Option{
		progressbar.OptionSetWriter(stderr), progressbar.OptionSetDescription(label), progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(20), progressbar.OptionThrottle(100 * time.Millisecond),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionClearOnFinish(), progressbar.OptionShowBytes(unit == inBytes),
	}
	if unit != inBytes {
		options = append(options, progressbar.OptionShowIts(), progressbar.OptionSetItsString(unit))
	}
	return progress{progressbar.NewOptions64(total, options...)}
}

// A bar that cannot be drawn is no reason to stop the work, so its errors are dropped.

func (p progress) add(n int64) {
	if p.bar != nil {
		_ = p.bar.Add64(n)
	}
}

func (p progress) done() {
	if p.bar != nil {
		_ = p.bar.Finish()
	}
}
