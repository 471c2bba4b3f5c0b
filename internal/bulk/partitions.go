package bulk

import (
	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// A file is imported into one partition. Rows may come in any order, so they are sorted on disk before files are made.

const (
	heldFiles     = 8       // the most that waits, in files' worth
	heldRecords   = 1 << 20 // bounds the memory that says where they lie
	rowGroupBytes = 4 << 20
	groupRecords  = 1024
)

func (s *Stager) hold(rec arrow.Record, partition string) error {
	if err := s.held.Add(partition, rec); err != nil {
		return spoolError(err)
	}
	if records, bytes := s.held.Size(); records < heldRecords && bytes < heldFiles*s.fileBytes {
		return s.ctx.Err()
	}
	return s.stageHeld()
}

// stageHeld ends the file that grows, and makes files of all that waits.
func (s *Stager) stageHeld() error {
	defer s.held.Discard()
	defer func() { s.partition = "" }()
	if err := s.upload(); err != nil {
		return err
	}
	for _, s.partition = range s.held.Labels() {
		if err := s.stagePartition(); err != nil {
			return err
		}
	}
	return nil
}

// stagePartition joins small records, since each row group costs memory until its file ends.
func (s *Stager) stagePartition() error {
	var group []arrow.Record
	var size int64
	stageGroup := func() error {
		if len(group) == 0 {
			return nil
		}
		rec, err := joined(group)
		if group, size = nil, 0; err != nil {
			return err
		}
		return s.stage(rec)
	}
	err := s.held.Each(s.partition, func(rec arrow.Record, bytes int64) error {
		if group, size = append(group, rec), size+bytes; size < rowGroupBytes && len(group) < groupRecords {
			return nil
		}
		return stageGroup()
	})
	if err == nil {
		err = stageGroup()
	}
	if err != nil {
		return err
	}
	return s.upload()
}

// joined leaves its record to the garbage collector.
func joined(records []arrow.Record) (_ arrow.Record, err error) {
	columns := make([]arrow.Array, records[0].NumCols())
	for c := range columns {
		parts := make([]arrow.Array, len(records))
		for i, rec := range records {
			parts[i] = rec.Column(c)
		}
		if columns[c], err = array.Concatenate(parts, memory.DefaultAllocator); err != nil {
			return nil, err
		}
	}
	return array.NewRecord(records[0].Schema(), columns, -1), nil
}
