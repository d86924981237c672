// Package textfile reads text as editors and spreadsheets save it, so that the
// parsers above it see only UTF-8 with "\n" line ends.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	bom         = "\ufeff"
	replacement = "\ufffd"
)

// Load is [Read] on the file at path.
func Load(path string, limit int) ([]byte, error) {
	f, err := Open(path, limit)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // it was only read
	return Read(path, f, limit)
}

// Open opens a file that is not known to be over limit bytes. Errors begin with path.
func Open(path string, limit int) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > int64(limit) {
		return nil, tooLarge(path, limit)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, named(path, err)
	}
	return f, nil
}

// Read returns r's text as UTF-8, with no byte-order mark and with "\n" line
// ends. It accepts UTF-8, UTF-16, UTF-32 and Windows-1252, and stops reading
// past limit bytes. Errors begin with name.
func Read(name string, r io.Reader, limit int) ([]byte, error) {
	data, err := readBytes(name, r, limit)
	if err != nil {
		return nil, err
	}
	return decode(name, data, detect(data))
}

func readBytes(name string, r io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return nil, named(name, err)
	}
	if len(data) > limit {
		return nil, tooLarge(name, limit)
	}
	for magic, format := range containers {
		if bytes.HasPrefix(data, []byte(magic)) {
			return nil, fmt.Errorf("%s: this is %s, not text; save or unpack it as a text file", name, format)
		}
	}
	return data, nil
}

// decode takes a nil encoding for UTF-8.
func decode(name string, data []byte, enc encoding.Encoding) (_ []byte, err error) {
	if enc != nil {
		if enc == charmap.Windows1252 {
			if at := notWestern(data); at >= 0 {
				return nil, fmt.Errorf("%s:%d: the text is in neither UTF-8 nor Windows-1252; save the file as UTF-8", name, lineOf(data, at))
			}
		}
		if data, err = enc.NewDecoder().Bytes(data); err != nil {
			return nil, named(name, err)
		}
		if at := bytes.Index(data, []byte(replacement)); at >= 0 {
			return nil, fmt.Errorf("%s:%d: a character is not valid %v; save the file as UTF-8", name, lineOf(data, at), enc)
		}
	}
	if at := bytes.IndexByte(data, 0); at >= 0 {
		return nil, fmt.Errorf("%s:%d: a NUL byte shows that this is not text; save the file as UTF-8", name, lineOf(data, at))
	}
	if !utf8.Valid(data) {
		_, _, at := census(data)
		return nil, fmt.Errorf("%s:%d: byte 0x%02X is not UTF-8, though other text in the file is; save all of it as UTF-8", name, lineOf(data, at), data[at])
	}
	return tidy(data), nil
}

var containers = map[string]string{
	"PK\x03\x04":       "a zip archive or a spreadsheet",
	"\xd0\xcf\x11\xe0": "an Office document",
	"\x1f\x8b":         "a gzip archive",
	"PAR1\x15":         "a Parquet file",
}

// detect returns nil for what should be UTF-8.
func detect(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts(bom):
		return nil
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), mostlyZero(data, 1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), mostlyZero(data, 0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case utf8.Valid(data):
		return nil
	}
	// Windows-1252 seldom forms a UTF-8 sequence by chance, so a file with many
	// is damaged UTF-8, and reading it as a code page would garble them all.
	if valid, invalid, _ := census(data); valid >= invalid {
		return nil
	}
	return charmap.Windows1252
}

// notWestern returns the offset of bytes that Windows-1252 would turn into
// nonsense, or -1. Other scripts' code pages show as long runs outside ASCII,
// or as runs with signs (¤¦¨¬¯´¸) that Western text never joins to an accent.
func notWestern(data []byte) int {
	run, odd := 0, false
	for at, b := range data {
		if b < utf8.RuneSelf {
			run, odd = 0, false
			continue
		}
		run++
		odd = odd || strings.IndexByte("\xa4\xa6\xa8\xac\xaf\xb4\xb8", b) >= 0
		if run > 4 || run > 1 && odd {
			return at
		}
	}
	return -1
}

// mostlyZero spots unmarked UTF-16 by the high bytes of its ASCII characters,
// which are at even or at odd offsets.
func mostlyZero(data []byte, parity int) bool {
	head := data[:min(len(data), 512)]
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	return zeros[parity] > len(head)/4 && zeros[1-parity] <= zeros[parity]/8
}

// census counts the multi-byte UTF-8 sequences, and the bytes that are in none.
func census(data []byte) (valid, invalid, firstInvalid int) {
	for at := 0; at < len(data); {
		r, size := utf8.DecodeRune(data[at:])
		switch {
		case size > 1:
			valid++
		case r == utf8.RuneError:
			if invalid++; invalid == 1 {
				firstInvalid = at
			}
		}
		at += size
	}
	return valid, invalid, firstInvalid
}

func tidy(text []byte) []byte {
	for _, swap := range [][2]string{
		{"\r\r\n", "\n"}, // CRLF written through a layer that adds its own CR
		{"\r\n", "\n"},
		{"\r", "\n"},
		{"\n" + bom, "\n"}, // files joined end to end
	} {
		if bytes.Contains(text, []byte(swap[0])) {
			text = bytes.ReplaceAll(text, []byte(swap[0]), []byte(swap[1]))
		}
	}
	return bytes.TrimSuffix(bytes.TrimLeft(text, bom), []byte("\x1a")) // DOS's end of file
}

func lineOf(data []byte, offset int) int { return 1 + bytes.Count(tidy(data[:offset]), []byte("\n")) }

func tooLarge(name string, limit int) error {
	size := fmt.Sprintf("%d KiB", limit>>10)
	if limit >= 1<<20 {
		size = fmt.Sprintf("%d MiB", limit>>20)
	}
	return fmt.Errorf("%s: the file is over the limit of %s; split it, or leave out what is not needed", name, size)
}

// named leaves out the system call, which means nothing to the reader.
func named(name string, err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		err = path.Err
	}
	return fmt.Errorf("%s: %w", name, err)
}
