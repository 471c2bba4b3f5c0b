package datafile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// maxRowBytes is what Milvus takes in a request. It also stops a row that lacks its closing brace.
const maxRowBytes = 64 << 20

const byteOrderMark = "\ufeff"

// lineError is a fault in a text file.
type lineError struct {
	line int
	error
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.error) }

func atLine(line int, format string, args ...any) error {
	return &lineError{line, fmt.Errorf(format, args...)}
}

// wideEncodings are told by a byte-order mark, or else by the zero bytes of a first character that is ASCII.
var wideEncodings = []struct {
	mark, zeros string
	encoding.Encoding
}{
	{"\xff\xfe\x00\x00", "x000", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", "000x", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", "x0", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", "0x", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

func asUTF8(in io.Reader) *bufio.Reader {
	raw := bufio.NewReaderSize(in, 256<<10)
	head, _ := raw.Peek(4) // a failure comes again on the first read
	zeros := ""
	for _, c := range head {
		zeros += map[bool]string{true: "0", false: "x"}[c == 0]
	}
	for _, wide := range wideEncodings {
		if bytes.HasPrefix(head, []byte(wide.mark)) || strings.HasPrefix(zeros, wide.zeros) {
			return bufio.NewReaderSize(wide.NewDecoder().Reader(raw), 256<<10)
		}
	}
	return raw
}

// splitter cuts JSON text into rows.
type splitter struct {
	in    *bufio.Reader
	line  int
	row   []byte
	visit func(row gjson.Result, line int) error
}

// eachRow visits the objects of a file: those at its top, those in a list, and those in a list under "rows".
// visit's error is given the row's line, unless it is errStop.
func eachRow(in io.Reader, visit func(row gjson.Result, line int) error) error {
	s := &splitter{in: asUTF8(in), line: 1, visit: visit}
	for {
		c, err := s.peek()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
		case c == '[':
			err = s.list()
		case s.skipRowsKey():
			if err = s.list(); err == nil {
				_, err = s.expect("}", `"}" after the list of "rows"`)
			}
		default:
			err = s.object()
		}
		if err != nil {
			return err
		}
	}
}

// peek skips white space, and the byte-order marks of files that were joined.
func (s *splitter) peek() (byte, error) {
	for {
		ahead, err := s.in.Peek(len(byteOrderMark))
		switch {
		case len(ahead) == 0:
			return 0, err
		case string(ahead) == byteOrderMark:
			s.skip(len(ahead))
		case strings.IndexByte(" \t\r\n", ahead[0]) >= 0:
			if ahead[0] == '\r' && !bytes.HasPrefix(ahead, []byte("\r\n")) {
				s.line++
			}
			s.skip(1)
		default:
			return ahead[0], nil
		}
	}
}

// skip passes bytes that have been peeked at.
func (s *splitter) skip(n int) {
	passed, _ := s.in.Peek(n)
	s.line += bytes.Count(passed, []byte("\n"))
	_, _ = s.in.Discard(n)
}

var rowsKey = regexp.MustCompile(`^(\{\s*"rows"\s*:\s*)\[\s*[{\]]`)

func (s *splitter) skipRowsKey() bool {
	ahead, _ := s.in.Peek(256)
	match := rowsKey.FindSubmatch(ahead)
	if match != nil {
		s.skip(len(match[1]))
	}
	return match != nil
}

// expect passes one of some characters.
func (s *splitter) expect(choices, want string) (byte, error) {
	c, err := s.peek()
	if err != nil || strings.IndexByte(choices, c) < 0 {
		return 0, s.unexpected(err, want)
	}
	s.skip(1)
	return c, nil
}

func (s *splitter) unexpected(err error, want string) error {
	if errors.Is(err, io.EOF) {
		return atLine(s.line, "the file ends, want %s: it may have been cut off", want)
	}
	if err != nil {
		return err
	}
	ahead, _ := s.in.Peek(30)
	ahead, _, _ = bytes.Cut(ahead, []byte("\n"))
	return atLine(s.line, "got %q, want %s", ahead, want)
}

func (s *splitter) list() error {
	s.skip(1)
	if c, _ := s.peek(); c == ']' {
		s.skip(1)
		return nil
	}
	for {
		if err := s.object(); err != nil {
			return err
		}
		if c, err := s.expect(",]", `"," or "]" after a row`); c != ',' {
			return err
		}
	}
}

func (s *splitter) object() error {
	if c, err := s.peek(); c != '{' {
		return s.unexpected(err, "a row as a JSON object (load takes Parquet, Arrow and JSON files)")
	}
	line := s.line
	if err := s.gather(); err != nil {
		return err
	}
	if !utf8.Valid(s.row) {
		bad := len(bytes.SplitN(bytes.ToValidUTF8(s.row, []byte{0}), []byte{0}, 2)[0])
		return atLine(s.lineOf(line, bad), "got the byte %#x, want UTF-8: save the file as UTF-8 or UTF-16", s.row[bad])
	}
	if !gjson.ValidBytes(s.row) {
		return s.syntaxError(line)
	}
	err := s.visit(gjson.ParseBytes(s.row), line)
	if err != nil && !errors.Is(err, errStop) {
		return &lineError{line, err}
	}
	return err
}

// errStop marks a failure that is no fault of the row in hand.
var errStop = errors.New("stopped")

func (s *splitter) lineOf(first, offset int) int {
	return first + bytes.Count(s.row[:min(offset, len(s.row))], []byte("\n"))
}

func (s *splitter) syntaxError(first int) error {
	err, last := json.Unmarshal(s.row, new(json.RawMessage)), first
	if syntax := new(*json.SyntaxError); errors.As(err, syntax) {
		last = s.lineOf(first, max(0, int((*syntax).Offset)-1))
	}
	if last != first {
		return atLine(first, "the row that begins here is not valid JSON by line %d: %w", last, err)
	}
	return atLine(first, "the row is not valid JSON: %w", err)
}

// gather takes the text up to the brace that closes the first. Text that ends sooner is left for the caller to refuse.
func (s *splitter) gather() error {
	s.row = s.row[:0]
	depth, quoted, escaped := 0, false, false
	for len(s.row) <= maxRowBytes {
		if _, err := s.in.Peek(1); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		chunk, _ := s.in.Peek(s.in.Buffered())
		for i, c := range chunk {
			switch {
			case escaped:
				escaped = false
			case quoted:
				escaped, quoted = c == '\\', c != '"'
			case c == '"':
				quoted = true
			case c == '{':
				depth++
			case c == '}':
				depth--
			}
			if depth == 0 {
				chunk = chunk[:i+1]
				break
			}
		}
		s.row = append(s.row, chunk...)
		if s.skip(len(chunk)); depth == 0 {
			return nil
		}
	}
	firstLine := s.line - bytes.Count(s.row, []byte("\n"))
	return atLine(firstLine, "the row that begins here has not ended after %d MiB", maxRowBytes>>20)
}
