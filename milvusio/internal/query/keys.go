package query

import (
	"cmp"
	"math"
	"strings"

	"milvusflight/internal/literal"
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
	After   *Key  `json:"after,omitempty"`
	Through *Key  `json:"through,omitempty"`
	Rows    int64 `json:"rows,omitempty"` // that a plan counted in it, if a read can be held to that
}

func (r Range) contains(k Key) bool {
	return (r.After == nil || k.compare(*r.After) > 0) && (r.Through == nil || k.compare(*r.Through) <= 0)
}

// conditions is never empty, since some servers refuse a query with no expression.
func (q Query) conditions(r Range) []string {
	key := q.Collection.Key()
	var parts []string
	add := func(op string, k Key) {
		if k.Number == math.MinInt64 { // Milvus Lite cannot read that number in any form
			op, k.Number = map[string]string{">": ">=", "<=": "<"}[op], k.Number+1
		}
		parts = append(parts, key.Name+" "+op+" "+q.quote(k))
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

// among is the condition that a row has one of these keys.
func (q Query) among(keys []Key) string {
	quoted := make([]string, len(keys))
	for i, k := range keys {
		quoted[i] = q.quote(k)
	}
	return q.Collection.Key().Name + " in [" + strings.Join(quoted, ", ") + "]"
}

func (q Query) quote(k Key) string {
	if q.Collection.Key().Type == schema.VarChar {
		return literal.For(q.Release).String(k.Text)
	}
	return string(literal.AppendInt(nil, k.Number))
}
