package flightserver

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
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
const (
	ticketVersion    = 1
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
	text, err := json.Marshal(task)
	if err != nil {
		return nil, err
	}
	ticket := binary.BigEndian.AppendUint64([]byte{ticketVersion}, uint64(now.Add(o.ttl).Unix()))
	ticket = ticketCompressor().EncodeAll(text, ticket)
	return append(ticket, o.sign(ticket)...), nil
}

func (o ticketOffice) redeem(ticket []byte, now time.Time) (task milvusio.Task, err error) {
	end := len(ticket) - sha256.Size
	if end < ticketHeaderSize || !hmac.Equal(o.sign(ticket[:end]), ticket[end:]) {
		return task, fault.Invalid.Errorf("the ticket is not valid: it was altered, " +
			"or it comes from a server with another --ticket-key. Tickets come from GetFlightInfo")
	}
	if ticket[0] != ticketVersion {
		return task, fault.Precondition.Errorf("the ticket has version %d, and this server takes version %d: "+
			"plan the read again", ticket[0], ticketVersion)
	}
	if expiry := time.Unix(int64(binary.BigEndian.Uint64(ticket[1:])), 0); now.After(expiry) {
		return task, fault.Precondition.Errorf("the ticket expired at %s: plan the read again",
			expiry.UTC().Format(time.RFC3339))
	}
	text, err := ticketDecompressor().DecodeAll(ticket[ticketHeaderSize:end], nil)
	if err == nil {
		err = protocol.Unmarshal(text, &task)
	}
	if err != nil || task.Collection == nil {
		return task, fault.Precondition.Errorf(
			"the ticket comes from another release of the server: plan the read again",
		)
	}
	return task, nil
}
