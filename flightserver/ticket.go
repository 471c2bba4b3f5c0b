package flightserver

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"sync"
	"time"

	"github.com/klauspost/compress/zstd"

	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/milvusio"
)

// A ticket carries a whole task, so that any replica can serve it. It names files and no caller: whoever brings it
// must have the privilege themselves. Widths are in bytes:
//
//	+-----------+-------------------------------+------------------------+--------------------------------+
//	| version 1 | expiry 8 (Unix s, big-endian) | the task as JSON, zstd | HMAC-SHA256 of all before it 32 |
//	+-----------+-------------------------------+------------------------+--------------------------------+
//
// A pin has the same form, with a first byte of its own, and travels as base64.
const (
	ticketVersion    = 1
	pinVersion       = 0x81
	ticketHeaderSize = 9
	maxTaskBytes     = 256 << 20
)

type ticketOffice struct {
	key []byte
	ttl time.Duration
}

func newTicketOffice(key string, ttl time.Duration) ticketOffice {
	return ticketOffice{key: []byte(cmp.Or(key, rand.Text())), ttl: ttl}
}

// The options are valid, so neither constructor fails.
var (
	ticketCompressor = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(
			nil,
			zstd.WithEncoderLevel(zstd.SpeedFastest),
			zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(1<<17),
		)
		return e
	})
	ticketDecompressor = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(maxTaskBytes))
		return d
	})
)

func (o ticketOffice) sign(content []byte) []byte {
	mac := hmac.New(sha256.New, o.key)
	mac.Write(content)
	return mac.Sum(nil)
}

func (o ticketOffice) issue(task milvusio.Task, now time.Time) ([]byte, error) {
	return o.seal(ticketVersion, task, now)
}

func (o ticketOffice) redeem(ticket []byte, now time.Time) (task milvusio.Task, err error) {
	if err = o.unseal("the ticket", ticketVersion, ticket, &task, now); err == nil && task.Collection == nil {
		err = ofAnotherRelease("the ticket")
	}
	return task, err
}

func (o ticketOffice) issuePin(pin *milvusio.Pin, now time.Time) (string, error) {
	sealed, err := o.seal(pinVersion, pin, now)
	return base64.StdEncoding.EncodeToString(sealed), err
}

func (o ticketOffice) redeemPin(text string, now time.Time) (*milvusio.Pin, error) {
	sealed, _ := base64.StdEncoding.DecodeString(text) // what is not base64 fails its signature
	pin := &milvusio.Pin{}
	return pin, o.unseal(`"pinned"`, pinVersion, sealed, pin, now)
}

func (o ticketOffice) seal(version byte, content any, now time.Time) ([]byte, error) {
	text, err := json.Marshal(content)
	if err != nil {
		return nil, err
	}
	sealed := binary.BigEndian.AppendUint64([]byte{version}, uint64(now.Add(o.ttl).Unix()))
	sealed = ticketCompressor().EncodeAll(text, sealed)
	return append(sealed, o.sign(sealed)...), nil
}

func (o ticketOffice) unseal(name string, version byte, sealed []byte, content any, now time.Time) error {
	end := len(sealed) - sha256.Size
	if end < ticketHeaderSize || !hmac.Equal(o.sign(sealed[:end]), sealed[end:]) {
		return fault.Invalid.Errorf("%s is not valid: it was altered, "+
			"or it comes from a server with another --ticket-key. Take it from GetFlightInfo", name)
	}
	if sealed[0] != version {
		return fault.Precondition.Errorf("%s has version %d, and this server takes version %d: "+
			"plan the read again", name, sealed[0], version)
	}
	if expiry := time.Unix(int64(binary.BigEndian.Uint64(sealed[1:])), 0); now.After(expiry) {
		return fault.Precondition.Errorf("%s expired at %s: plan the read again",
			name, expiry.UTC().Format(time.RFC3339))
	}
	text, err := ticketDecompressor().DecodeAll(sealed[ticketHeaderSize:end], nil)
	if err != nil || protocol.Unmarshal(text, content) != nil {
		return ofAnotherRelease(name)
	}
	return nil
}

func ofAnotherRelease(name string) error {
	return fault.Precondition.Errorf("%s comes from another release of the server: plan the read again", name)
}
