package binlog

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
)

const (
	envelopeMagic         = "\xbc\xfa\xff\x00"
	parquetMagic          = "PAR1"
	encryptedParquetMagic = "PARE"
	avroMagic             = "Obj\x01"

	eventHeaderSize = 17
	descriptorSize  = 60
	dataHeaderSize  = eventHeaderSize + 16
	extrasStart     = len(envelopeMagic) + eventHeaderSize + descriptorSize + 4
	maxExtrasSize   = 1 << 20
	maxEvents       = 1 << 12

	descriptorEvent, insertEvent, deleteEvent = 0, 1, 2
)

// Header is the descriptor of a storage v1 file.
type Header struct {
	Collection     int64          `json:"collection_id"`
	Partition      int64          `json:"partition_id"`
	Segment        int64          `json:"segment_id"`
	Field          int64          `json:"field_id"`
	FirstTimestamp uint64         `json:"first_timestamp"`
	LastTimestamp  uint64         `json:"last_timestamp"`
	Type           schema.Type    `json:"-"`
	Extras         map[string]any `json:"extras"`
	Deletes        bool           `json:"deletes"`
}

// span is a range of a file's bytes.
type span struct{ offset, length int64 }

func (s span) end() int64 { return s.offset + s.length }

// readEnvelope finds the Parquet files inside a file of the given size. The header is nil for plain Parquet.
func readEnvelope(r io.ReaderAt, size int64) (*Header, []span, error) {
	read := func(offset int64, length int) ([]byte, error) {
		if offset+int64(length) > size {
			return nil, io.ErrUnexpectedEOF
		}
		b := make([]byte, length)
		_, err := io.ReadFull(io.NewSectionReader(r, offset, int64(length)), b)
		return b, err
	}
	magic, err := read(0, len(envelopeMagic))
	if err != nil {
		return nil, nil, err
	}
	switch string(magic) {
	case envelopeMagic:
	case parquetMagic:
		return nil, []span{{0, size}}, nil
	case encryptedParquetMagic:
		return nil, nil, errEncrypted
	case avroMagic, "VLIM":
		return nil, nil, fault.Unsupported.Errorf("it is a manifest of storage v3, which is not supported")
	default:
		return nil, nil, fmt.Errorf("it starts with %q, which is neither a binlog nor Parquet", magic)
	}

	header, offset, err := readDescriptor(read)
	if err != nil {
		return nil, nil, err
	}
	var payloads []span
	for len(payloads) == 0 || offset < size {
		event, err := read(offset, dataHeaderSize)
		if err != nil {
			return nil, nil, err
		}
		kind, length := event[8], int64(int32(binary.LittleEndian.Uint32(event[9:])))
		switch {
		case kind != insertEvent && kind != deleteEvent:
			return nil, nil, fault.Unsupported.Errorf(
				"the event at byte %d has type %d, and so holds neither rows nor deletes", offset, kind)
		case length <= dataHeaderSize || len(payloads) == maxEvents:
			return nil, nil, fmt.Errorf("the event at byte %d claims %d bytes", offset, length)
		case offset+length > size:
			return nil, nil, fmt.Errorf("the event at byte %d needs %d bytes: %w", offset, length, io.ErrUnexpectedEOF)
		}
		header.Deletes = kind == deleteEvent
		payloads = append(payloads, span{offset + dataHeaderSize, length - dataHeaderSize})
		offset += length
	}
	return header, payloads, nil
}

var errEncrypted = fault.Unsupported.Errorf("it is encrypted, and only Milvus has the key")

func readDescriptor(read func(offset int64, length int) ([]byte, error)) (h *Header, end int64, err error) {
	fixed, err := read(0, extrasStart)
	if err != nil {
		return nil, 0, err
	}
	event := fixed[len(envelopeMagic):]
	d, le := event[eventHeaderSize:], binary.LittleEndian
	extrasSize := le.Uint32(d[descriptorSize:])
	if event[8] != descriptorEvent || extrasSize > maxExtrasSize {
		return nil, 0, errors.New("its first event is not a descriptor")
	}
	h = &Header{
		Collection: int64(le.Uint64(d)), Partition: int64(le.Uint64(d[8:])),
		Segment: int64(le.Uint64(d[16:])), Field: int64(le.Uint64(d[24:])),
		FirstTimestamp: le.Uint64(d[32:]), LastTimestamp: le.Uint64(d[40:]), Type: schema.Type(le.Uint32(d[48:])),
	}
	extras, err := read(int64(extrasStart), int(extrasSize))
	if err != nil {
		return nil, 0, err
	}
	if err := json.Unmarshal(extras, &h.Extras); err != nil {
		return nil, 0, fmt.Errorf("the extras at byte %d are not JSON: %w", extrasStart, err)
	}
	if key, ok := h.Extras["edek"]; ok && key != "" {
		return nil, 0, errEncrypted
	}
	return h, int64(extrasStart) + int64(extrasSize), nil
}
