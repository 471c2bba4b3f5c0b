package protocol

import (
	"encoding/json"
	"strings"
	"testing"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
)

var badReads = map[string]string{
	`{"collection": "c", "colums": []}`:                       `unknown key "colums"`,
	`{"collection": "c", "where": {"opp": "and"}}`:            `unknown key "opp"`,
	`{"collection": "c", "limit": "5"}`:                       `"limit" of the command cannot be a JSON string`,
	`{"collection": 5}`:                                       `key "collection"`,
	`{"collection": "c", "limit": -1}`:                        `"limit" cannot be -1`,
	`{"collection": "c", "consistency": "Strong"}`:            `strong, flushed`,
	`{"collection": "c", "partitions": []}`:                   `"partitions" is empty`,
	`{"collection": "c", "backup": "b", "method": "query"}`:   `backup`,
	`{"collection": "a\nb"}`:                                  `not a valid collection name`,
	`{"collection": "c"} {}`:                                  `text after`,
	`["c"]`:                                                   `not a JSON object`,
	"{\"collection\": \"\xff\"}":                              `UTF-8`,
	``:                                                        `needs a "collection"`,
	`{"collection": "c", "where":` + strings.Repeat("[", 2e4): `not a JSON object`,
}

func TestBadCommandsAreRefusedByName(t *testing.T) {
	for text, mention := range badReads {
		if err := Parse([]byte(text), &Read{}); !fault.Is(err, fault.Invalid) || !check.Mentions(err, mention) {
			t.Errorf("%.80s gives %v, which should mention %s", text, err, mention)
		}
	}
	if err := Parse(make([]byte, MaxCommandBytes+1), &Read{}); !fault.Is(err, fault.Exhausted) {
		t.Errorf("a command over the limit gives %v", err)
	}
}

// A ticket carries its command as JSON, so one that is taken must mean the same when it is parsed again.
func FuzzCommand(f *testing.F) {
	for text := range badReads {
		f.Add([]byte(text))
	}
	f.Add([]byte(`{"collection": "c", "columns": [], "limit": 0, ` +
		`"where": {"op": "=", "column": "id", "values": [9007199254740993]}}`))
	f.Add([]byte(`{"collection": "c", "mode": "upsert", "create": {"primary_key": "id", "vectors": {"vec": 8}}}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		for _, pair := range [][2]Message{{&Read{}, &Read{}}, {&Write{}, &Write{}}, {&Import{}, &Import{}}} {
			if err := Parse(text, pair[0]); err != nil {
				if fault.Is(err, fault.Internal) {
					t.Fatalf("an error with no kind: %v", err)
				}
				continue
			}
			first, _ := json.Marshal(pair[0])
			err := Parse(first, pair[1])
			if second, _ := json.Marshal(pair[1]); err != nil || string(first) != string(second) {
				t.Fatalf("%s comes back as %s: %v", first, second, err)
			}
		}
	})
}
