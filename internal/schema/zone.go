package schema

import (
	"strings"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
)

// Milvus shows a Timestamptz in its collection's time zone, and leaves out the seconds of the offset, which most zones
// had in the past. Such a text stands for another moment than the stored one.

// ZoneName returns the collection's time zone, or "" for UTC.
func (c *Collection) ZoneName() string {
	if name := c.Properties["timezone"]; name != "UTC" {
		return name
	}
	return ""
}

// Zone returns the rules of the collection's time zone, or nil if only Milvus has them.
func (c *Collection) Zone() *time.Location {
	zone, err := time.LoadLocation(c.ZoneName())
	if err != nil || zone == time.Local {
		return nil
	}
	return zone
}

// ExactText is RFC 3339 in the moment's own zone, or in UTC where that format cannot hold the offset or the year.
func ExactText(moment time.Time) string {
	if _, offset := moment.Zone(); offset%60 != 0 || moment.Year() > 9999 {
		moment = moment.UTC()
	}
	return moment.Format(time.RFC3339Nano)
}

// mendDefaultTimes gives each default of a Timestamptz field the text of the moment that is stored.
func (c *Collection) mendDefaultTimes() {
	for _, f := range c.Fields {
		shown := f.Default.GetStringData()
		if f.Type != Timestamptz || shown == "" {
			continue
		}
		if moment, ok := momentShownAs(shown, c.Zone()); ok {
			f.Default = &schemapb.ValueField{Data: &schemapb.ValueField_StringData{StringData: ExactText(moment)}}
		}
	}
}

// momentShownAs finds the moment for which Milvus writes this text in a zone.
func momentShownAs(shown string, zone *time.Location) (moment time.Time, ok bool) {
	parsable, yearsOff := shown, 0
	if rest, tooLong := strings.CutPrefix(shown, "10000-"); tooLong { // the end of 9999, seen from the east
		parsable, yearsOff = "9999-"+rest, 1
	}
	clock, err := time.Parse(time.RFC3339Nano, parsable)
	if err != nil || zone == nil {
		return moment, false
	}
	year, month, day := clock.Date()
	hour, minute, second := clock.Clock()
	moment = time.Date(year+yearsOff, month, day, hour, minute, second, clock.Nanosecond(), zone)
	return moment, moment.Format(time.RFC3339Nano) == shown
}
