package convert

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"milvusflight/internal/declared"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// Options says what a write needs of its columns.
type Options struct {
	KeysOnly bool // for a delete: other columns are ignored
	NewKeys  bool // the key column is dropped
	Finite   bool // a Float or Double takes no NaN or infinity
	Objects  bool // a JSON field takes only objects
	NoNulls  bool // the server has none, whatever the collection says

	NoEmptyArrays bool // a nullable Array takes none, since an import would store null

	Partition string // the only one that rows may name, or ""
}

// Plan converts the records of one Arrow schema for one collection. It is not safe for concurrent use.
type Plan struct {
	Warnings []string

	collection *schema.Collection
	inputs     []input // one for each field that is sent
	key        int     // among the inputs, or -1
	meta       dynamic
	router     router
}

type input struct {
	field  *schema.Field
	source int // among the record's columns, or -1
	kernel kernel
}

// NewPlan matches columns to fields by name, and refuses what can be refused without seeing a row.
func NewPlan(c *schema.Collection, s *arrow.Schema, o Options) (*Plan, error) {
	p, err := newPlan(c, s, o)
	if err != nil {
		return nil, misfit{err}
	}
	return p, nil
}

// misfit is a refusal of the columns.
type misfit struct{ error }

func (m misfit) Unwrap() error { return m.error }

// IsMisfit reports whether data was refused for its columns or a vector's dimension, and so may suit another schema.
func IsMisfit(err error) bool {
	var row *RowError
	return errors.As(err, new(misfit)) || errors.As(err, &row) && otherDimension.MatchString(row.Error())
}

var otherDimension = regexp.MustCompile(`got \d+ (values|bytes), want (the .* of )?dimension`)

func newPlan(c *schema.Collection, s *arrow.Schema, o Options) (*Plan, error) {
	columns := s.Fields()
	fields := c.Fields
	sources, err := match(fields, columns)
	if err != nil {
		return nil, err
	}
	p := &Plan{collection: c, key: -1, meta: dynamic{source: -1, replaced: map[string]bool{}}}
	if p.router, err = newRouter(c, columns, sources, o.Partition); err != nil {
		return nil, err
	}
	var missing []string
	for i, f := range fields {
		source := sources[i]
		if o.NoNulls && f.Nullable {
			f = new(*f)
			f.Nullable = false
		}
		switch {
		case o.KeysOnly && !f.PrimaryKey:
		case f.PrimaryKey && f.AutoID && !o.KeysOnly && (o.NewKeys || source < 0):
		case f.FunctionOutput || c.IsBM25Output(f):
			if source >= 0 {
				const computed = "column %q is not written: a function of collection %q computes that field"
				p.Warnings = append(p.Warnings, fmt.Sprintf(computed, columns[source].Name, c.Name))
			}
		case source < 0 && !optional(f) && !f.Dynamic:
			missing = append(missing, fmt.Sprintf("%q (%s)", f.Name, Describe(f)))
		default:
			if err := p.addInput(f, source, columns, o); err != nil {
				return nil, err
			}
		}
	}
	if missing != nil {
		return nil, fault.Invalid.Errorf("collection %q needs a column for %s, and the data has only %s",
			c.Name, strings.Join(missing, ", "), Names(columns))
	}
	if o.KeysOnly {
		return p, nil
	}
	return p, p.addExtras(columns, sources)
}

func (p *Plan) addInput(f *schema.Field, source int, columns []arrow.Field, o Options) error {
	if err := f.Supported(); err != nil {
		return err
	}
	in := input{field: f, source: source}
	if source >= 0 {
		t := columns[source].Type
		k := compile(f, t, o.Finite)
		if text := document(Plain(t)); f.Type == schema.JSON && o.Objects && text != nil {
			k = strs(maxJSON, onlyObjects(text))
		}
		if want := declared.Of(f); want != nil {
			k = asDeclared(f, want, t, o.Objects)
		}
		if k == nil {
			return fault.Invalid.Errorf(
				"column %q has Arrow type %s, which cannot be written to field %q of collection %q, whose type is %s",
				columns[source].Name, t, f.Name, p.collection.Name, Describe(f))
		}
		if o.NoEmptyArrays && f.Type == schema.Array && f.Nullable {
			k = notEmpty(k)
		}
		in.kernel = func(dst *column, src arrow.Array, lo, hi int) error {
			dst.mark(true, hi-lo)
			return k(dst, src, lo, hi)
		}
		if f.Dynamic {
			p.meta.source, p.meta.object = source, document(Plain(t))
		} else if !schema.WasRead(columns[source]) { // Milvus 2.3 lets a row have both a field and such a key
			p.meta.replaced[f.Name] = true
		}
	}
	if f.PrimaryKey {
		p.key = len(p.inputs)
	}
	p.inputs = append(p.inputs, in)
	return nil
}

