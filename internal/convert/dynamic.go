package convert

import (
	"bytes"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/tidwall/gjson"

	"milvusflight/internal/schema"
)

// dynamic builds $meta from a column of that name, if there is one, and the columns that match no field.
type dynamic struct {
	source    int // or -1
	object    textFunc
	extras    []extra
	replaced  map[string]bool // the keys that give way to a column
	buf, kept []byte
}

type extra struct {
	source int
	label  []byte
	text   textFunc
}

// append returns the column at fault along with a *badValue.
func (d *dynamic) append(dst *column, rec arrow.Record, lo, hi int) (name string, err error) {
	for i := lo; i < hi; i++ {
		buf, err := d.open(rec, i)
		if err != nil {
			return schema.MetaName, bad(i, "%v", err)
		}
		for _, e := range d.extras {
			if values, at := resolve(rec.Column(e.source), i); values != nil {
				if buf, err = e.text(append(separate(buf), e.label...), values, at); err != nil {
					return rec.ColumnName(e.source), bad(i, "%v", err)
				}
			}
		}
		if d.buf = append(buf, '}'); len(d.buf) > maxJSON {
			return schema.MetaName, bad(i, "got %d bytes of dynamic fields, want at most %d", len(d.buf), maxJSON)
		}
		dst.add(d.buf)
		dst.mark(true, 1)
	}
	return "", nil
}

// open returns the row's own $meta without its closing brace.
func (d *dynamic) open(rec arrow.Record, i int) ([]byte, error) {
	var values arrow.Array
	var at int
	if d.source >= 0 {
		values, at = resolve(rec.Column(d.source), i)
	}
	if values == nil {
		return append(d.buf[:0], '{'), nil
	}
	buf, err := d.object(d.buf[:0], values, at)
	if err != nil {
		return nil, err
	}
	if buf = bytes.TrimSpace(buf); buf[0] != '{' {
		return nil, fmt.Errorf("got %s, want a JSON object", excerpt(buf))
	}
	var stale bool
	gjson.ParseBytes(buf).ForEach(func(key, _ gjson.Result) bool {
		if stale = stale || d.replaced[key.Str]; key.Str == schema.MetaName {
			err = fmt.Errorf("got the key %q, which Milvus keeps for itself", key.Str)
		}
		return err == nil
	})
	if stale {
		return d.withoutReplaced(buf), err
	}
	return bytes.TrimSpace(buf[:len(buf)-1]), err
}

// withoutReplaced rewrites an object in place, with its other members as they were written and no closing brace.
func (d *dynamic) withoutReplaced(object []byte) []byte {
	d.kept = append(d.kept[:0], '{')
	gjson.ParseBytes(object).ForEach(func(key, value gjson.Result) bool {
		if !d.replaced[key.Str] {
			d.kept = append(append(separate(d.kept), key.Raw...), ':')
			d.kept = append(d.kept, value.Raw...)
		}
		return true
	})
	return append(object[:0], d.kept...)
}
