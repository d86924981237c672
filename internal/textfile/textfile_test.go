package textfile

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEncodingsAndLineEnds(t *testing.T) {
	const want = "name,price\ncafé,5 €\n«\u00a0ação\u00a0»,1\n"
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8, marked":     unicode.UTF8BOM,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16LE, marked":  unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, marked":  unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-32LE, marked":  utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE, marked":  utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		"Windows-1252 text": charmap.Windows1252,
	} {
		for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			saved, err := enc.NewEncoder().String(strings.ReplaceAll(want, "\n", end))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := Read("f", strings.NewReader(saved), 1024); err != nil || string(got) != want {
				t.Errorf("%s with %q: got %q, %v", name, end, got, err)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	for saved, want := range map[string]string{
		"café\r\ncaf\xe9\n":        "f:2: byte 0xE9 is not UTF-8",
		"\ufeffa\nb\ncaf\xe9":      "f:3: byte 0xE9 is not UTF-8",
		"a\ncaf\xa8\xa6":           "f:2: the text is in neither", // GBK
		"\xef\xf0\xe8\xe2\xe5\xf2": "f:1: the text is in neither", // Windows-1251
		"a\n\x81":                  "f:2: a character is not valid Windows 1252",
		"\xff\xfea\x00\n\x00b":     "f:2: a character is not valid UTF-16LE",
		"some text\nand a \x00":    "f:2: a NUL byte",
		"\x1f\x8b\x08":             "f: this is a gzip archive",
		strings.Repeat("a", 1025):  "f: the file is over the limit of 1 KiB",
	} {
		if _, err := Read("f", strings.NewReader(saved), 1024); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %s", saved, err, want)
		}
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestEndlessInputStopsAtTheLimit(t *testing.T) {
	if _, err := Read("f", endless{}, 1<<20); err == nil || !strings.Contains(err.Error(), "1 MiB") {
		t.Errorf("got %v", err)
	}
}

func TestLoadNamesThePath(t *testing.T) {
	dir := t.TempDir()
	absent := filepath.Join(dir, "absent")
	if _, err := Load(absent, 1024); !errors.Is(err, fs.ErrNotExist) || !strings.HasPrefix(err.Error(), absent+": ") {
		t.Errorf("got %v", err)
	}
	if _, err := Load(dir, 1<<20); err == nil || !strings.HasPrefix(err.Error(), dir+": ") {
		t.Errorf("got %v", err)
	}
}
