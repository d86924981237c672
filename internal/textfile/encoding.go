package textfile

import (
	"bytes"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// headBytes is how much of a file shows whether it is in UTF-16.
const headBytes = 512

var containers = map[string]string{
	"PK\x03\x04":       "a zip archive or a spreadsheet",
	"\xd0\xcf\x11\xe0": "an Office document",
	"\x1f\x8b":         "a gzip archive",
	"PAR1\x15":         "a Parquet file",
}

// wideEncoding returns UTF-16 or UTF-32, or nil for a file that extends ASCII.
func wideEncoding(head []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case starts(bom):
		return nil
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), mostlyZero(head, 1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), mostlyZero(head, 0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// unassigned returns the offset of a byte that Windows-1252 does not use, or -1.
func unassigned(data []byte) int {
	return slices.IndexFunc(data, func(b byte) bool { return b == 0x81 || b == 0x8d || b == 0x8f || b == 0x90 || b == 0x9d })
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
func mostlyZero(head []byte, parity int) bool {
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
		if data[at] < utf8.RuneSelf {
			at++
			continue
		}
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
