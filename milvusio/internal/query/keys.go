package query

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"milvusflight/internal/schema"
)

// Key is a primary key of either type, as Query pages by it.
type Key struct {
	Number int64  `json:"number,omitempty"`
	Text   string `json:"text,omitempty"`
}

func (k Key) compare(other Key) int {
	return cmp.Or(cmp.Compare(k.Number, other.Number), strings.Compare(k.Text, other.Text))
}

// Range is the keys above After, up to and including Through. A nil end is open.
type Range struct {
	After   *Key `json:"after,omitempty"`
	Through *Key `json:"through,omitempty"`
}

func (r Range) contains(k Key) bool {
	return (r.After == nil || k.compare(*r.After) > 0) && (r.Through == nil || k.compare(*r.Through) <= 0)
}

// conditions is never empty, since some servers refuse a query with no expression.
func (r Range) conditions(key *schema.Field) []string {
	var parts []string
	add := func(op string, k Key) {
		literal := strconv.FormatInt(k.Number, 10)
		switch {
		case key.Type == schema.VarChar:
			literal = strconv.Quote(k.Text)
		case k.Number == math.MinInt64: // Milvus reads the sign apart from the digits, which then overflow
			op, literal = map[string]string{">": ">=", "<=": "<"}[op], strconv.FormatInt(k.Number+1, 10)
		}
		parts = append(parts, key.Name+" "+op+" "+literal)
	}
	if r.After != nil {
		add(">", *r.After)
	}
	if r.Through != nil {
		add("<=", *r.Through)
	}
	if parts == nil && key.Type == schema.VarChar {
		add(">=", Key{})
	} else if parts == nil {
		add("<=", Key{Number: math.MaxInt64})
	}
	return parts
}
