package protocol

import (
	"cmp"
	"fmt"
)

// Home is the database that the path of Milvus's URI names, or "". It stands in where a command names none.
type Home string

// Choose returns the database to use. One that is named outright wins, with a warning if it is not the home.
func (h Home) Choose(named string) (database string, warnings []string) {
	if h != "" && named != "" && named != string(h) {
		warnings = []string{fmt.Sprintf("using database %q, though the path of Milvus's URI names %q", named, h)}
	}
	return cmp.Or(named, string(h)), warnings
}

// Parse is the package's Parse, with the home for a database that is not named.
func (h Home) Parse(text []byte, m Message) (warnings []string, err error) {
	if err := decode(text, m); err != nil {
		return nil, err
	}
	return h.Normalize(m)
}

// Normalize is the message's Normalize, with the home for a database that is not named.
func (h Home) Normalize(m Message) (warnings []string, err error) {
	if within, ok := m.(interface{ database() *string }); ok {
		name := within.database()
		*name, warnings = h.Choose(*name)
	}
	return warnings, m.Normalize()
}

func (t *Target) database() *string { return &t.Database }

// Listing is the body of list_collections. Unlike a Database to create or drop, it may leave the name to the home.
type Listing struct{ Database }

func (l *Listing) database() *string { return &l.Database.Database }
