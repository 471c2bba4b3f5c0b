package binlog

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/parquet-go"

	"milvusflight/internal/column"
	"milvusflight/internal/schema"
)

// deletion is one record of a deltalog. text is valid only during a visit.
type deletion struct {
	isText    bool
	number    int64
	text      []byte
	timestamp uint64
}

func (r *Reader) eachDeleteIn(ctx context.Context, object File, visit func(deletion) error) error {
	f, err := r.openFile(ctx, object, true)
	if err != nil {
		return err
	}
	defer f.close()
	return f.eachDelete(r.alloc, visit)
}

// eachDelete reads any form of deltalog: one column of text, or a column of keys and one of timestamps.
// The columns decide, since the descriptor of the second form says Int64 even for string keys.
func (f *file) eachDelete(alloc memory.Allocator, visit func(deletion) error) error {
	leaves := f.payloads[0].leaves()
	holdsRows := f.header != nil && !f.header.Deletes
	if holdsRows || len(leaves) > 2 {
		return f.explain(errors.New("it is not a deltalog"))
	}
	key := &schema.Field{Name: "key", Type: schema.VarChar}
	timestamp := &schema.Field{Name: "timestamp", Type: schema.Int64}
	if len(leaves) == 2 && leaves[0].Type().Kind() == parquet.Int64 {
		key.Type = schema.Int64
	}
	j, err := f.joinLeaves(alloc, []*schema.Field{key, timestamp}[:len(leaves)], false)
	if err != nil {
		return err
	}
	defer j.close()
	for j.next() {
		if err := j.window.eachDelete(visit); err != nil {
			return f.explain(err)
		}
	}
	return j.err
}

func (w window) eachDelete(visit func(deletion) error) error {
	texts, isText := w.arrays[0].(*array.String)
	var numbers, timestamps []int64
	if len(w.arrays) == 2 {
		timestamps = int64s(w.arrays[1])
	}
	if !isText {
		numbers = int64s(w.arrays[0])
	}
	if w.arrays[0].NullN()+w.arrays[len(w.arrays)-1].NullN() > 0 {
		return errors.New("a delete is null")
	}
	for row := range w.rows {
		var d deletion
		var err error
		switch {
		case timestamps == nil:
			d, err = parseDeletion(column.StringBytes(texts, row))
		case isText:
			d = deletion{isText: true, text: column.StringBytes(texts, row), timestamp: uint64(timestamps[row])}
		default:
			d = deletion{number: numbers[row], timestamp: uint64(timestamps[row])}
		}
		if err == nil {
			err = visit(d)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// parseDeletion reads {"pk":…,"ts":…,"pkType":…}, or the oldest form, "key,timestamp".
func parseDeletion(record []byte) (deletion, error) {
	if d, ok := parsePlainDeletion(record); ok {
		return d, nil
	}
	return parseAnyDeletion(record)
}

// parsePlainDeletion is ten times as fast on what Milvus writes, unless the key needs escapes.
func parsePlainDeletion(record []byte) (d deletion, ok bool) {
	rest, ok := bytes.CutPrefix(record, []byte(`{"pk":`))
	key, rest, cut := bytes.Cut(rest, []byte(`,"ts":`))
	timestamp, keyType, _ := bytes.Cut(rest, []byte(`,"pkType":`))
	var err error
	if d.timestamp, err = strconv.ParseUint(string(timestamp), 10, 64); !ok || !cut || err != nil {
		return d, false
	}
	switch string(keyType) {
	case "5}":
		d.number, err = strconv.ParseInt(string(key), 10, 64)
		return d, err == nil
	case "21}":
		if len(key) >= 2 && key[0] == '"' && key[len(key)-1] == '"' {
			d.isText, d.text = true, key[1:len(key)-1]
			return d, !bytes.ContainsAny(d.text, `"\`)
		}
	}
	return d, false
}

func parseAnyDeletion(record []byte) (d deletion, err error) {
	var parsed struct {
		Key       json.RawMessage `json:"pk"`
		Timestamp *uint64         `json:"ts"`
		KeyType   schema.Type     `json:"pkType"`
	}
	if json.Unmarshal(record, &parsed) == nil && parsed.Timestamp != nil {
		d.timestamp = *parsed.Timestamp
		var text *string
		if parsed.KeyType == schema.VarChar && json.Unmarshal(parsed.Key, &text) == nil && text != nil {
			d.isText, d.text = true, []byte(*text)
			return d, nil
		}
		if d.number, err = strconv.ParseInt(string(parsed.Key), 10, 64); parsed.KeyType == schema.Int64 && err == nil {
			return d, nil
		}
	}
	key, timestamp, _ := bytes.Cut(record, []byte(","))
	if d.number, err = strconv.ParseInt(string(key), 10, 64); err == nil {
		d.timestamp, err = strconv.ParseUint(string(timestamp), 10, 64)
	}
	if err != nil {
		return d, fmt.Errorf("%.80q is not a delete record", record)
	}
	return d, nil
}

// appendJSON writes the record as Milvus's usual form has it.
func (d deletion) appendJSON(out []byte) []byte {
	if d.isText {
		key, _ := json.Marshal(string(d.text))
		return fmt.Appendf(out, `{"pk":%s,"ts":%d,"pkType":%d}`, key, d.timestamp, int(schema.VarChar))
	}
	return fmt.Appendf(out, `{"pk":%d,"ts":%d,"pkType":%d}`, d.number, d.timestamp, int(schema.Int64))
}
