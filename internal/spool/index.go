package spool

import (
	"cmp"
	"encoding/binary"
	"slices"
)

const (
	entryBytes   = 16
	blockEntries = 256
)

// Index has values by hash. It holds up to RunEntries in memory, and keeps the rest on disk in sorted runs.
// All entries are added before any is looked for. Its owner ends it with Discard.
type Index struct {
	RunEntries int

	held   []entry
	sorted bool
	file   *File
	runs   [][]block
	end    int64
}

type entry struct {
	hash  uint64
	value int64
}

// block is entries that lie side by side on disk.
type block struct {
	last uint64 // hash
	extent
}

func byHash(a, b entry) int { return cmp.Compare(a.hash, b.hash) }

// Add notes a value. A hash may have several.
func (x *Index) Add(hash uint64, value int64) (err error) {
	if len(x.held) == x.RunEntries {
		err = x.spill()
	}
	x.held = append(x.held, entry{hash, value})
	return err
}

func (x *Index) spill() (err error) {
	if x.file == nil {
		if x.file, err = NewFile(); err != nil {
			return err
		}
	}
	slices.SortFunc(x.held, byHash)
	var run []block
	var data []byte
	for entries := range slices.Chunk(x.held, blockEntries) {
		data = data[:0]
		for _, e := range entries {
			data = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(data, e.hash), uint64(e.value))
		}
		if _, err := x.file.Write(data); err != nil {
			return err
		}
		run = append(run, block{entries[len(entries)-1].hash, extent{x.end, int64(len(data))}})
		x.end += int64(len(data))
	}
	x.runs, x.held = append(x.runs, run), x.held[:0]
	return nil
}

// Find visits the values of a hash. It reads about one block of each run.
func (x *Index) Find(hash uint64, visit func(value int64)) error {
	if !x.sorted {
		slices.SortFunc(x.held, byHash)
		x.sorted = true
	}
	at, _ := slices.BinarySearchFunc(x.held, entry{hash: hash}, byHash)
	for ; at < len(x.held) && x.held[at].hash == hash; at++ {
		visit(x.held[at].value)
	}
	for _, run := range x.runs {
		if err := x.findIn(run, hash, visit); err != nil {
			return err
		}
	}
	return nil
}

func (x *Index) findIn(run []block, hash uint64, visit func(value int64)) error {
	var room [blockEntries * entryBytes]byte
	first, _ := slices.BinarySearchFunc(run, hash, func(b block, hash uint64) int { return cmp.Compare(b.last, hash) })
	for _, b := range run[first:] {
		if _, err := x.file.ReadAt(room[:b.size], b.offset); err != nil {
			return err
		}
		for stored := range slices.Chunk(room[:b.size], entryBytes) {
			if binary.LittleEndian.Uint64(stored) == hash {
				visit(int64(binary.LittleEndian.Uint64(stored[8:])))
			}
		}
		if b.last > hash {
			break
		}
	}
	return nil
}

// Discard removes what is on disk.
func (x *Index) Discard() {
	if x.file != nil {
		x.file.Discard()
	}
}
