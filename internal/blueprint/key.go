package blueprint

import (
	"cmp"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// WantsNewKeys reports whether a command asks Milvus to make the keys, whatever keys the data has.
func WantsNewKeys(cmd protocol.Write) bool {
	return cmd.NewKeys || cmd.Create != nil && cmd.Create.AutoID != nil && *cmd.Create.AutoID
}

// chooseKey marks the primary key, takes the settings that ride on it, and decides on auto ID.
func (d *draft) chooseKey() error {
	key, err := d.findKey()
	if err != nil {
		return err
	}
	copied := d.fields[key].AutoID
	for i, f := range d.fields {
		f.PrimaryKey, f.AutoID = i == key, false
	}
	f := d.fields[key]
	f.Nullable, f.Default = false, nil
	settings, err := schema.SettingsFromMetadata(d.columns[key])
	if err != nil {
		return err
	}
	c := cmp.Or(settings, d.inheritSettings(), d.Collection)
	if d.Collection = c; c.Properties == nil {
		c.Properties = map[string]string{}
	}
	switch {
	case WantsNewKeys(d.cmd), d.sources[key] < 0:
		f.AutoID = true
	case !copied || d.cmd.Create.AutoID != nil:
	case d.milvus.Has(release.KeepsGivenKeys) && d.cmd.Mode == protocol.ModeInsert && !d.cmd.Retry:
		f.AutoID, c.Properties[KeepKeys] = true, "true"
	default:
		d.warn(`collection %q is created with auto ID off, `+
			`which is the only way for this Milvus to keep the keys in column %q: `+
			`later inserts must bring their own. Set "new_keys" to keep auto ID and get new keys instead`,
			d.cmd.Collection, f.Name)
	}
	return nil
}

func (d *draft) findKey() (int, error) {
	name := d.cmd.Create.PrimaryKey
	var marked []arrow.Field
	for i, f := range d.fields {
		if f.PrimaryKey {
			marked = append(marked, d.columns[i])
		}
	}
	if d.old != nil && (name == d.old.Key().Name || name == "" && marked == nil) {
		if key := d.inheritKey(); key >= 0 {
			return key, nil
		}
	}
	if name != "" {
		if i := d.find(name); i >= 0 {
			return i, nil
		}
		if !WantsNewKeys(d.cmd) {
			return 0, d.noColumn("primary_key", name)
		}
		return d.addKey(name), nil
	}
	const advice = `name it with "primary_key" of "create" (in Spark, milvus.collection.primaryKeyField)`
	switch {
	case len(marked) == 1:
		return d.find(marked[0].Name), nil
	case len(marked) > 1:
		return 0, fault.Invalid.Errorf("columns %s were each read as a primary key, and a collection has one: %s",
			convert.Names(marked), advice)
	case !WantsNewKeys(d.cmd):
		return 0, fault.Invalid.Errorf(`collection %q needs a primary key to be created: `+
			`%s, or set "auto_id" (milvus.collection.autoID) to have Milvus make one`, d.cmd.Collection, advice)
	}
	// No column is given up for a key that nobody named.
	name = "id"
	for d.find(name) >= 0 {
		name = "auto_" + name
	}
	return d.addKey(name), nil
}

// addKey puts first an Int64 key that the data has no column for.
func (d *draft) addKey(name string) int {
	d.columns = slices.Insert(d.columns, 0, arrow.Field{Name: name, Type: arrow.PrimitiveTypes.Int64})
	d.fields = slices.Insert(d.fields, 0, &schema.Field{Name: name, Type: schema.Int64})
	d.sources = slices.Insert(d.sources, 0, -1)
	return 0
}
