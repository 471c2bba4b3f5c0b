// Package job names a write of many streams. The server keeps no state, so all that a job uses follows from its ID.
package job

import (
	"crypto/rand"
	"fmt"
	"regexp"
	"strings"

	"milvusflight/internal/fault"
)

// ID is a job's start, as a Milvus timestamp, a random part that is safe in any name or path, and what it found.
type ID struct {
	Start      uint64 // 0 if Milvus gives out no timestamps
	Collection int64  // the ID of the one that a job with "create" adds to or replaces, or 0 if that is missing
	Made       Made
	Flushed    bool // the collection was flushed as the job began, so its streams find the older rows on storage
	Unsized    bool // its replacement waits for a first row, so a stream or the commit makes it
	random     string
}

// Made is what was missing when a job began, and is there because of it.
type Made struct {
	Database bool
	Design   uint32 // the fingerprint of the collection, or 0 if the job makes none
}

// New returns the ID of a job that begins now.
func New(start uint64) ID { return ID{Start: start, random: rand.Text()} }

var form = regexp.MustCompile(`^([0-9a-f]{16})-([A-Z2-7]{26,52})(?:-(d?f?u?)-([0-9a-f]{8})-(-?[0-9a-f]{1,16}))?$`)

// Parse reads what String wrote.
func Parse(text string) (ID, error) {
	parts := form.FindStringSubmatch(text)
	if parts == nil {
		return ID{}, notAJob(text)
	}
	id := ID{random: parts[2]}
	id.Made.Database, id.Flushed = strings.Contains(parts[3], "d"), strings.Contains(parts[3], "f")
	id.Unsized = strings.Contains(parts[3], "u")
	for part, number := range map[int]any{1: &id.Start, 4: &id.Made.Design, 5: &id.Collection} {
		if _, err := fmt.Sscanf(parts[part], "%x", number); err != nil && parts[part] != "" {
			return ID{}, notAJob(text)
		}
	}
	return id, nil
}

func notAJob(text string) error {
	return fault.Invalid.Errorf("%.80q is not a job: pass the one that begin_write returned", text)
}

func (id ID) String() string {
	text := fmt.Sprintf("%016x-%s", id.Start, id.random)
	if id.Made == (Made{}) && id.Collection == 0 && !id.Flushed && !id.Unsized {
		return text
	}
	text += "-"
	if id.Made.Database {
		text += "d"
	}
	if id.Flushed {
		text += "f"
	}
	if id.Unsized {
		text += "u"
	}
	return fmt.Sprintf("%s-%08x-%x", text, id.Made.Design, id.Collection)
}

// NewCollection is where an overwrite gathers the new rows.
func (id ID) NewCollection() string { return "milvus_flight_new_" + id.random }

// OldCollection is what a collection is called between the loss of its name and its drop.
func (id ID) OldCollection() string { return "milvus_flight_old_" + id.random }

// Folders holds the folder of every job, below Milvus's root path.
const Folders = "milvus_flight_import"

// Folder is where an import's files are staged, below Milvus's root path.
func (id ID) Folder() string { return Folders + "/" + id.random }
