package standin

import (
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
)

// The checks of proxy/validate_util.go.

const usualJSONMaxLength = 65536

// decodeRows reads the columns of an insert or upsert.
func (c *Collection) decodeRows(columns []*schemapb.FieldData, count uint32) ([]Row, error) {
	if count == 0 {
		return nil, InvalidParameter.Errorf("invalid num_rows: num_rows should be greater than 0")
	}
	rows := make([]Row, count)
	for i := range rows {
		rows[i] = Row{}
	}
	for _, data := range columns {
		name := data.GetFieldName()
		if data.GetIsDynamic() {
			name = metaName
		}
		values, err := c.decodeField(name, data, len(rows))
		if err != nil {
			return nil, err
		}
		for i, value := range values {
			rows[i][name] = value
		}
	}
	return rows, nil
}

func (c *Collection) decodeField(name string, data *schemapb.FieldData, rows int) ([]any, error) {
	if structs := c.structArray(name); structs != nil {
		return c.decodeStructs(structs, data.GetStructArrays().GetFields(), rows)
	}
	f := c.Field(name)
	if f == nil {
		return nil, InvalidParameter.Errorf("fieldName %s not exist in collection schema", name)
	}
	return c.decodeAligned(f, data, rows)
}

func (c *Collection) decodeAligned(f *field, data *schemapb.FieldData, rows int) ([]any, error) {
	values, err := c.milvus.decodeColumn(f, data)
	if err == nil && len(values) != rows {
		err = InvalidParameter.Errorf(
			"the num_rows (%d) of field (%s) is not equal to passed num_rows (%d)",
			len(values),
			f.GetName(),
			rows,
		)
	}
	return values, err
}

func (c *Collection) decodeStructs(
	s *schemapb.StructArrayFieldSchema,
	members []*schemapb.FieldData,
	count int,
) ([]any, error) {
	rows, null := make([][]any, count), make([]bool, count)
	for m, member := range s.GetFields() {
		at := slices.IndexFunc(
			members,
			func(data *schemapb.FieldData) bool { return data.GetFieldName() == member.GetName() },
		)
		if at < 0 {
			return nil, InvalidParameter.Errorf("struct field %s lacks %s", s.GetName(), member.GetName())
		}
		arrays, err := c.decodeAligned(member, members[at], count)
		if err != nil {
			return nil, err
		}
		for i, array := range arrays {
			elements, _ := array.([]any)
			if m == 0 {
				rows[i], null[i] = each(elements, func(any) any { return Row{} }), array == nil
			}
			if len(elements) != len(rows[i]) || null[i] != (array == nil) {
				return nil, InvalidParameter.Errorf("inconsistent array length in struct field %s", s.GetName())
			}
			for k, element := range elements {
				rows[i][k].(Row)[member.GetName()] = element
			}
		}
	}
	values := boxed(rows)
	for i := range values {
		if null[i] {
			values[i] = nil
		}
	}
	return values, nil
}

// complete fills in what the rows may leave out, and checks every value. An auto ID comes later.
func (c *Collection) complete(rows []Row) error {
	for _, row := range rows {
		for _, f := range c.Schema.GetFields() {
			if err := c.completeValue(row, f); err != nil {
				return err
			}
		}
		for _, structs := range c.Schema.GetStructArrayFields() {
			if row[structs.GetName()] == nil && !isNullable(structs) {
				return InvalidParameter.Errorf(
					"struct field %s has no corresponding fieldData pass in",
					structs.GetName(),
				)
			}
		}
	}
	return nil
}

func (c *Collection) completeValue(row Row, f *field) error {
	name := f.GetName()
	if f.GetIsFunctionOutput() {
		if row[name] != nil {
			return InvalidParameter.Errorf("not allowed to provide the output of a function: %s", name)
		}
		row[name] = make([]byte, vectorBytes(f)) // the stand-in runs no function, and stores zeros
		return nil
	}
	if row[name] == nil {
		row[name] = defaultOf(f)
	}
	switch {
	case row[name] != nil:
		return c.milvus.checkValue(f, row[name])
	case f.GetNullable(), f.GetAutoID():
		return nil
	}
	return InvalidParameter.Errorf("fieldSchema(%s) has no corresponding fieldData pass in", name)
}

func (m *Milvus) checkValue(f *field, value any) error {
	switch name := f.GetName(); f.GetDataType() {
	case schemapb.DataType_Int8, schemapb.DataType_Int16, schemapb.DataType_Int32:
		limit := int64(1) << (8<<(f.GetDataType()-schemapb.DataType_Int8) - 1)
		if n := value.(int64); n < -limit || n >= limit {
			return InvalidParameter.Errorf("the element (%d) of field %s is out of range", n, name)
		}
	case schemapb.DataType_Float, schemapb.DataType_Double:
		if m.Release.Has(RefusesNaN) {
			return checkFinite(value.(float64))
		}
	case schemapb.DataType_FloatVector:
		for _, x := range floatsOf(value.([]byte)) {
			if err := checkFinite(float64(x)); err != nil {
				return err
			}
		}
	case schemapb.DataType_VarChar:
		if length, limit := len(value.(string)), typeParam(f, "max_length"); length > limit {
			return InvalidParameter.Errorf(
				"the length (%d) of a string in %s exceeds max length (%d)",
				length,
				name,
				limit,
			)
		}
	case schemapb.DataType_Array:
		if length, limit := len(value.([]any)), typeParam(f, "max_capacity"); length > limit {
			return InvalidParameter.Errorf(
				"the length (%d) of an array in %s exceeds max capacity (%d)",
				length,
				name,
				limit,
			)
		}
	case schemapb.DataType_JSON:
		return m.checkJSON(f, value.(string))
	}
	return nil
}

func checkFinite(x float64) error {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return Unexpected.Errorf("value '%f' is not a number or infinity", x)
	}
	return nil
}

func (m *Milvus) checkJSON(f *field, text string) error {
	if most := cmp.Or(m.config.JSONMaxLength, usualJSONMaxLength); len(text) > most {
		what := "json field (" + f.GetName() + ")"
		if f.GetIsDynamic() {
			what = "dynamic field"
		}
		return InvalidParameter.Errorf("the length (%d) of %s exceeds max length (%d)", len(text), what, most)
	}
	if !f.GetIsDynamic() && !m.Release.Has(WantsJSONObjects) {
		return nil
	}
	var object map[string]json.RawMessage
	if err := json.NewDecoder(strings.NewReader(text)).Decode(&object); err != nil {
		return Unexpected.Errorf("%v", err)
	}
	return nil
}
