package binlog

import (
	"encoding/binary"
	"errors"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// parquet-go allocates whatever a length in the file claims, and running out of memory is past any recover.
// So lengths are checked first: in every footer, and in every page of a file that a caller sent.

const (
	maxThriftDepth    = 16
	maxThriftStructs  = 1 << 18
	maxSchemaElements = 1 << 10
)

var errBadThrift = errors.New("its Parquet metadata claims more than it holds")

// thriftWalk passes over a value of Thrift's compact protocol without building it.
type thriftWalk struct {
	rest    []byte
	structs int
	bad     bool
}

func (w *thriftWalk) skip(n uint64) {
	if n > uint64(len(w.rest)) {
		w.bad, n = true, uint64(len(w.rest))
	}
	w.rest = w.rest[n:]
}

func (w *thriftWalk) byte() byte {
	defer w.skip(1)
	if len(w.rest) == 0 {
		return 0
	}
	return w.rest[0]
}

func (w *thriftWalk) varint() uint64 {
	value, n := binary.Uvarint(w.rest)
	if n <= 0 {
		w.bad = true
		return 0
	}
	w.rest = w.rest[n:]
	return value
}

func (w *thriftWalk) value(kind thrift.Type, depth int) {
	switch kind {
	case thrift.TRUE, thrift.FALSE, thrift.I8:
		w.skip(1)
	case thrift.I16, thrift.I32, thrift.I64:
		w.varint()
	case thrift.DOUBLE:
		w.skip(8)
	case thrift.BINARY:
		w.skip(w.varint())
	case thrift.LIST:
		header := w.byte()
		count := uint64(header >> 4)
		if count == 15 {
			count = w.varint()
		}
		for w.bad = w.bad || depth > maxThriftDepth || count > maxThriftStructs; count > 0 && !w.bad; count-- {
			w.value(thrift.Type(header&15), depth+1)
		}
	case thrift.STRUCT:
		w.structs++
		for w.bad = w.bad || depth > maxThriftDepth || w.structs > maxThriftStructs; !w.bad; {
			header := w.byte()
			if header == 0 {
				return
			}
			if header>>4 == 0 {
				w.varint()
			}
			field := thrift.Type(header & 15)
			if inHeader := field == thrift.TRUE || field == thrift.FALSE; !inHeader {
				w.value(field, depth+1)
			}
		}
	default:
		w.bad = true
	}
}

func checkThriftBounds(message []byte) error {
	w := thriftWalk{rest: message}
	if w.value(thrift.STRUCT, 0); w.bad {
		return errBadThrift
	}
	return nil
}

func checkFooterBounds(footer []byte) error {
	if err := checkThriftBounds(footer); err != nil {
		return err
	}
	var meta format.FileMetaData
	protocol := new(thrift.CompactProtocol)
	if err := thrift.NewDecoder(protocol.NewReaderFromBytes(footer)).Decode(&meta); err != nil {
		return err
	}
	if meta.EncryptionAlgorithm.Value != nil {
		return errEncrypted
	}
	if len(meta.Schema) < 2 || len(meta.Schema) > maxSchemaElements || meta.Schema[0].NumChildren.V < 1 {
		return errBadThrift
	}
	for _, element := range meta.Schema {
		if int(element.NumChildren.V) > len(meta.Schema) {
			return errBadThrift
		}
	}
	for _, group := range meta.RowGroups {
		if group.NumRows < 0 || group.NumRows > 1<<40 || len(group.Columns) > len(meta.Schema) {
			return errBadThrift
		}
	}
	return nil
}
