// Package protocol holds the JSON messages that clients and the server exchange. docs/protocol.md gives their meaning.
package protocol

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"milvusflight/internal/fault"
)

// The headers that carry credentials.
const (
	HeaderAuthorization = "authorization"
	HeaderAccessToken   = "x-access-token"
	HeaderCallID        = "x-call-id"
)

// DefaultDatabase is the database of a command that names none.
const DefaultDatabase = "default"

// MaxCommandBytes bounds a command or an action's body.
const MaxCommandBytes = 16 << 20

// Message is a command or an action's body.
type Message interface {
	// Normalize fills in the defaults and refuses what makes no sense.
	Normalize() error
}

// Parse reads a JSON object into m and normalizes it. An unknown key is refused by name.
func Parse(text []byte, m Message) error {
	_, err := Home("").Parse(text, m)
	return err
}

func decode(text []byte, m Message) error {
	if len(text) > MaxCommandBytes {
		return fault.Exhausted.Errorf("the command has %d bytes, and the limit is %d", len(text), MaxCommandBytes)
	}
	if !utf8.Valid(text) {
		return fault.Invalid.Errorf("the command is not valid UTF-8")
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil
	}
	return Unmarshal(text, m)
}

// Unmarshal is json.Unmarshal that refuses unknown keys and keeps the digits of numbers.
func Unmarshal(text []byte, m any) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	decoder.UseNumber()
	if err := decoder.Decode(m); err != nil {
		return explain(err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return fault.Invalid.Errorf("the command has text after its JSON object")
	}
	return nil
}

func explain(err error) error {
	var wrongType *json.UnmarshalTypeError
	if errors.As(err, &wrongType) && wrongType.Field != "" {
		key := strings.TrimLeft(wrongType.Field, "ABCDEFGHIJKLMNOPQRSTUVWXYZ")
		if key != wrongType.Field { // the path starts with the names of embedded Go structs
			key = wrongType.Field[strings.LastIndex(wrongType.Field, ".")+1:]
		}
		return fault.Invalid.Errorf("key %q of the command cannot be a JSON %s", key, wrongType.Value)
	}
	if key, ok := strings.CutPrefix(err.Error(), "json: unknown field "); ok {
		return fault.Invalid.Errorf("the command has an unknown key %s", key)
	}
	return fault.Invalid.Errorf("the command is not a JSON object: %w", err)
}

// oneOf checks a key that takes one of a few words, the first of which is its default.
func oneOf(key string, value *string, words ...string) error {
	if *value == "" {
		*value = words[0]
	}
	if !slices.Contains(words, *value) {
		return fault.Invalid.Errorf("%q must be one of %s, not %q", key, strings.Join(words, ", "), *value)
	}
	return nil
}

// Database names a database.
type Database struct {
	Database string `json:"database,omitempty"`
}

// Normalize implements Message.
func (d *Database) Normalize() error {
	if d.Database == "" {
		d.Database = DefaultDatabase
	}
	return checkName("database", d.Database)
}

// Target names a collection.
type Target struct {
	Database   string `json:"database,omitempty"`
	Collection string `json:"collection"`
}

// Normalize implements Message.
func (t *Target) Normalize() error {
	if t.Database == "" {
		t.Database = DefaultDatabase
	}
	if t.Collection == "" {
		return fault.Invalid.Errorf(`the command needs a "collection"`)
	}
	if err := checkName("database", t.Database); err != nil {
		return err
	}
	return checkName("collection", t.Collection)
}

// checkName is looser than any Milvus. It keeps out what could not travel in a header or be shown in a log.
func checkName(what, name string) error {
	if len(name) > 255 || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return fault.Invalid.Errorf(
			"%.80q is not a valid %s name: Milvus takes up to 255 letters, digits and underscores", name, what)
	}
	return nil
}

// TargetOfPath reads a path descriptor.
func TargetOfPath(path []string) (Target, error) {
	switch len(path) {
	case 1:
		return Target{Collection: path[0]}, nil
	case 2:
		return Target{Database: path[0], Collection: path[1]}, nil
	}
	return Target{}, fault.Invalid.Errorf("a path is [collection] or [database, collection], not %d names", len(path))
}

// Version is the result of the version action.
type Version struct {
	Version  string `json:"version"`
	Protocol int    `json:"protocol"`
	Database string `json:"database,omitempty"` // the server's Home
}
