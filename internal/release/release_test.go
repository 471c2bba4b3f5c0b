package release

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const cloud26 = "Zilliz Cloud Vector Database(Compatible with Milvus 2.6)"

func TestWhatAVersionTells(t *testing.T) {
	for _, c := range []struct {
		version   string
		behaviour *Behaviour
		told      answer
		has       bool
	}{
		{"v2.5.12", HidesExpiredRows, no, false},
		{"2.5.13", HidesExpiredRows, yes, true},
		{"hotfix-2.5.13-20260401-fb6124f", HidesExpiredRows, yes, true},
		{"v2.10.0", HidesExpiredRows, yes, true},
		{"2.5-20250601-0490344", HidesExpiredRows, untold, false},
		{"v2.4-20240412-9613d36", HidesExpiredRows, no, false},
		{cloud26, HidesExpiredRows, yes, true},
		{cloud26, KeepsGivenKeys, untold, false},
		{cloud26, UnmarkedL0, no, false},
		{"v2.3.5-lite", UnmarkedL0, no, false},
		{"v2.4.0-rc.1", UnmarkedL0, yes, true},
		{"v2.4.6", UnmarkedL0, yes, true},
		{"v2.4.7", UnmarkedL0, no, false},
		{"unknown-20260608-7ea6e3526", UnmarkedL0, untold, true},
		{"master-20260807-954c4e7", MissingPathIsFalse, untold, false},
		{"07ab9c6", Nulls, untold, true},
		{"", Nulls, untold, true},
		{"v2.3.22", DeletesLeftBehind, yes, true},
		{"07ab9c6", DeletesLeftBehind, untold, true},
		{"v2.5.17", Geometry, no, false},
		{"v2.5.18", Geometry, yes, true},
		{"v2.6.2", Geometry, no, false},
		{"2.5-20250601-0490344", Geometry, untold, true},
		{OldLite, Nulls, no, false},
		{OldLite, MisreadsEscapes, yes, true},
		{"milvus_lite-3.2.2", RefusesNaN, no, false},
		{"milvus_lite-3.2.2", Int8Vectors, untold, true},
		{"milvus_lite-3.2.2", UpsertMerges, yes, true},
		{"3.2.2", UpsertMerges, no, false},
	} {
		r := Parse(c.version)
		got := [3]bool{r.Has(c.behaviour), r.Tells(c.behaviour), r.SurelyHas(c.behaviour)}
		if want := [3]bool{c.has, c.told != untold, c.told == yes}; got != want {
			t.Errorf("%q, of the row for %s: has, tells and surely has are %v", c.version, c.behaviour.source, got)
		}
	}
}

func TestALineTellsOnlyWhatAllItsPatchesShare(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		b := table[random.IntN(len(table))]
		line := fmt.Sprintf("%d.%d", 2+random.IntN(2), random.IntN(8))
		patch := Parse(fmt.Sprintf("v%s.%d", line, random.IntN(30)))
		if !patch.Tells(b) {
			t.Fatalf("%s does not tell of %q", patch, b.in)
		}
		if whole := Parse(line); whole.Tells(b) && whole.Has(b) != patch.Has(b) {
			t.Fatalf("%s and %s differ on %q", whole, patch, b.in)
		}
	}
}

var sourceForm = regexp.MustCompile(`^(\d\.\d) (\S+) (.+)$`)

func TestEveryRowIsFilledIn(t *testing.T) {
	for _, b := range table {
		sourced := sourceForm.MatchString(b.source) || b.in == "none" && strings.HasPrefix(b.source, "seen on ")
		if !sourced || b.unknown.why == "" {
			t.Errorf("the row %+v lacks its source, or its reading of an unknown release", *b)
		}
	}
}

// checkouts has the release of each folder of source.
var checkouts = map[string]string{"2.3": "2.3.4", "2.4": "2.4.23", "2.5": "2.5.27", "2.6": "2.6.20", "3.0": "3.0.0"}

// Text that is also on a row's other side is a backport that the row lacks, or does not show the row.
func TestSourcesAreWhereTheRowsSay(t *testing.T) {
	root := os.Getenv("MILVUS_FLIGHT_MILVUS_SOURCE")
	if root == "" {
		t.Skip("MILVUS_FLIGHT_MILVUS_SOURCE names no folder with Milvus's source, as 2.3/, 2.4/ and so on")
	}
	for _, b := range table {
		match := sourceForm.FindStringSubmatch(b.source)
		if match == nil {
			continue
		}
		cited, path, text := match[1], match[2], match[3]
		holdsText := func(line string) bool {
			code, err := os.ReadFile(filepath.Join(root, line, path))
			if err != nil && !os.IsNotExist(err) {
				t.Fatal(err)
			}
			return strings.Contains(string(code), text)
		}
		if !holdsText(cited) {
			t.Errorf("%s is not there", b.source)
		}
		for line, version := range checkouts {
			onOtherSide := Parse(version).Has(b) != Parse(checkouts[cited]).Has(b)
			if onOtherSide && holdsText(line) {
				t.Errorf("%s is in %s too, so it does not show %q", b.source, version, b.in)
			}
		}
	}
}
