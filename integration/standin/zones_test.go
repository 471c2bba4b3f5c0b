package standin_test

import (
	"slices"
	"testing"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/internal/schema"
)

func micros(text string) int64 { return check.Must(time.Parse(time.RFC3339Nano, text)).UnixMicro() }

// writeTimes stores a row for each time, under its place as the key, in a collection with a time zone.
func (s *session) writeTimes(zone string, times ...string) []harness.Row {
	s.fields = append(plainFields(), &schema.Field{Name: "at", Type: schema.Timestamptz})
	rows := s.rows(0, len(times))
	for i, text := range times {
		rows[i]["id"], rows[i]["at"] = int64(i), micros(text)
	}
	s.write(createAndLoad, rows)
	s.docs.Alter(map[string]string{"timezone": zone})
	return rows
}

// Each of these zones once had an offset with seconds.
var oddZones = []string{"Asia/Shanghai", "America/New_York", "Africa/Monrovia", "Europe/London"}

func TestATimeIsTheSameInEveryZone(t *testing.T) {
	for _, zone := range oddZones {
		t.Run(zone, func(t *testing.T) {
			s := newSession(t, standin.Config{Release: "2.6.20"})
			rows := s.writeTimes(zone, "1800-01-01T00:00:00.000001Z", "1900-01-01T00:00:00Z", "1970-01-01T00:00:00Z",
				"2025-07-01T00:00:00Z")
			s.holds(rows)
			ends := s.rows(10, 12)
			ends[0]["at"], ends[1]["at"] = micros("0001-01-01T00:00:00Z"), micros("9999-12-31T23:59:59Z")
			s.holds(rows, s.write(client.WriteOptions{}, ends))
		})
	}
}

func TestADefaultTimeIsTheSameInEveryZone(t *testing.T) {
	for _, zone := range oddZones {
		t.Run(zone, func(t *testing.T) {
			s := newSession(t, standin.Config{Release: "2.6.20"})
			rows := s.writeTimes(zone, "2025-07-01T00:00:00Z")
			s.docs.Flush()
			for name, text := range map[string]string{
				"first": "0001-01-01T00:00:00Z", "old": "1900-01-01T00:00:00.5Z", "epoch": "1970-01-01T00:00:00Z",
				"last": "9999-12-31T23:59:59Z",
			} {
				moment := &schemapb.ValueField_TimestamptzData{TimestamptzData: micros(text)}
				s.held().AddField(&schemapb.FieldSchema{
					Name: name, DataType: schema.Timestamptz, Nullable: true,
					DefaultValue: &schemapb.ValueField{Data: moment},
				})
				rows[0][name] = micros(text)
			}
			got, _ := s.readBy(t, client.ReadOptions{Method: "storage"})
			harness.SameRows(t, got, rows, "id")
		})
	}
}

func TestAFiltersTimeIsInTheCollectionsZone(t *testing.T) {
	for _, release := range []string{"2.6.20", "3.0.0"} {
		s := newSession(t, standin.Config{Release: release})
		s.writeTimes("Asia/Shanghai", "2024-12-31T15:00:00Z", "2024-12-31T17:00:00Z", "2025-01-01T01:00:00Z")
		for filter, want := range map[string][]int64{
			`at < ISO '2025-01-01T00:00:00'`:                             {0},
			`iso"2025-01-01 00:00:00.5" < at`:                            {1, 2},
			`at < ISO '2025-01-01T00:00:00Z'`:                            {0, 1},
			`at < ISO '2025-01-01 00:00:00+08'`:                          {0},
			`id == 2 and text != "iso '2025-01-01 00:00:00'" or id == 1`: {1, 2},
		} {
			t.Run(release+" "+filter, func(t *testing.T) {
				got, _ := s.readBy(t, client.ReadOptions{Filter: filter})
				harness.SameRows(t, harness.Only(got, "id"), s.docs.Query(filter, "id"), "id")
				if !slices.Equal(keysOf(got), want) {
					t.Errorf("it gives the keys %v, want %v", keysOf(got), want)
				}
			})
		}
	}
}

func TestAZoneThatOnlyMilvusKnowsNeedsOffsets(t *testing.T) {
	for _, zone := range []string{"Local", "Mars/Olympus"} {
		s := newSession(t, standin.Config{Release: "3.0.0"})
		rows := s.writeTimes(zone, "2024-12-31T15:00:00Z", "2025-01-02T00:00:00Z")
		o := client.ReadOptions{Database: s.docs.Database, Filter: `at < ISO '2025-01-01T00:00:00'`}
		_, err := harness.TryRows(s.Client, s.docs.Name, o)
		harness.Refused(t, err, codes.Unimplemented, zone, "give it an offset")
		o.Filter = `at < ISO '2025-01-01T00:00:00+01:00'`
		harness.SameRows(t, s.Rows(s.docs.Name, o), rows[:1], "id")
	}
}
