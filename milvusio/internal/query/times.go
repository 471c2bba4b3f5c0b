package query

import (
	"regexp"
	"strings"
	"time"

	"milvusflight/internal/fault"
	"milvusflight/internal/literal"
	"milvusflight/internal/schema"
)

// Every query asks for times in UTC, the one zone in which Milvus's text for them is exact. That also becomes the zone
// of a filter's times, as it always is in 2.6's count(*). So those are given their offsets first.

// stringPattern finds a string, with the keyword that makes it a time.
var stringPattern = regexp.MustCompile(`(\b(?:iso|ISO)\s*)?` + literal.Quoted)

// withOffsets returns a filter whose times mean in any zone what they meant in the collection's.
func withOffsets(filter string, coll *schema.Collection) (rewritten string, err error) {
	if coll.ZoneName() == "" {
		return filter, nil
	}
	zone := coll.Zone()
	rewritten = stringPattern.ReplaceAllStringFunc(filter, func(match string) string {
		parts := stringPattern.FindStringSubmatch(match)
		keyword, text := parts[1], parts[2][1:len(parts[2])-1]
		_, lacksOffset := parseClock(text, time.UTC)
		hasEscapes := strings.Contains(text, `\`)
		switch {
		case keyword == "" || !lacksOffset && !hasEscapes:
			return match
		case zone == nil || hasEscapes:
			err = fault.Unsupported.Errorf("the filter's time %.80s cannot be placed in the collection's time zone, "+
				"%q: give it an offset, such as Z or +08:00, and no escapes", parts[2], coll.ZoneName())
			return match
		}
		moment, _ := parseClock(text, zone)
		return keyword + `"` + schema.ExactText(moment) + `"`
	})
	return rewritten, err
}

// parseClock reads the forms that Milvus takes for a time with no offset.
func parseClock(text string, zone *time.Location) (time.Time, bool) {
	moment, err := time.ParseInLocation(time.DateTime, strings.Replace(text, "T", " ", 1), zone)
	return moment, err == nil
}
