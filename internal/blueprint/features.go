package blueprint

import (
	"fmt"

	"milvusflight/internal/fault"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

// newerTypes has the types that not every release knows.
var newerTypes = map[schema.Type]*release.Behaviour{
	schema.Float16Vector:  release.HalfVectors,
	schema.BFloat16Vector: release.HalfVectors,
	schema.SparseVector:   release.SparseVectors,
	schema.Int8Vector:     release.Int8Vectors,
	schema.Geometry:       release.Geometry,
	schema.Timestamptz:    release.Timestamptz,
	schema.Text:           release.Text,
	schema.StructArray:    release.StructArrays,
}

// prefers reports whether a newer type is a safe choice where a plainer one would hold the values too.
func (d *draft) prefers(t schema.Type) bool { return d.milvus.SurelyHas(newerTypes[t]) }

// checkFeatures refuses what the server would ignore. One whose release is unknown is tried, and checked with Lost.
func (d *draft) checkFeatures() error {
	for _, f := range d.Collection.Fields {
		for _, need := range []struct {
			applies bool
			what    string
			feature *release.Behaviour
		}{
			{newerTypes[f.Type] != nil, "has type " + f.Type.String(), newerTypes[f.Type]},
			{f.Nullable, "is nullable", release.Nulls},
			{f.Nullable && f.Type == schema.StructArray, "is a nullable struct array", release.NullableStructArrays},
			{f.FunctionOutput, "is the output of a function", release.Functions},
		} {
			if need.applies && !d.milvus.Has(need.feature) {
				return fault.Unsupported.Errorf("field %q %s, which needs Milvus %s, and this is %s",
					f.Name, need.what, need.feature.Releases(), d.milvus)
			}
		}
		sentAsText := f.Type == schema.Text || f.Type == schema.Timestamptz
		if sentAsText && d.milvus.Has(release.TakesTextOfAnyType) {
			return fault.Unsupported.Errorf("field %q has type %s, which needs Milvus %s. The version %q does not "+
				"tell whether this is one, and an old one would take the rows all the same: "+
				"create the collection in Milvus first, and then write to it",
				f.Name, f.Type, newerTypes[f.Type].Releases(), d.milvus)
		}
	}
	return nil
}

// Lost says what a collection that was just made lacks of what was asked for, or returns "".
func Lost(want, got *schema.Collection) string {
	for _, f := range want.Fields {
		switch made := got.Field(f.Name); {
		case made == nil:
			return fmt.Sprintf("field %q", f.Name)
		case f.Nullable && !made.Nullable:
			return fmt.Sprintf("nulls in field %q", f.Name)
		case f.FunctionOutput && !made.FunctionOutput:
			return fmt.Sprintf("the function that computes field %q", f.Name)
		case f.Declared != made.Declared:
			return fmt.Sprintf("the declared type of field %q", f.Name)
		case f.Default != nil && made.Default == nil:
			return fmt.Sprintf("the default of field %q", f.Name)
		}
	}
	return ""
}
