package blueprint

import (
	"cmp"
	"maps"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// A collection whose schema is replaced lends its successor what neither the command nor the columns say.

// inherit completes a field from its namesake. Sizes are not kept, nor a type such as JSON that would refuse strings.
func (d *draft) inherit(f *schema.Field, column arrow.Field) {
	if d.old == nil {
		return
	}
	was, t := FieldInAnyCase(d.old, f.Name), column.Type
	if was == nil {
		return
	}
	d.formerDims[f.Name] = cmp.Or(d.formerDims[f.Name], was.Dim)
	if schema.WasRead(column) {
		return
	}
	f.Nullable, f.Description = f.Nullable || was.Nullable, cmp.Or(f.Description, was.Description)
	holdsFloats := schema.IsDense(was.Type) && was.Type != schema.BinaryVector && was.Type != schema.Int8Vector
	sameScalar := scalarType(t) == was.Type
	switch {
	case holdsFloats && isFloatList(t), was.Type == schema.BinaryVector && convert.IsBytes(t):
		f.Type = was.Type
	case was.Type == schema.Array && isFloatList(t) && !isDense(t): // or it might be taken for the vector
		f.Type = schema.Array
	case sameScalar:
		f.Default, f.Params, f.ClusteringKey = was.Default, maps.Clone(was.Params), was.ClusteringKey
	}
}

// inheritPartitionKey marks the old one's column, unless the data has its own or names its partitions.
func (d *draft) inheritPartitionKey() error {
	marked := slices.ContainsFunc(d.fields, func(f *schema.Field) bool { return f.PartitionKey })
	if d.old == nil || !d.old.HasPartitionKey() || marked || d.namesPartitions {
		return nil
	}
	if i := d.find(d.old.PartitionKey().Name); i >= 0 && !d.fields[i].PrimaryKey {
		t := d.columns[i].Type
		d.fields[i].PartitionKey = convert.IsText(t) || arrow.IsInteger(t.ID())
	}
	return nil
}

// inheritKey returns the column of the old key, which it adds if Milvus made the keys, or -1.
func (d *draft) inheritKey() int {
	was := d.old.Key()
	keepsAuto := was.AutoID && (d.cmd.Create.AutoID == nil || *d.cmd.Create.AutoID)
	if key := d.find(was.Name); key >= 0 {
		// No column is given up for new keys unless Milvus made its values.
		if WantsNewKeys(d.cmd) && !was.AutoID {
			return -1
		}
		d.fields[key].AutoID = was.AutoID
		return key
	}
	if !keepsAuto {
		return -1
	}
	key := d.addKey(was.Name)
	d.fields[key].Type, d.fields[key].MaxLength = was.Type, was.MaxLength
	return key
}

// inheritSettings is as schema.SettingsFromMetadata: its fields are the outputs that no column describes.
func (d *draft) inheritSettings() *schema.Collection {
	if d.old == nil {
		return nil
	}
	c := &schema.Collection{
		Description: d.old.Description, Shards: d.old.Shards, KeyPartitions: d.old.KeyPartitions,
		Consistency: d.old.Consistency, Properties: maps.Clone(d.old.Properties),
	}
	for _, fn := range d.old.Functions {
		c.Functions = append(c.Functions, schema.ByNames(fn))
	}
	for _, f := range d.old.Fields {
		if f.FunctionOutput && d.find(f.Name) < 0 {
			c.Fields = append(c.Fields, new(*f))
		}
	}
	return c
}

// noteChanges warns where the successor may not be what was meant.
func (d *draft) noteChanges() {
	if d.old == nil {
		return
	}
	if d.old.HasPartitionKey() && d.namesPartitions && !d.Collection.HasPartitionKey() {
		d.warn("field %q is no longer the partition key, since column %s names the partitions: "+
			"to keep the key, drop that column", d.old.PartitionKey().Name, schema.PartitionNameColumn.Name)
	}
	for i, f := range d.fields {
		was, t := d.old.Field(f.Name), d.columns[i].Type
		if _, named := d.cmd.Create.Types[f.Name]; named || schema.WasRead(d.columns[i]) {
			continue
		}
		richerThanText := was != nil &&
			slices.Contains([]schema.Type{schema.JSON, schema.Geometry, schema.Text}, was.Type)
		switch {
		case richerThanText && f.Type == schema.VarChar:
			d.warn(`field %q was %s, and becomes VarChar: to keep its type, name it in "types" of "create"`,
				f.Name, was.Type)
		case was == nil && f.Type == schema.Array && isFloatList(t):
			d.warn(`the new column %q becomes an Array, which cannot be searched: if it is a vector, name it in `+
				`"vectors" of "create" (in Spark, milvus.collection.vectorField)`, f.Name)
		}
	}
}

// SizeAsBefore completes a successor for which no row came: each vector keeps the dimension that it had.
func (b *Blueprint) SizeAsBefore() error {
	for _, f := range b.Collection.Fields {
		if !schema.IsDense(f.Type) || f.Dim != 0 {
			continue
		}
		if f.Dim = b.formerDims[f.Name]; f.Dim == 0 {
			return fault.Invalid.Errorf(`there is no row to take the dimension of column %q from: `+
				`give it in "vectors" of "create" (in Spark, milvus.collection.vectorDim)`, f.Name)
		}
	}
	b.Unsized = ""
	return nil
}
