package main

import (
	"fmt"
	"log"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"milvusflight/internal/check"
)

// side is one way to do a job. It returns the seconds that count. When thorough, it checks every value.
type side struct {
	name string
	run  func(thorough bool) float64
}

func timed(name string, run func(thorough bool)) side {
	return side{name, func(thorough bool) float64 { return seconds(func() { run(thorough) }) }}
}

func seconds(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

// medians runs the sides in turn, round after round, and gives each one's median by name.
func medians(rounds int, sides ...side) map[string]float64 {
	times := map[string][]float64{}
	for round := range rounds + 1 {
		for _, s := range sides {
			settle()
			if took := s.run(round == 0); round > 0 {
				times[s.name] = append(times[s.name], took)
			}
		}
	}
	middle := map[string]float64{}
	for _, s := range sides {
		log.Printf("%-12s %.3f s", s.name, times[s.name])
		middle[s.name] = median(times[s.name])
	}
	return middle
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// settle waits, for up to 20 s, until Milvus and the JVM have finished what the last run left them.
func settle() {
	for range 100 {
		busy, idle := machineTicks()
		time.Sleep(200 * time.Millisecond)
		busyNow, idleNow := machineTicks()
		if 4*(busyNow-busy) <= idleNow-idle {
			return
		}
	}
}

func numbersOf(file string) []float64 {
	line, _, _ := strings.Cut(string(check.Must(os.ReadFile(file))), "\n")
	var numbers []float64
	for _, word := range strings.Fields(line) {
		n, _ := strconv.ParseFloat(word, 64)
		numbers = append(numbers, n)
	}
	return numbers
}

func machineTicks() (busy, idle float64) {
	n := numbersOf("/proc/stat")
	return n[1] + n[2] + n[3] + n[6] + n[7], n[4] + n[5]
}

// cpuSeconds is the processor time that a process spends while work runs.
func cpuSeconds(pid int, work func()) float64 {
	spent := func() float64 {
		n := numbersOf(fmt.Sprintf("/proc/%d/stat", pid))
		return (n[13] + n[14]) / 100
	}
	before := spent()
	work()
	return spent() - before
}
