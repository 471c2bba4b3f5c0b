package main

import (
	"fmt"
	"html"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"milvusflight/internal/check"
)

// result is a row of the table. What does not apply stays empty.
type result struct {
	what, ours, peer, theirs string
	ratio                    float64

	ourSpeed, theirSpeed float64 // in MB/s, for the chart
}

func (b *bench) add(r result) {
	log.Print(r.row())
	b.results = append(b.results, r)
}

// faster compares two times for the standard rows.
func (b *bench) faster(what, peer string, ours, theirs float64) {
	b.add(result{
		what: what, ours: speed(ours), peer: peer, theirs: speed(theirs), ratio: theirs / ours,
		ourSpeed: megabytes / ours, theirSpeed: megabytes / theirs,
	})
}

// beside compares two figures of another kind.
func (b *bench) beside(what, peer, format string, ours, theirs float64) {
	b.add(result{
		what: what, ours: fmt.Sprintf(format, ours), peer: peer, theirs: fmt.Sprintf(format, theirs),
		ratio: ours / theirs,
	})
}

func (b *bench) alone(what, format string, value float64) {
	b.add(result{what: what, ours: fmt.Sprintf(format, value)})
}

func (r result) row() string {
	if r.peer == "" {
		return fmt.Sprintf("| %s | %s | | |\n", r.what, r.ours)
	}
	return fmt.Sprintf("| %s | %s | %s, %s | %.2f |\n", r.what, r.ours, r.theirs, r.peer, r.ratio)
}

func table(results []result) string {
	text := "| Path | milvus-flight | Beside | Ratio |\n|---|---|---|---|\n"
	for _, r := range results {
		text += r.row()
	}
	return text
}

// chart draws a pair of bars for each comparison of speeds, each pair to its own scale.
func chart(results []result) string {
	const left, width, pair = 400.0, 280.0, 50
	var body strings.Builder
	y := 14
	for _, r := range results {
		if r.ourSpeed == 0 {
			continue
		}
		fmt.Fprintf(
			&body,
			"<text x=\"%g\" y=\"%d\" text-anchor=\"end\">%s</text>\n",
			left-10,
			y+13,
			html.EscapeString(r.what),
		)
		for i, bar := range []struct {
			speed        float64
			color, label string
		}{{r.ourSpeed, "#1f6feb", r.ours}, {r.theirSpeed, "#afb8c1", r.theirs + ", " + r.peer}} {
			length := width * bar.speed / max(r.ourSpeed, r.theirSpeed)
			top, label := y+18*i, html.EscapeString(bar.label)
			fmt.Fprintf(&body, `<rect x="%g" y="%d" width="%.0f" height="16" fill="%s"/>`, left, top, length, bar.color)
			fmt.Fprintf(&body, "<text x=\"%.0f\" y=\"%d\">%s</text>\n", left+length+6, top+13, label)
		}
		y += pair
	}
	const font = `font-family="sans-serif" font-size="13" fill="#1f2328"`
	const background = `<rect width="100%" height="100%" fill="#fff"/>`
	opening := fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1040 %d" %s>`, y, font)
	return opening + "\n" + background + "\n" + body.String() + "</svg>\n"
}

// publish replaces the table and the chart of the manual.
func publish(folder string, results []result) {
	page := filepath.Join(folder, "performance.md")
	old := regexp.MustCompile(`(?m)^\| Path \| milvus-flight \|.*\n(\|.*\n)*`)
	updated := old.ReplaceAllLiteral(check.Must(os.ReadFile(page)), []byte(table(results)))
	check.OrPanic(os.WriteFile(page, updated, 0o644))
	check.OrPanic(os.WriteFile(filepath.Join(folder, "performance.svg"), []byte(chart(results)), 0o644))
}
