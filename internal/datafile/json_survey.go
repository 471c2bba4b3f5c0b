package datafile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"milvusflight/internal/schema"
)

// maxKeys is far more than the fields of any collection, and bounds what a survey holds.
const maxKeys = 4096

// Target is what is known of the collection. JSON has few types, so it is read as the fields want it.
type Target struct {
	Fields  []*schema.Field // of a collection that exists, without $meta
	Dynamic bool            // a key that is no field goes into $meta

	// For a collection that is to be made:
	Key     string
	Vectors []string
	Types   map[string]schema.Type
}

// kinds is a set of the kinds of JSON value.
type kinds uint

const (
	boolean kinds = 1 << iota
	whole
	fraction
	text
	object
	list

	number = whole | fraction
	nested = object | list
)

func kindOf(v gjson.Result) kinds {
	switch {
	case v.IsBool():
		return boolean
	case v.Type == gjson.Number:
		return numberKind(v.Raw)
	case v.Type == gjson.String:
		return text
	case v.IsObject():
		return object
	case v.IsArray():
		return list
	}
	return 0
}

func numberKind(digits string) kinds {
	if strings.ContainsAny(digits, ".eE") {
		return fraction
	}
	return whole
}

// mixed reports whether no field but a JSON one holds all of these.
func (k kinds) mixed() bool {
	return !slices.ContainsFunc([]kinds{boolean, number, text, nested}, func(group kinds) bool { return k&^group == 0 })
}

// key is what the rows have under one name.
type key struct {
	name             string
	field            *schema.Field // if the target gives its type
	values, elements kinds
	unindexed        bool   // some object is no sparse vector
	rows             int    // with a value
	gap              string // the first row with none
}

// survey notes the keys of one file.
func (j *jsonFormat) survey(in source, path string) error {
	return eachRow(in, func(row gjson.Result, line int) error {
		here := func() string { return fmt.Sprintf("%s, line %d", path, line) }
		if j.rows++; j.rows == 1 {
			j.firstRow = here()
		}
		err := j.eachMember(row, func(name, value gjson.Result, dynamic bool) error {
			if j.hasMeta = j.hasMeta || dynamic; dynamic {
				return nil
			}
			k, err := j.keyNamed(name.Str, value)
			if k == nil || value.Type == gjson.Null {
				return err
			}
			if k.rows++; k.field != nil {
				return nil
			}
			return k.note(value)
		})
		for _, k := range j.keys {
			if k.gap == "" && k.rows < j.rows {
				k.gap = here()
			}
		}
		return err
	})
}

// keyNamed returns nil for a dynamic field. Which of two spellings is the field's own is for the write to say.
func (j *jsonFormat) keyNamed(name string, value gjson.Result) (*key, error) {
	if k := j.named[name]; k != nil {
		return k, nil
	}
	k := &key{name: strings.Clone(name), field: j.fieldFor(name)}
	if k.field == nil && name == schema.PartitionNameColumn.Name && kindOf(value)&^text == 0 {
		k.field = schema.PartitionNameColumn
	}
	switch {
	case k.field == nil && j.Fields != nil && j.Dynamic:
		j.hasMeta = true
		return nil, nil
	case k.field == nil && j.Fields != nil:
		return nil, fmt.Errorf("the collection has no field for the key %.255q, and no dynamic fields", name)
	case len(j.keys) == maxKeys:
		return nil, fmt.Errorf(
			"the rows have more than %d different keys: create the collection first, with dynamic fields", maxKeys)
	case j.rows > 1:
		k.gap = j.firstRow
	}
	j.keys, j.named[k.name] = append(j.keys, k), k
	return k, nil
}

func (t Target) fieldFor(name string) *schema.Field {
	for _, same := range []func(a, b string) bool{func(a, b string) bool { return a == b }, strings.EqualFold} {
		if i := slices.IndexFunc(t.Fields, func(f *schema.Field) bool { return same(f.Name, name) }); i >= 0 {
			return t.Fields[i]
		}
		for given, chosen := range t.Types {
			isList := chosen == schema.Array || chosen == schema.ArrayOfVector || chosen == schema.StructArray
			if same(given, name) && !isList {
				return &schema.Field{Name: given, Type: chosen}
			}
		}
	}
	return nil
}

