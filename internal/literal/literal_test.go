package literal

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"milvusflight/internal/release"
)

func TestEachServerGetsTheEscapesThatItReads(t *testing.T) {
	const text = "𠮷田\u00a0😀\t\"\\\n"
	for version, want := range map[string]string{
		"v2.3.5":                  "\"𠮷田\u00a0😀\t" + `\"\\\n"`,
		"milvus_lite-3.2.2":       "\"𠮷田\u00a0😀\t" + `\"\\\n"`,
		"2.6.20":                  `"\U00020bb7` + "田\u00a0😀\t" + `\"\\\n"`,
		"master-20260807-954c4e7": `"\U00020bb7` + "田\u00a0😀\t" + `\"\\\n"`,
	} {
		if got := For(release.Parse(version)).String(text); got != want {
			t.Errorf("%s gets %s", version, got)
		}
	}
}

// Milvus ends by giving a string to strconv.Unquote.
func TestAnyTextIsReadBack(t *testing.T) {
	random, alphabet := rand.New(rand.NewPCG(1, 2)), []rune("aU0\\\"'\n\r\t\x00\u00a0\ufffd\uffff田𠮷😀")
	for range 2000 {
		var text strings.Builder
		for range random.IntN(8) {
			text.WriteRune(alphabet[random.IntN(len(alphabet))])
		}
		quoted := Style{escapesWideHan: random.IntN(2) == 0}.String(text.String())
		if got, err := strconv.Unquote(quoted); got != text.String() {
			t.Fatalf("%q comes back from %s as %q: %v", text.String(), quoted, got, err)
		}
	}
}

func TestAUsersExpression(t *testing.T) {
	for expression, want := range map[string]string{
		`a == "田"`:                         `a == "田"`,
		`a like '𠮷%' or b == "'𠮷"`:         `a like '\U00020bb7%' or b == "'\U00020bb7"`,
		`a not IN ["𠮷", "\"𠮷"]`:            `a not IN ["\U00020bb7", "\"\U00020bb7"]`,
		`array_contains_any(a, ["𠮷"])`:     `array_contains_any(a, ["\U00020bb7"])`,
		`doc["k"] == "𠮷" or a == r"𠮷"`:     `doc["k"] == "\U00020bb7" or a == r"𠮷"`,
		`doc["𠮷"] == 1`:                    "",
		`doc["a"]['𠮷'] == 1 and b == "ok"`: "",
	} {
		got, err := Style{escapesWideHan: true}.Expression(expression)
		if (err != nil) != (want == "") || err == nil && got != want {
			t.Errorf("%s gives %s: %v", expression, got, err)
		}
	}
}
