package convert

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
)

// maxJSON only bounds the memory that one value takes. The limit that counts is a setting of Milvus.
const maxJSON = 64 << 20

var errLongJSON = fmt.Errorf("got more than %d bytes of JSON, which is the most that a request takes", maxJSON)

func documents(t arrow.DataType) kernel {
	if text := document(t); text != nil {
		return strs(maxJSON, text)
	}
	return nil
}

// document returns how to write a whole JSON value: text is JSON already, and any other type is encoded.
func document(t arrow.DataType) textFunc {
	if !IsText(t) && !IsBytes(t) {
		return jsonText(t)
	}
	return func(buf []byte, a arrow.Array, i int) ([]byte, error) {
		value := bytesAt(a, i)
		if err := checkText(value, maxJSON); err != nil {
			return buf, err
		}
		if !json.Valid(value) {
			why := json.Unmarshal(value, new(json.RawMessage))
			return buf, fmt.Errorf("got %s, want valid JSON (%w)", excerpt(value), why)
		}
		return append(buf, value...), nil
	}
}

func onlyObjects(text textFunc) textFunc {
	return func(buf []byte, a arrow.Array, i int) ([]byte, error) {
		buf, err := text(buf, a, i)
		if value := bytes.TrimSpace(buf); err == nil && value[0] != '{' && string(value) != "null" {
			err = fmt.Errorf("got %s, want a JSON object, which is all that this Milvus takes", excerpt(value))
		}
		return buf, err
	}
}

// jsonText returns how to encode a type as JSON, or nil. Unlike other textFuncs, it takes nulls and encoded arrays.
func jsonText(t arrow.DataType) textFunc {
	text := plainJSON(Plain(t))
	if text == nil {
		return nil
	}
	return func(buf []byte, a arrow.Array, i int) ([]byte, error) {
		if len(buf) > maxJSON {
			return buf, errLongJSON
		}
		if a, i = resolve(a, i); a == nil {
			return append(buf, "null"...), nil
		}
		return text(buf, a, i)
	}
}

func plainJSON(t arrow.DataType) textFunc {
	switch t := t.(type) {
	case *arrow.StructType:
		return structJSON(t)
	case *arrow.MapType:
		return mapJSON(t)
	case arrow.ListLikeType:
		return listJSON(t)
	}
	switch id := t.ID(); {
	case id == arrow.BOOL, id == arrow.NULL:
		return func(buf []byte, a arrow.Array, i int) ([]byte, error) {
			return strconv.AppendBool(buf, a.(*array.Boolean).Value(i)), nil
		}
	case arrow.IsInteger(id), arrow.IsDecimal(id):
		return scalarText(t)
	case arrow.IsFloating(id):
		return floatJSON
	case IsBytes(t):
		return func(buf []byte, a arrow.Array, i int) ([]byte, error) {
			return append(base64.StdEncoding.AppendEncode(append(buf, '"'), bytesAt(a, i)), '"'), nil
		}
	}
	return quotedJSON(t)
}

// quotedJSON writes text, or a type that has an exact text, as a JSON string.
func quotedJSON(t arrow.DataType) textFunc {
	if IsText(t) {
		return func(buf []byte, a arrow.Array, i int) ([]byte, error) {
			value := bytesAt(a, i)
			if err := checkText(value, maxJSON); err != nil {
				return buf, err
			}
			return appendQuoted(buf, value), nil
		}
	}
	text := scalarText(t)
	if text == nil {
		return nil
	}
	return func(buf []byte, a arrow.Array, i int) ([]byte, error) {
		buf, err := text(append(buf, '"'), a, i)
		return append(buf, '"'), err
	}
}

func appendQuoted(buf, text []byte) []byte {
	buf = append(buf, '"')
	for _, c := range text {
		switch {
		case c == '"', c == '\\':
			buf = append(buf, '\\', c)
		case c < ' ':
			buf = fmt.Appendf(buf, `\u%04x`, c)
		default:
			buf = append(buf, c)
		}
	}
	return append(buf, '"')
}

// floatJSON keeps a whole number's ".0", so that it is still a float when it is read back.
func floatJSON(buf []byte, a arrow.Array, i int) ([]byte, error) {
	v, bits, format := floatAt(a, i), 32, byte('f')
	if !isFinite(v) {
		return buf, fmt.Errorf("got %v, want a finite number, since JSON has no other", v)
	}
	if a.DataType().ID() == arrow.FLOAT64 {
		bits = 64
	}
	if size := math.Abs(v); size != 0 && (size < 1e-6 || size >= 1e16) {
		format = 'e'
	}
	start := len(buf)
	if buf = strconv.AppendFloat(buf, v, format, -1, bits); format == 'f' && !slices.Contains(buf[start:], '.') {
		buf = append(buf, ".0"...)
	}
	return buf, nil
}

// separate adds the comma that goes before any member or element but the first.
func separate(buf []byte) []byte {
	if last := buf[len(buf)-1]; last == '{' || last == '[' {
		return buf
	}
	return append(buf, ',')
}

func jsonLabel(name string) []byte { return append(appendQuoted(nil, []byte(name)), ':') }

func structJSON(t *arrow.StructType) textFunc {
	var labels [][]byte
	var members []textFunc
	for _, f := range t.Fields() {
		text := jsonText(f.Type)
		if text == nil || len(t.FieldIndices(f.Name)) > 1 {
			return nil
		}
		labels, members = append(labels, jsonLabel(f.Name)), append(members, text)
	}
	return func(buf []byte, a arrow.Array, i int) (_ []byte, err error) {
		buf = append(buf, '{')
		for m, text := range members {
			if buf, err = text(append(separate(buf), labels[m]...), a.(*array.Struct).Field(m), i); err != nil {
				return buf, fmt.Errorf("%s %w", labels[m], err)
			}
		}
		return append(buf, '}'), nil
	}
}

func listJSON(t arrow.ListLikeType) textFunc {
	text := jsonText(t.Elem())
	if text == nil {
		return nil
	}
	return func(buf []byte, a arrow.Array, i int) (_ []byte, err error) {
		elements, start, end := listAt(a, i)
		buf = append(buf, '[')
		for e := start; e < end; e++ {
			if buf, err = text(separate(buf), elements, e); err != nil {
				return buf, fmt.Errorf("element %d: %w", e-start, err)
			}
		}
		return append(buf, ']'), nil
	}
}

func mapJSON(t *arrow.MapType) textFunc {
	keyText, itemText := quotedJSON(Plain(t.KeyType())), jsonText(t.ItemType())
	if keyText == nil || itemText == nil {
		return nil
	}
	seen := map[string]bool{}
	return func(buf []byte, a arrow.Array, i int) (_ []byte, err error) {
		entries, start, end := listAt(a, i)
		pairs := entries.(*array.Struct)
		clear(seen)
		buf = append(buf, '{')
		for e := start; e < end; e++ {
			keys, at := resolve(pairs.Field(0), e)
			if keys == nil {
				return buf, errors.New("got a map with a null key, want a JSON object")
			}
			buf = separate(buf)
			from := len(buf)
			if buf, err = keyText(buf, keys, at); err != nil {
				return buf, err
			}
			key := string(buf[from:])
			if seen[key] {
				return buf, fmt.Errorf("got key %.80s twice in a map, want each once", key)
			}
			seen[key] = true
			if buf, err = itemText(append(buf, ':'), pairs.Field(1), e); err != nil {
				return buf, fmt.Errorf("%.80s: %w", key, err)
			}
		}
		return append(buf, '}'), nil
	}
}
