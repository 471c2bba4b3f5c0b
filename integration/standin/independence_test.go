package standin_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"milvusflight/internal/check"
)

// The linter sees only direct imports.
func TestTheStandInCannotReachTheTableOfReleases(t *testing.T) {
	listed, err := exec.Command("go", "list", "-deps", "./...").Output()
	check.OK(t, err)
	packages := strings.Fields(string(listed))
	if !slices.Contains(packages, "milvusflight/integration/standin") {
		t.Fatalf("go list gave %s", listed)
	}
	if slices.Contains(packages, "milvusflight/internal/release") {
		t.Fatal("the stand-in depends on internal/release, and so could agree with its mistakes")
	}
}