// addExtras makes dynamic fields of the columns that match no field.
func (p *Plan) addExtras(columns []arrow.Field, matched []int) error {
	var unknown []arrow.Field
	for source, c := range columns {
		if slices.Contains(matched, source) || schema.IsHidden(c) || source == p.router.source {
			continue
		}
		if hasPartitionName(c) {
			const ordinary = "column %q has Arrow type %s, so it chooses no partition: cast it to a string for that"
			p.Warnings = append(p.Warnings, fmt.Sprintf(ordinary, c.Name, c.Type))
		}
		unknown = append(unknown, c)
		text := jsonText(c.Type)
		if f, err := schema.FromMetadata(c); err == nil && f.Type == schema.JSON {
			text = document(Plain(c.Type))
		}
		if text == nil && p.collection.Meta() != nil {
			return fault.Invalid.Errorf(
				"column %q has Arrow type %s, which has no JSON form to go into the dynamic fields of collection %q",
				c.Name, c.Type, p.collection.Name)
		}
		p.meta.extras, p.meta.replaced[c.Name] = append(p.meta.extras, extra{source, jsonLabel(c.Name), text}), true
	}
	if unknown == nil || p.collection.Meta() != nil {
		return nil
	}
	fields := make([]arrow.Field, len(p.collection.Fields))
	for i, f := range p.collection.Fields {
		fields[i].Name = f.Name
	}
	err := fault.Invalid.Errorf("collection %q has no field for column %s, and no dynamic fields; its fields are %s",
		p.collection.Name, Names(unknown), Names(fields))
	if slices.ContainsFunc(unknown, hasPartitionName) {
		return fmt.Errorf("%w. To choose partitions, column %q must be a string", err, schema.PartitionNameColumn.Name)
	}
	return err
}

// Takes reports whether a field can be written from a column of this type.
func Takes(f *schema.Field, t arrow.DataType) bool { return compile(f, t, false) != nil }

// HasKey reports whether the rows are sent with their keys.
func (p *Plan) HasKey() bool { return p.key >= 0 }

// Names lists columns for an error message.
func Names(columns []arrow.Field) string {
	if len(columns) == 0 {
		return "no columns"
	}
	const most = 64
	var names []string
	for _, c := range columns[:min(len(columns), most)] {
		names = append(names, fmt.Sprintf("%.255q", c.Name))
	}
	if len(columns) > most {
		names = append(names, fmt.Sprintf("and %d more", len(columns)-most))
	}
	return strings.Join(names, ", ")
}

// match returns the column of each field, or -1. An exact name wins over one that differs in letter case.
func match(fields []*schema.Field, columns []arrow.Field) ([]int, error) {
	free := map[string]int{}
	for i, c := range columns {
		if schema.IsHidden(c) {
			continue
		}
		if _, twice := free[c.Name]; twice {
			return nil, fault.Invalid.Errorf("the data has two columns named %q", c.Name)
		}
		free[c.Name] = i
	}
	sources := slices.Repeat([]int{-1}, len(fields))
	for i, f := range fields {
		if source, ok := free[f.Name]; ok {
			sources[i] = source
			delete(free, f.Name)
		}
	}
	exact := slices.Clone(sources)
	for source, c := range columns {
		if at, ok := free[c.Name]; !ok || at != source {
			continue
		}
		for i, f := range fields {
			if exact[i] >= 0 || !strings.EqualFold(f.Name, c.Name) {
				continue
			}
			if sources[i] >= 0 {
				return nil, fault.Invalid.Errorf(
					"columns %q and %q both differ from field %q only in letter case: name one exactly",
					columns[sources[i]].Name, c.Name, f.Name)
			}
			if other := slices.Index(sources, source); other >= 0 {
				return nil, fault.Invalid.Errorf(
					"column %q differs from both fields %q and %q only in letter case: name one exactly",
					c.Name, fields[other].Name, f.Name)
			}
			sources[i] = source
		}
	}
	return sources, nil
}
