package filter

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

func TestPatternsMatchAsRegularExpressionsDo(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	textOf := func(parts ...string) (s string) {
		for range random.IntN(7) {
			s += parts[random.IntN(len(parts))]
		}
		return s
	}
	bytesAsCharacters := strings.NewReplacer("é", "12", "日", "345")
	for range 5000 {
		written, s := textOf("a", "é", "日", "%", "%", "_", "_"), textOf("a", "a", "é", "日", "_", "%", "\n")
		for meaning, stands := range map[underscore]string{itself: "_", oneByte: ".", oneCharacter: "."} {
			expression, subject := strings.NewReplacer("%", ".*", "_", stands).Replace(written), s
			if meaning == oneByte {
				expression, subject = bytesAsCharacters.Replace(expression), bytesAsCharacters.Replace(s)
			}
			want := regexp.MustCompile("(?s)^" + expression + "$").MatchString(subject)
			if got := (pattern{written, meaning}).matches(s); got != want {
				t.Fatalf("%q like %q is %t, with the meaning %d of an underscore", s, written, got, meaning)
			}
		}
	}
}
