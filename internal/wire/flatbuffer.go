package wire

import "encoding/binary"

// table reads a flatbuffers table of Arrow's Message.fbs or Schema.fbs,
// whose generated readers arrow-go keeps to itself.
// An offset that leads outside the message panics, and the Decoder turns that into an error.
type table struct {
	buf []byte
	at  int
}

func (t table) u32(at int) int { return int(binary.LittleEndian.Uint32(t.buf[at:])) }
func (t table) u16(at int) int { return int(binary.LittleEndian.Uint16(t.buf[at:])) }

func rootTable(buf []byte) table {
	t := table{buf: buf[:len(buf):len(buf)]}
	return t.follow(0)
}

func (t table) follow(at int) table { return table{t.buf, at + t.u32(at)} }

// slot returns where a field lies, or 0 if it is absent.
func (t table) slot(n int) int {
	vtable := t.at - int(int32(t.u32(t.at)))
	if entry := 4 + 2*n; entry < t.u16(vtable) && t.u16(vtable+entry) != 0 {
		return t.at + t.u16(vtable+entry)
	}
	return 0
}

func (t table) byteField(n int) byte {
	if at := t.slot(n); at != 0 {
		return t.buf[at]
	}
	return 0
}

func (t table) int64Field(n int) int64 {
	if at := t.slot(n); at != 0 {
		return int64(binary.LittleEndian.Uint64(t.buf[at:]))
	}
	return 0
}

func (t table) child(n int) (table, bool) {
	if at := t.slot(n); at != 0 {
		return t.follow(at), true
	}
	return table{}, false
}

// vector returns the bytes of a string, or of a vector whose items have this size.
func (t table) vector(n, size int) []byte {
	v, ok := t.child(n)
	if !ok {
		return nil
	}
	return t.buf[v.at+4:][:size*t.u32(v.at)]
}

func (t table) children(n int, visit func(table)) {
	v, _ := t.child(n)
	for i := range len(t.vector(n, 4)) / 4 {
		visit(t.follow(v.at + 4 + 4*i))
	}
}

// Field numbers and enum values of Arrow's format.
const (
	messageKind, messageHeader, messageMetadata    = 1, 2, 4
	schemaMessage, dictionaryMessage, batchMessage = 1, 2, 3

	schemaEndianness, schemaFields, schemaMetadata                                 = 0, 1, 2
	fieldName, fieldKind, fieldType, fieldDictionary, fieldChildren, fieldMetadata = 0, 2, 3, 4, 5, 6
	timestampKind, timestampZone                                                   = 10, 1

	batchRows, batchNodes, batchBuffers, batchCompression, batchVariadics = 0, 1, 2, 3, 4
	dictionaryID, dictionaryBatch, dictionaryIsDelta                      = 0, 1, 2
)
