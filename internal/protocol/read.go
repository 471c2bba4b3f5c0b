package protocol

import (
	"errors"
	"strings"

	"milvusflight/internal/fault"
)

// Read paths, and the consistency levels of a storage read.
const (
	MethodAuto    = "auto"
	MethodStorage = "storage"
	MethodQuery   = "query"

	Strong  = "strong"
	Flushed = "flushed"
)

// Read is the command of GetFlightInfo and GetSchema.
type Read struct {
	Target
	Columns     []string   `json:"columns,omitzero"` // nil is all, empty is none
	Partitions  []string   `json:"partitions,omitempty"`
	Filter      string     `json:"filter,omitempty"`
	Where       *Predicate `json:"where,omitempty"`
	Limit       *int64     `json:"limit,omitempty"`
	Method      string     `json:"method,omitempty"`
	Consistency string     `json:"consistency,omitempty"`
	Backup      string     `json:"backup,omitempty"`
	RawVectors  bool       `json:"raw_vectors,omitempty"`
	Compression string     `json:"compression,omitempty"`
	Pin         bool       `json:"pin,omitempty"`
	Pinned      string     `json:"pinned,omitempty"` // of an earlier plan
	AsStored    bool       `json:"-"`                // for the server's own reads: declared types are not restored
}

// Normalize implements Message.
func (r *Read) Normalize() error {
	r.Filter = strings.TrimSpace(r.Filter)
	if r.Limit != nil && *r.Limit < 0 {
		return fault.Invalid.Errorf(`"limit" cannot be %d`, *r.Limit)
	}
	if r.Backup != "" && r.Method == MethodQuery {
		return fault.Invalid.Errorf(`a backup is read from its files, so "method" cannot be "query"`)
	}
	if r.Partitions != nil && len(r.Partitions) == 0 {
		return fault.Invalid.Errorf(`"partitions" is empty: name some, or leave it out to read all`)
	}
	return errors.Join(
		r.Target.Normalize(),
		oneOf("method", &r.Method, MethodAuto, MethodStorage, MethodQuery),
		oneOf("consistency", &r.Consistency, Strong, Flushed),
		oneOf("compression", &r.Compression, "none", "lz4", "zstd"),
	)
}

// Predicate is a condition with SQL's meaning. A value is a bool, a string or a json.Number.
type Predicate struct {
	Op     string       `json:"op"`
	Args   []*Predicate `json:"args,omitempty"`
	Column string       `json:"column,omitempty"`
	Values []any        `json:"values,omitempty"`
}

// Report is the app_metadata of a FlightInfo.
type Report struct {
	Method         string `json:"method"`
	Reason         string `json:"reason"`
	Fallback       bool   `json:"fallback"`
	EstimatedRows  int64  `json:"estimated_rows"`
	EstimatedBytes int64  `json:"estimated_bytes"`
}

// Planned is the app_metadata of a FlightInfo.
type Planned struct {
	Report
	Warnings []string `json:"warnings,omitempty"`
	Pinned   string   `json:"pinned,omitempty"`
}

// SocketStatus follows the rows on a local socket.
type SocketStatus struct {
	Code    int    `json:"code"` // gRPC's
	Message string `json:"message,omitempty"`
}

// Decode is the command of DoExchange.
type Decode struct {
	Name       string `json:"name,omitempty"`
	RawVectors bool   `json:"raw_vectors,omitempty"`
}

// Normalize implements Message.
func (d *Decode) Normalize() error {
	if d.Name == "" {
		d.Name = "the file sent"
	}
	return nil
}
