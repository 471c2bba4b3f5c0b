package segments

import (
	"context"
	"slices"

	"milvusflight/binlog"
	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/catalog"
)

// Pin is what a plan proved, in a form from which other columns can be planned without asking Milvus again.
type Pin struct {
	Segments   []binlog.Segment   `json:"segments"`
	Partitions catalog.Partitions `json:"partitions"`
	Snapshot   uint64             `json:"snapshot"`
	Expired    uint64             `json:"expired"`
}

// Pin names each segment's files too, so that a deltalog which comes later is left out.
func (p *Plan) Pin(scan *binlog.Scan) *Pin {
	pin := &Pin{
		Segments: slices.Clone(p.Segments), Partitions: p.Partitions, Snapshot: scan.Snapshot, Expired: scan.Expired,
	}
	for i, s := range pin.Segments {
		if s.Recorded == nil {
			pin.Segments[i].Recorded = p.listing.Logs(s.ID)
		}
	}
	return pin
}

// PlanPinned plans a read of the rows that an earlier plan saw.
func PlanPinned(ctx context.Context, pin *Pin, r Request) (*Plan, error) {
	r.Scan.Snapshot, r.Scan.Expired = pin.Snapshot, pin.Expired
	plan, err := r.planKnown(ctx, pin.Segments, pin.Partitions)
	if err == nil {
		plan.Reason = "storage holds the " + countOf(plan.Segments) + " that Milvus listed"
	}
	return plan, err
}

// planKnown plans those of the segments that are in the read's partitions.
func (r Request) planKnown(ctx context.Context, segments []binlog.Segment, all catalog.Partitions) (*Plan, error) {
	if all == nil && r.Scan.Uses(schema.PartitionNameColumn) {
		return nil, fault.Precondition.Errorf("this read was first planned without the ShowPartitions privilege, "+
			"which column %q takes: plan it again", schema.PartitionNameColumn.Name)
	}
	if all != nil || r.Read.Partitions != nil {
		wanted, err := all.Pick(r.Collection, r.Read.Partitions)
		if err != nil {
			return nil, err
		}
		unwanted := func(s binlog.Segment) bool { return !wanted[s.Partition] && s.Partition != binlog.AllPartitions }
		segments = slices.DeleteFunc(slices.Clone(segments), unwanted)
	}
	listing, err := r.Files.ListAround(ctx, r.Collection.ID, segments)
	if err != nil {
		return nil, err
	}
	return r.findFiles(ctx, &Plan{Segments: segments, Partitions: all, listing: listing})
}