func (k *key) note(v gjson.Result) error {
	k.values |= kindOf(v)
	switch {
	case v.IsObject():
		v.ForEach(func(name, member gjson.Result) bool {
			paired := (name.Str == "indices" || name.Str == "values") && member.IsArray()
			indexed := member.Type == gjson.Number && strings.Trim(name.Str, "0123456789") == ""
			k.unindexed = k.unindexed || !paired && !indexed
			return !k.unindexed
		})
	case !v.IsArray():
	case strings.ContainsAny(v.Raw[1:], `"[{tfn`):
		v.ForEach(func(_, element gjson.Result) bool {
			k.elements |= kindOf(element)
			return true
		})
	case strings.ContainsAny(v.Raw, "0123456789"): // a vector, whose numbers need not be parsed yet
		k.elements |= numberKind(v.Raw)
	}
	if k.values.mixed() || k.elements&nested == 0 && k.elements.mixed() {
		return fmt.Errorf(
			"key %.255q has %s, and a value of another type before it: make them alike, or give --type %.255s=JSON",
			k.name, excerpt(v), k.name)
	}
	return nil
}

func (k *key) holdsNumberLists() bool {
	return k.field == nil && k.values == list && k.elements != 0 && k.elements&^number == 0
}

func (k *key) holdsSparse() bool { return k.field == nil && k.values == object && !k.unindexed }

// guessVectors settles the keys that are vectors where their JSON alone does not show it.
func (j *jsonFormat) guessVectors() {
	var lists, maps []*key
	found := len(j.Vectors) > 0
	for _, k := range j.keys {
		namesKey := func(name string) bool { return strings.EqualFold(name, k.name) }
		switch {
		case k.holdsSparse() && slices.ContainsFunc(j.Vectors, namesKey):
			k.field = &schema.Field{Type: schema.SparseVector}
		case k.holdsSparse():
			maps = append(maps, k)
		case k.holdsNumberLists():
			lists, found = append(lists, k), found || k.elements&fraction != 0
		case k.field != nil:
			found = found || schema.IsVector(k.field.Type)
		}
	}
	switch {
	case found:
	case len(lists) == 1 && maps == nil: // JavaScript writes 1.0 as 1
		lists[0].elements = fraction
	case len(maps) == 1:
		maps[0].field = &schema.Field{Type: schema.SparseVector}
	}
}

func scalarType(k kinds) schema.Type {
	switch {
	case k == boolean:
		return schema.Bool
	case k == whole:
		return schema.Int64
	case k&fraction != 0:
		return schema.Double
	}
	return schema.VarChar
}

// guess returns a field for all the values of a key. It has no name, unlike one that the target gives.
func (k *key) guess(primary bool) *schema.Field {
	switch {
	case primary && k.values&number != 0:
		return &schema.Field{Type: schema.Int64}
	case k.values&object != 0, k.elements&nested != 0:
		return &schema.Field{Type: schema.JSON}
	case k.values == list:
		return &schema.Field{Type: schema.Array, ElementType: scalarType(k.elements)}
	}
	return &schema.Field{Type: scalarType(k.values)}
}

// eachMember visits a row's keys, each once. Those inside "$meta" come as dynamic.
func (j *jsonFormat) eachMember(
	row gjson.Result, visit func(name, value gjson.Result, dynamic bool) error,
) (err error) {
	clear(j.seen)
	var walk func(object gjson.Result, dynamic bool)
	walk = func(object gjson.Result, dynamic bool) {
		object.ForEach(func(name, value gjson.Result) bool {
			if j.seen[name.Str] {
				err = fmt.Errorf("got the key %.255q twice, want it once", name.Str)
				return false
			}
			if j.seen[name.Str] = true; name.Str != schema.MetaName {
				err = visit(name, value, dynamic)
			} else if j.hasMeta, value = true, document(value); value.IsObject() {
				walk(value, true)
			} else if value.Type != gjson.Null {
				err = errors.New(`want a JSON object under "$meta"`)
			}
			return err == nil
		})
	}
	walk(row, false)
	return err
}
