package wire

import (
	"bytes"
	"encoding/binary"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/ipc"

	"milvusflight/internal/fault"
)

// refusedKinds are the Arrow types that no Milvus field can take, or that arrow-go mishandles.
var refusedKinds = map[byte]string{14: "union", 22: "run-end encoded", 25: "list view", 26: "large list view"}

// fieldShape is what a schema message says of a field beyond its arrow.Field.
type fieldShape struct {
	dictionary *int64
	children   []fieldShape
}

// schemaWalk bounds a schema before arrow-go, which allocates whatever a count claims, sees it.
// Offsets may point at one table many times, so the totals matter and not just the message's size.
type schemaWalk struct {
	fields, text int
	err          error
}

func (w *schemaWalk) fail(err error) {
	w.err = err
	panic(err)
}

func (w *schemaWalk) addText(n int) {
	if w.text += n + 32; w.text > maxSchemaText {
		w.fail(fault.Exhausted.Errorf("the schema has more than %d MiB of names and metadata", maxSchemaText>>20))
	}
}

func (w *schemaWalk) metadata(t table, slot int) {
	t.children(slot, func(pair table) { w.addText(len(pair.vector(0, 1)) + len(pair.vector(1, 1))) })
}

func (w *schemaWalk) shapes(parent table, slot, depth int) (shapes []fieldShape) {
	parent.children(slot, func(field table) {
		name, kind := field.vector(fieldName, 1), field.byteField(fieldKind)
		switch w.fields++; {
		case w.fields > MaxFields:
			w.fail(fault.Exhausted.Errorf("the schema has more than %d fields", MaxFields))
		case depth > MaxDepth:
			w.fail(fault.Exhausted.Errorf("the schema is nested more than %d deep", MaxDepth))
		case refusedKinds[kind] != "":
			w.fail(fault.Invalid.Errorf("column %.80q has a %s type, which is not supported: cast it to a plain type",
				name, refusedKinds[kind]))
		}
		w.addText(len(name))
		w.metadata(field, fieldMetadata)
		if t, ok := field.child(fieldType); ok && kind == timestampKind {
			w.addText(len(t.vector(timestampZone, 1)))
		}
		shape := fieldShape{children: w.shapes(field, fieldChildren, depth+1)}
		if encoding, ok := field.child(fieldDictionary); ok {
			shape.dictionary = new(encoding.int64Field(dictionaryID))
		}
		shapes = append(shapes, shape)
	})
	return shapes
}

func readSchema(header []byte) (s *arrow.Schema, shapes []fieldShape, err error) {
	var w schemaWalk
	defer func() {
		if p := recover(); p != nil && w.err != nil {
			err = w.err
		} else if p != nil {
			err = fault.Invalid.Errorf("the Arrow schema is not valid: %v", p)
		}
	}()
	message := rootTable(header)
	t, ok := message.child(messageHeader)
	if !ok || message.byteField(messageKind) != schemaMessage {
		return nil, nil, fault.Invalid.Errorf("an Arrow stream must start with its schema")
	}
	if t.byteField(schemaEndianness) != 0 {
		return nil, nil, fault.Invalid.Errorf("big-endian Arrow data is not supported")
	}
	if body := message.int64Field(3); body != 0 {
		return nil, nil, fault.Invalid.Errorf("the Arrow schema claims a body of %d bytes", body)
	}
	w.metadata(message, messageMetadata)
	w.metadata(t, schemaMetadata)
	shapes = w.shapes(t, schemaFields, 1)

	stream := binary.LittleEndian.AppendUint32(bytes.Clone(continuation), uint32(len(header)))
	reader, err := ipc.NewReader(bytes.NewReader(append(stream, header...)))
	if err != nil {
		return nil, nil, fault.Invalid.Errorf("the Arrow schema is not valid: %w", err)
	}
	defer reader.Release()
	return reader.Schema(), shapes, nil
}

var continuation = []byte{0xff, 0xff, 0xff, 0xff}

// ParseSchema reads the schema at the start of an Arrow IPC stream that anyone may have made.
func ParseSchema(stream []byte) (*arrow.Schema, error) {
	stream = bytes.TrimPrefix(stream, continuation)
	if len(stream) < 4 || int64(binary.LittleEndian.Uint32(stream)) > int64(len(stream)-4) {
		return nil, fault.Invalid.Errorf(`"schema" is not an Arrow IPC stream`)
	}
	s, _, err := readSchema(stream[4:][:binary.LittleEndian.Uint32(stream)])
	return s, err
}
