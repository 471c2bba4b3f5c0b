package standin

import (
	"cmp"
	"time"
	_ "time/tzdata" // the machine may have none

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
)

// zone is the time zone of a request, or else of the collection (proxy/task_query.go, resolvedTimezoneStr).
func (c *Collection) zone(params []*commonpb.KeyValuePair) *time.Location {
	zone, err := time.LoadLocation(cmp.Or(valueOf(params, "timezone"), c.Properties["timezone"]))
	if err != nil {
		return time.FixedZone("one that only Milvus knows", 3600)
	}
	return zone
}

// showTimesIn is timestamptzUTC2IsoStr of proxy/util.go. Its format has no place for the seconds of an offset.
func showTimesIn(zone *time.Location, columns []*schemapb.FieldData) {
	for _, column := range columns {
		if column.GetType() != schemapb.DataType_Timestamptz {
			continue
		}
		texts := column.GetScalars().GetStringData().GetData()
		for i, text := range texts {
			if moment, err := time.Parse(time.RFC3339Nano, text); err == nil {
				texts[i] = moment.In(zone).Format(time.RFC3339Nano)
			}
		}
	}
}

// moment reads what follows "iso" (pkg/util/timestamptz/timestamptz.go, ParseTimeTz).
func (p *parser) moment() time.Time {
	text, _ := unquote(p.next())
	for _, layout := range []string{time.RFC3339Nano, "2006-01-02 15:04:05Z07", "2006-01-02T15:04:05", time.DateTime} {
		if moment, err := time.ParseInLocation(layout, text, p.zone); err == nil {
			return moment
		}
	}
	p.fail("invalid timestamp string: '%s'", text)
	return time.Time{}
}
