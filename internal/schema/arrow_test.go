package schema_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"milvusflight/internal/script"
)

func TestArrowTypes(t *testing.T) {
	script.Run(t, "testdata/arrow_types", script.Commands{"read": readAs})
}

// readAs takes a field, and on further lines the members of a struct array. It prints the type that a read gives.
func readAs(t *testing.T, d *datadriven.TestData) string {
	lines := strings.Split(d.Input, "\n")
	field := script.Field(t, lines[0])
	for _, member := range lines[1:] {
		field.Fields = append(field.Fields, script.Field(t, member))
	}
	if err := field.Supported(); err != nil {
		return script.Refusal(err)
	}
	plain, raw := fmt.Sprint(field.ArrowType(false)), fmt.Sprint(field.ArrowType(true))
	if raw == plain {
		return plain
	}
	return plain + "\nraw: " + raw
}
