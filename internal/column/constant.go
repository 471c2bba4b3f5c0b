package column

import (
	"fmt"
	"slices"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"github.com/twpayne/go-geom/encoding/wkb"
	"github.com/twpayne/go-geom/encoding/wkbcommon"
	"github.com/twpayne/go-geom/encoding/wkt"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

// ConstantRows is the most rows of a constant page.
const ConstantRows = 1 << 15

var (
	allFirst = make([]int32, ConstantRows)
	allNull  = make([]byte, ConstantRows)
)

// Repeat returns a page of one Int64.
func Repeat(value int64) Page {
	return Page{Rows: ConstantRows, Indexes: allFirst, Stored: Stored{Width: 8, Data: Bytes([]int64{value})}}
}

// RepeatText returns a page of one string.
func RepeatText(text string) Page {
	p := Page{Rows: ConstantRows, Indexes: allFirst}
	p.Append([]byte(text))
	return p
}

// Absent returns a page for rows that were written before f was added: its default, or else nulls.
func Absent(f *schema.Field) (Page, error) {
	p := Page{Rows: ConstantRows, Indexes: allFirst, Stored: Stored{Width: f.Width()}}
	value := []byte("{}")
	if f.Default.GetData() != nil {
		var err error
		if value, err = storedDefault(f); err != nil {
			return Page{}, fault.Unsupported.Errorf("the default of column %q cannot be read: %w", f.Name, err)
		}
	} else if !f.Dynamic {
		p.Present, p.Indexes = allNull, nil
		return p, nil
	}
	if p.Width > 0 {
		p.Data = value
	} else {
		p.Append(value)
	}
	return p, nil
}

// storedDefault gives a default the form that its type has on storage. Milvus describes some of them as text.
func storedDefault(f *schema.Field) ([]byte, error) {
	switch d := f.Default.GetData().(type) {
	case *schemapb.ValueField_BoolData:
		return storedAs(f, d.BoolData, schema.Bool)
	case *schemapb.ValueField_IntData:
		return storedAs(f, d.IntData, schema.Int8, schema.Int16, schema.Int32)
	case *schemapb.ValueField_LongData:
		return storedAs(f, d.LongData, schema.Int64, schema.Timestamptz)
	case *schemapb.ValueField_TimestamptzData:
		return storedAs(f, d.TimestamptzData, schema.Timestamptz)
	case *schemapb.ValueField_FloatData:
		return storedAs(f, d.FloatData, schema.Float)
	case *schemapb.ValueField_DoubleData:
		return storedAs(f, d.DoubleData, schema.Double)
	case *schemapb.ValueField_BytesData:
		if f.Type == schema.JSON {
			return d.BytesData, nil
		}
	case *schemapb.ValueField_StringData:
		return storedText(f, d.StringData)
	}
	return nil, wrongKind(f)
}

func storedAs[T bool | int32 | int64 | float32 | float64](f *schema.Field, v T, types ...schema.Type) ([]byte, error) {
	if !slices.Contains(types, f.Type) {
		return nil, wrongKind(f)
	}
	return Bytes([]T{v}), nil
}

func storedText(f *schema.Field, text string) ([]byte, error) {
	switch {
	case schema.IsString(f.Type):
		return []byte(text), nil
	case f.Type == schema.Timestamptz:
		moment, err := time.Parse(time.RFC3339Nano, text)
		return Bytes([]int64{moment.UnixMicro()}), err
	case f.Type == schema.Geometry:
		shape, err := wkt.Unmarshal(text)
		if err != nil {
			return nil, err
		}
		return wkb.Marshal(shape, wkb.NDR, wkbcommon.WKBOptionEmptyPointHandling(wkbcommon.EmptyPointHandlingNaN))
	}
	return nil, wrongKind(f)
}

func wrongKind(f *schema.Field) error { return fmt.Errorf("%s is no %s", f.Default, f.Type) }
