package binlog

import (
	"math/bits"

	"milvusflight/internal/column"
)

// rowMask has a bit for each row of a batch range, set if the row is wanted. A nil mask wants every row.
type rowMask struct {
	from  int64
	words []uint64
}

func newRowMask(from, to int64) *rowMask {
	return &rowMask{from: from, words: make([]uint64, (to-from+63)/64)}
}

func (m *rowMask) set(start int64, keep []bool) {
	at := uint64(start - m.from)
	for _, kept := range keep {
		if kept {
			m.words[at/64] |= 1 << (at % 64)
		}
		at++
	}
}

// find returns the first row in [row, end) whose bit is as given, or end.
func (m *rowMask) find(row, end int64, wanted bool) int64 {
	for row < end {
		at := row - m.from
		word := m.words[at/64]
		if !wanted {
			word = ^word
		}
		if word >>= at % 64; word != 0 {
			return min(row+int64(bits.TrailingZeros64(word)), end)
		}
		row += 64 - at%64
	}
	return end
}

// next returns the first wanted row in [row, end), or end.
func (m *rowMask) next(row, end int64) int64 {
	if m == nil {
		return row
	}
	return m.find(row, end, true)
}

// endOfFirst returns where the first n wanted rows in [row, end) end, and how many of those it did not find.
func (m *rowMask) endOfFirst(n, row, end int64) (stop, left int64) {
	if m == nil {
		return row + min(n, end-row), n - min(n, end-row)
	}
	for n > 0 && row < end {
		start := m.find(row, end, true)
		run := min(m.find(start, end, false)-start, n)
		row, n = start+run, n-run
	}
	return row, n
}

// appendRuns adds the wanted rows among n from start, counted from start.
func (m *rowMask) appendRuns(runs []column.Run, start int64, n int) []column.Run {
	if m == nil {
		return append(runs, column.Run{Len: n})
	}
	end := start + int64(n)
	for row := m.find(start, end, true); row < end; {
		stop := m.find(row, end, false)
		runs = append(runs, column.Run{Start: int(row - start), Len: int(stop - row)})
		row = m.find(stop, end, true)
	}
	return runs
}
