package write

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"milvusflight/internal/convert"
	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
)

// byPartition has rows of a batch, in order. The partition "" is Milvus's choice.
type byPartition map[string][]int

// sendTo gives a sink the rows of each partition.
func (rows byPartition) sendTo(send func(*convert.Batch, string) error, b *convert.Batch) error {
	for _, name := range slices.Sorted(maps.Keys(rows)) {
		if len(rows) == 1 && len(rows[name]) == b.Rows() {
			return send(b, name)
		}
		part := b.Choose(rows[name])
		err := send(part, name)
		if part.Reset(); err != nil {
			return err
		}
	}
	return nil
}

// dispatcher sends each row of a stream to its partition, which it makes once there are rows that fit.
type dispatcher struct {
	*step
	ctx        context.Context
	to         route
	sink       sink
	onlyChecks bool
	mover      *mover          // for an upsert that must look where its keys are
	present    map[string]bool // of each partition that rows have named
	unsent     int64           // rows that count as written, and needed no request
	started    bool
}

// openDispatcher returns a dispatcher, which the caller finishes.
func (st *step) openDispatcher(ctx context.Context, to route) (*dispatcher, batchLimit) {
	out, limit := st.openSink(ctx, to)
	d := &dispatcher{step: st, ctx: ctx, to: to, sink: out, present: map[string]bool{}}
	_, d.onlyChecks = out.(*checkedOnly)
	return d, limit
}

// send keeps nothing of its batch, and may thin it out.
func (d *dispatcher) send(b *convert.Batch) (err error) {
	if d.onlyChecks {
		return d.sink.Send(b, "")
	}
	if !d.started {
		d.started = true
		if err := d.start(); err != nil {
			return err
		}
	}
	if d.mover != nil {
		return d.mover.upsert(b, d.write)
	}
	home := d.homeIn(d.to.collection)
	if !d.to.plan.Routes() && home == d.cmd.Partition { // prepare has seen to that partition
		if d.present[home] = true; d.stages() {
			home = "" // the commit knows it, so the rows need not wait on disk
		}
		return d.sink.Send(b, home)
	}
	rows := byPartition{}
	for row := range b.Rows() {
		name := cmp.Or(b.Partition(row), home)
		rows[name] = append(rows[name], row)
	}
	return d.write(b, rows)
}

func (d *dispatcher) start() (err error) {
	if d.owesPartition && !d.stages() {
		if err := d.ensurePartition(d.ctx, d.to.collection); err != nil {
			return err
		}
	}
	if upserts, ok := d.sink.(requests); ok {
		d.mover, err = d.openMover(d.ctx, d.to, upserts.Sender)
	}
	return err
}

// write sends some of a batch's rows. The others count as written too.
func (d *dispatcher) write(b *convert.Batch, rows byPartition) error {
	if err := d.meet(rows); err != nil {
		return err
	}
	unsent := b.Rows()
	for name, chosen := range rows {
		if d.present[name] {
			unsent -= len(chosen)
		} else {
			delete(rows, name)
		}
	}
	err := rows.sendTo(d.sink.Send, b)
	if err == nil {
		d.unsent += int64(unsent)
	}
	return err
}

// meet sees to the partitions that are named for the first time.
func (d *dispatcher) meet(rows byPartition) error {
	var names []string
	for _, name := range slices.Sorted(maps.Keys(rows)) {
		if _, met := d.present[name]; met {
			continue
		}
		if d.present[name] = true; name != "" {
			names = append(names, name)
		}
	}
	switch {
	case names == nil, d.stages(): // the commit makes those of an import
		return nil
	case d.cmd.Mode != protocol.ModeDelete:
		return d.Maker.createPartitions(d.ctx, d.to.collection, names)
	}
	all, err := d.config.Catalog.Partitions(d.ctx, d.to.collection)
	if fault.Is(err, fault.Denied) { // the delete itself will tell
		return nil
	}
	for _, name := range names {
		if d.present[name] = all.Has(name); err == nil && !all.Has(name) {
			d.warn(fmt.Sprintf("column %q names partitions that collection %q does not have: nothing is deleted for "+
				"those rows", schema.PartitionNameColumn.Name, d.cmd.Collection))
		}
	}
	return err
}

func (d *dispatcher) finish(cause error) (result protocol.Result, inDoubt int64, err error) {
	result, inDoubt, err = d.sink.finish(cause)
	if d.mover != nil {
		d.mover.finish()
	}
	if err == nil {
		result.Rows += d.unsent
	}
	checksWritten := d.cmd.OverwriteOnly != nil && d.cmd.OverwriteOnly.WrittenPartitions
	commandTells := !d.to.plan.Routes() && d.mover == nil && d.cmd.OverwriteOnly == nil
	loadsWritten := d.creates() && d.cmd.Create.Load && !commandTells
	if checksWritten || loadsWritten {
		for _, name := range slices.Sorted(maps.Keys(d.present)) {
			result.Partitions = append(result.Partitions, cmp.Or(name, defaultPartition))
		}
	}
	return result, inDoubt, err
}
