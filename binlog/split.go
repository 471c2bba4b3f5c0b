package binlog

const (
	wantedParts  = 8
	fewestParts  = 2
	minPartBytes = 4 << 20
	maxPartBytes = 256 << 20

	// What a batch and a row cost beyond their bytes, in bytes.
	batchCost, rowCost = 32 << 10, 16
	pageRows           = 1024 // of a vector page
)

func (b *BatchRange) cost() int64 { return b.weight + batchCost + rowCost*b.Rows }

// Whole returns the layout as one part.
func (l *Layout) Whole() Part { return l.part(l.all.Pieces) }

// Split cuts the layout into parts of about equal work: at least one, and several unless it is small.
// The cuts are the same for any columns and filter, since Spark's rand and sample number the rows of each part.
func (l *Layout) Split() []Part {
	var total int64
	for i := range l.all.Pieces {
		total += l.all.Pieces[i].cost()
	}
	target := min(max(total/wantedParts, minPartBytes), maxPartBytes)
	var parts []Part
	var open []BatchRange
	var filled int64
	for _, batch := range l.all.Pieces {
		// A range must find its first page with a request for each one before it,
		// so a batch is cut only if it has to be.
		cost, ranges := batch.cost(), int64(1)
		if cost > min(max(2*target, total/fewestParts), 2*maxPartBytes) {
			ranges = (cost + target - 1) / target
		}
		step := (batch.Rows + ranges - 1) / ranges
		if step > pageRows {
			step = (step + pageRows - 1) / pageRows * pageRows
		}
		for from := int64(0); from < batch.Rows; from += step {
			if filled > 0 && filled+cost/ranges/2 > target {
				parts, open, filled = append(parts, l.part(open)), nil, 0
			}
			batch.From, batch.To = from, min(from+step, batch.Rows)
			open, filled = append(open, batch), filled+cost/ranges
		}
	}
	return append(parts, l.part(open))
}

// part gives batch ranges the deltalogs that can reach them.
func (l *Layout) part(ranges []BatchRange) Part {
	p := newPart(ranges)
	for _, batch := range ranges {
		if deltas := l.all.SegmentDeletes[batch.Segment]; len(deltas) > 0 {
			p.SegmentDeletes[batch.Segment] = deltas
		}
		for _, partition := range []int64{batch.Partition, AllPartitions} {
			if deltas := l.all.PartitionDeletes[partition]; len(deltas) > 0 {
				p.PartitionDeletes[partition] = deltas
			}
		}
	}
	return p
}
