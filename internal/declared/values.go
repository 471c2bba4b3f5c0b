package declared

import (
	"encoding/base64"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/decimal128"
	"github.com/tidwall/gjson"
)

// ListKey holds a list in an object, for a Milvus whose JSON fields take nothing else.
const ListKey = "items"

// AppendStored appends the value of a stored text: JSON for a nested type. It changes nothing of the value, or fails.
// After a failure the builder is good only for release.
func AppendStored(out array.Builder, text string) error {
	if _, nested := out.Type().(arrow.NestedType); !nested {
		return appendText(out, text)
	}
	value := gjson.Parse(text)
	if out.Type().ID() == arrow.LIST && value.IsObject() && len(value.Map()) == 1 && value.Get(ListKey).IsArray() {
		value = value.Get(ListKey)
	}
	return appendJSON(out, value)
}

func unfit(out array.Builder, text string) error {
	return fmt.Errorf("got %.80q, want a value of the declared type %s", text, out.Type())
}

func appendJSON(out array.Builder, value gjson.Result) (err error) {
	if value.Type == gjson.Null {
		out.AppendNull()
		return nil
	}
	switch out := out.(type) {
	case *array.StructBuilder:
		return appendStruct(out, value)
	case *array.MapBuilder:
		if !value.IsObject() {
			return unfit(out, value.Raw)
		}
		out.Append(true)
		value.ForEach(func(key, item gjson.Result) bool {
			if err = appendText(out.KeyBuilder(), key.Str); err == nil {
				err = appendJSON(out.ItemBuilder(), item)
			}
			return err == nil
		})
		return err
	case *array.ListBuilder:
		if !value.IsArray() {
			return unfit(out, value.Raw)
		}
		out.Append(true)
		value.ForEach(func(_, element gjson.Result) bool {
			err = appendJSON(out.ValueBuilder(), element)
			return err == nil
		})
		return err
	}
	if value.Type == gjson.String {
		return appendText(out, value.Str)
	}
	if id := out.Type().ID(); id == arrow.STRING || id == arrow.BINARY {
		return unfit(out, value.Raw)
	}
	return appendText(out, value.Raw)
}

func appendStruct(out *array.StructBuilder, value gjson.Result) error {
	if !value.IsObject() {
		return unfit(out, value.Raw)
	}
	members := value.Map()
	out.Append(true)
	for i, member := range out.Type().(*arrow.StructType).Fields() {
		if err := appendJSON(out.FieldBuilder(i), members[member.Name]); err != nil {
			return fmt.Errorf("%q: %w", member.Name, err)
		}
		delete(members, member.Name)
	}
	if len(members) > 0 {
		return unfit(out, value.Raw)
	}
	return nil
}

func appendText(out array.Builder, text string) error {
	var err error
	switch out := out.(type) {
	case *array.StringBuilder:
		out.Append(text)
	case *array.BinaryBuilder:
		var bytes []byte
		bytes, err = base64.StdEncoding.DecodeString(text)
		out.Append(bytes)
	case *array.Date32Builder:
		var day time.Time
		day, err = time.Parse(time.DateOnly, text)
		out.Append(arrow.Date32(day.Unix() / (24 * 60 * 60)))
	case *array.TimestampBuilder:
		err = appendTime(out, text)
	case *array.Decimal128Builder:
		err = appendDecimal(out, text)
	default: // a bool or a number
		if err = strconv.ErrSyntax; text != array.NullValueStr {
			err = out.AppendValueFromString(text)
		}
	}
	if err != nil {
		return unfit(out, text)
	}
	return nil
}

// appendTime takes a time with no zone as UTC, as a write to a Timestamptz does.
func appendTime(out *array.TimestampBuilder, text string) error {
	at, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		at, err = time.Parse("2006-01-02T15:04:05.999999999", text)
	}
	if out.Append(arrow.Timestamp(at.UnixMicro())); at.Nanosecond()%1000 != 0 {
		return strconv.ErrRange
	}
	return err
}

var decimalText = regexp.MustCompile(`^-?[0-9]{1,80}(\.[0-9]{1,80})?([eE][-+]?[0-9]{1,2})?$`)

// appendDecimal does its own arithmetic, since Arrow's parser rounds.
func appendDecimal(out *array.Decimal128Builder, text string) error {
	if !decimalText.MatchString(text) {
		return strconv.ErrSyntax
	}
	t := out.Type().(*arrow.Decimal128Type)
	value, _ := new(big.Rat).SetString(text)
	value.Mul(value, new(big.Rat).SetInt(decimal128.GetScaleMultiplier(int(t.Scale)).BigInt()))
	if !value.IsInt() || value.Num().CmpAbs(decimal128.GetScaleMultiplier(int(t.Precision)).BigInt()) >= 0 {
		return strconv.ErrRange
	}
	out.Append(decimal128.FromBigInt(value.Num()))
	return nil
}
