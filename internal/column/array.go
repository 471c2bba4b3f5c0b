package column

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"google.golang.org/protobuf/encoding/protowire"

	"milvusflight/internal/pool"
	"milvusflight/internal/schema"
)

// An Array row is Milvus's ScalarField message: one member, chosen by element type, whose field 1 repeats the elements.
// Reading the wire form directly avoids a message and a slice per row.
var scalarFieldMember = map[schema.Type]protowire.Number{
	schema.Bool: 1, schema.Int8: 2, schema.Int16: 2, schema.Int32: 2, schema.Int64: 3,
	schema.Float: 4, schema.Double: 5, schema.String: 6, schema.VarChar: 6,
}

var errBadArray = errors.New("a stored array is not a valid protobuf message")

func (c converter) array(f *schema.Field, v Values) (arrow.ArrayData, error) {
	offsets := pool.Buffer(c.alloc, 4*(v.Rows+1))
	defer offsets.Release()
	ends := append(View[int32](offsets.Bytes())[:0], 0)
	data := make([]byte, 0, v.Data.Len()+8) // Arrow casts even an empty buffer
	elements := Stored{Width: f.Element().Width(), Offsets: []uint32{0}, Data: data}
	member := scalarFieldMember[f.ElementType]
	for _, row := range v.all() {
		for len(row) > 0 {
			number, list, rest, err := consumeBytesField(row)
			if err == nil && number != member && len(list) > 0 {
				err = fmt.Errorf("a stored array does not hold %s elements", f.ElementType)
			}
			if err == nil {
				err = appendElements(&elements, f.ElementType, list)
			}
			if err != nil {
				return nil, err
			}
			row = rest
		}
		ends = append(ends, int32(elements.Len()))
	}
	return c.list(f, v, offsets, elements.asValues())
}

// asValues shares a list that lies on the Go heap and starts at offset zero.
func (s *Stored) asValues() Values {
	v := Values{Rows: s.Len(), Width: s.Width, Data: memory.NewBufferBytes(s.Data)}
	if s.Width == 0 {
		v.Offsets = memory.NewBufferBytes(Bytes(s.Offsets))
	}
	return v
}

func consumeBytesField(message []byte) (number protowire.Number, value, rest []byte, err error) {
	number, kind, n := protowire.ConsumeTag(message)
	if n < 0 || kind != protowire.BytesType {
		return 0, nil, nil, errBadArray
	}
	value, m := protowire.ConsumeBytes(message[n:])
	if m < 0 {
		return 0, nil, nil, errBadArray
	}
	return number, value, message[n+m:], nil
}

func appendElements(s *Stored, t schema.Type, list []byte) error {
	for len(list) > 0 {
		number, packed, rest, err := consumeBytesField(list)
		if err != nil || number != 1 {
			return errBadArray
		}
		list = rest
		switch {
		case s.Width == 0:
			s.Append(packed)
		case t == schema.Float || t == schema.Double:
			if len(packed)%s.Width != 0 {
				return errBadArray
			}
			s.Data = append(s.Data, packed...)
		default:
			for len(packed) > 0 {
				value, n := protowire.ConsumeVarint(packed)
				if n < 0 {
					return errBadArray
				}
				s.Data = binary.LittleEndian.AppendUint64(s.Data, value)[:len(s.Data)+s.Width]
				packed = packed[n:]
			}
		}
	}
	return nil
}

// ElementTypeOf guesses an Array's element type from one stored row. Int8 and Int16 are stored as Int32.
func ElementTypeOf(row []byte) schema.Type {
	number, _, _, _ := consumeBytesField(row)
	for _, t := range []schema.Type{schema.Bool, schema.Int32, schema.Float, schema.Double, schema.VarChar} {
		if scalarFieldMember[t] == number {
			return t
		}
	}
	return schema.Int64
}
