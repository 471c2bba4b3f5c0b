package binlog

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/klauspost/compress/zstd"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
)

// The quick parser may decline a record, but must not read one differently from the plain parser.
func FuzzDeletion(f *testing.F) {
	for _, record := range []string{
		`{"pk":-9223372036854775808,"ts":18446744073709551615,"pkType":5}`,
		`{"pk":"a","ts":1,"pkType":21}`,
		`{"pk":"","ts":1,"pkType":21}`,
		`{"pk":"a\",\"ts\":2","ts":1,"pkType":21}`,
		`{"pk":"\u003c","ts":1,"pkType":21}`,
		`{"ts":1,"pkType":5,"pk":2}`,
		`7,8`,
		`{"pk":1.5,"ts":1,"pkType":5}`, ``,
	} {
		f.Add([]byte(record))
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		quick, ok := parsePlainDeletion(record)
		plain, err := parseAnyDeletion(record)
		wellFormed := json.Valid(record) && bytes.Equal(bytes.ToValidUTF8(record, nil), record)
		if ok && wellFormed && (err != nil || !reflect.DeepEqual(quick, plain)) {
			t.Fatalf("%q is both %v and %v (%v)", record, quick, plain, err)
		}
		again, againErr := parseDeletion(plain.appendJSON(nil))
		if err == nil && (againErr != nil || !reflect.DeepEqual(again, plain)) {
			t.Fatalf("%q comes back as %v (%v)", record, again, againErr)
		}
	})
}

func readerOf(frame []byte) *io.LimitedReader {
	return &io.LimitedReader{R: bytes.NewReader(frame), N: int64(len(frame))}
}

// The shortcut may decline a frame, but must take nothing that zstd would decode differently.
func FuzzRawFrame(f *testing.F) {
	noise := make([]byte, 300_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for i, size := range []int{1, 255, 300, 5000, 70_000, len(noise)} {
		encoder, err := zstd.NewWriter(nil, zstd.WithEncoderCRC(i != 2), zstd.WithSingleSegment(i%2 == 0))
		check.OK(f, err)
		frame := encoder.EncodeAll(noise[:size], nil)
		if ok, err := readRawFrame(readerOf(frame), make([]byte, size)); !ok {
			f.Fatalf("%d bytes of noise were declined: %v", size, err)
		}
		changed := bytes.Clone(frame)
		changed[len(frame)/2]++
		twice := append(bytes.Clone(frame), frame...)
		zeros := encoder.EncodeAll(make([]byte, size), nil)
		for _, seed := range [][]byte{frame, changed, frame[:len(frame)-1], twice, zeros} {
			f.Add(seed, uint32(size))
			f.Add(seed, uint32(size+1))
		}
	}
	f.Fuzz(func(t *testing.T, frame []byte, size uint32) {
		got := make([]byte, size%(1<<20))
		if ok, err := readRawFrame(readerOf(frame), got); !ok || err != nil {
			return
		}
		decoder, _ := zstdDecoder()
		// The page's header gives the size, so the frame's own sizes may be at fault to no effect.
		want, err := decoder.DecodeAll(frame, make([]byte, 0, len(got)))
		if errors.Is(err, zstd.ErrCRCMismatch) || err == nil && !bytes.Equal(got, want) {
			t.Fatalf("took a frame for which zstd gives other bytes: %v", err)
		}
	})
}

func FuzzBackupCatalogue(f *testing.F) {
	const start = `{"collection_backups":[{"collection_name":"c",` +
		`"schema":{"fields":[{"fieldID":100,"name":"id","data_type":5,"is_primary_key":true}`
	for _, text := range []string{
		start + `]},"partition_backups":[{"segment_backups":[{"binlogs":[{"binlogs":[{"log_path":"a/1"}]}]}]}],` +
			`"l0_segments":[{}]}]}`,
		start + `,{},null],"functions":[null]}}]}`,
		start + `],"struct_array_fields":[{"fields":[{"name":"a"}]}]},"properties":[null]}]}`,
		start + `,{"name":"d","default_value":{"Data":{"IntData":1}},"default_value_base64":"EAE="}]}}]}`,
		`{"format":"snapshot"}`, `[]`, ``,
	} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		backup, err := parseBackup(text, "default", "c")
		if fault.Is(err, fault.Internal) || err == nil && backup.Collection.Key() == nil {
			t.Fatalf("%q gives %v: %v", text, backup, err)
		}
	})
}
