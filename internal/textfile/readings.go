package textfile

import (
	"bytes"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Unread stands in a [Reading] for characters of a code page that is not known.
const Unread = utf8.RuneError

// A Reading is one way to understand a file.
type Reading struct {
	// Text is as [Read] returns it, but may hold [Unread].
	Text []byte
	// Guessed is true for a file in a code page, of which only the ASCII is certain.
	Guessed bool
}

// Readings is [Read] for a caller that may need only part of the text. It also
// accepts the code pages that extend ASCII, such as Windows-1251, GBK and Shift
// JIS, whose other characters become [Unread].
//
// There are several readings, the likeliest first, only if a | may be the
// second byte of a character. No such byte is a quote, comma, semicolon or space.
func Readings(name string, r io.Reader, limit int) ([]Reading, error) {
	data, err := readBytes(name, r, limit)
	if err != nil {
		return nil, err
	}
	enc := detect(data)
	// GBK forms enough UTF-8 sequences by chance to pass for damaged UTF-8.
	guessed := enc == charmap.Windows1252 || enc == nil && !utf8.Valid(data) && !bytes.HasPrefix(data, []byte(bom))
	text, err := decode(name, data, enc)
	if err != nil && guessed {
		text, _ = mask(data, func(byte) bool { return false })
		text, err = decode(name, text, nil)
	}
	if err != nil {
		return nil, err
	}
	readings := []Reading{{text, guessed}}
	if guessed {
		for _, leads := range []func(byte) bool{leadsShiftJIS, leadsGBK} {
			if text, hidesBar := mask(data, leads); hidesBar {
				readings = append(readings, Reading{tidy(text), true})
			}
		}
	}
	return readings, nil
}

func leadsShiftJIS(b byte) bool { return 0x81 <= b && b <= 0x9f || 0xe0 <= b && b <= 0xfc }

// leadsGBK also serves for GB18030, Big5 and the Korean code page.
func leadsGBK(b byte) bool { return 0x81 <= b && b <= 0xfe }

// mask puts one Unread for each run of characters outside ASCII. leads tells the
// bytes that begin a character of two. hidesBar reports that the text is possible
// in such a code page, and that one of those characters ends in a |.
func mask(data []byte, leads func(byte) bool) (text []byte, hidesBar bool) {
	digit := func(at int) bool { return at >= 0 && at < len(data) && '0' <= data[at] && data[at] <= '9' }
	text = make([]byte, 0, len(data))
	for at := 0; at < len(data); at++ {
		b := data[at]
		switch {
		case b < utf8.RuneSelf:
			text = append(text, b)
			continue
		case leads(b):
			// GB18030 has digits as second bytes, and no code page has anything lower.
			if at++; at == len(data) || data[at] < '@' && !digit(at) {
				return nil, false
			}
			hidesBar = hidesBar || data[at] == '|'
		case b == 0xa0 && digit(at-1) && digit(at+1):
			// Windows' European code pages all have the no-break space here, and it parts thousands.
			text = utf8.AppendRune(text, '\u00a0')
			continue
		}
		if !bytes.HasSuffix(text, []byte(replacement)) {
			text = append(text, replacement...)
		}
	}
	return text, hidesBar
}
