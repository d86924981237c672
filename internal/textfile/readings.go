package textfile

import (
	"bytes"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
)

// Unread stands in a [Reading] for characters of a code page that is not known.
const Unread = utf8.RuneError

// A Reading is one way to understand a file.
type Reading struct {
	// Guessed is true for a file in a code page, of which only the ASCII is certain.
	Guessed bool

	source *source
	// encoding is nil for UTF-8, and for a code page that is masked by leads.
	encoding encoding.Encoding
	leads    func(byte) bool
}

// Text starts a pass over the text, which is as [Read] returns it but may hold
// [Unread]. It gives [ErrChanged] in place of any bytes that were not surveyed.
func (r Reading) Text(progress Progress) io.Reader {
	return &text{pieces: newPieces(r.source.pass(progress), r.encoding), leads: r.leads}
}

type text struct {
	pieces *pieces
	leads  func(byte) bool
	rest   []byte
	begun  bool
}

func (t *text) Read(p []byte) (int, error) {
	for len(t.rest) == 0 {
		piece, last, err := t.pieces.next()
		if err != nil {
			return 0, err
		}
		if t.leads != nil {
			piece, _ = mask(piece, t.leads)
		}
		t.rest = tidy(piece)
		if !t.begun {
			t.rest, t.begun = bytes.TrimLeft(t.rest, bom), true
		}
		if last {
			t.rest = bytes.TrimSuffix(t.rest, []byte("\x1a")) // DOS's end of file
		}
	}
	n := copy(p, t.rest)
	t.rest = t.rest[n:]
	return n, nil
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
	return text
}

func leadsNothing(byte) bool { return false }

func leadsShiftJIS(b byte) bool { return 0x81 <= b && b <= 0x9f || 0xe0 <= b && b <= 0xfc }

// leadsGBK also serves for GB18030, Big5 and the Korean code page.
func leadsGBK(b byte) bool { return 0x81 <= b && b <= 0xfe }

// mask puts one Unread for each run of characters outside ASCII. leads tells the
// bytes that begin a character of two, and hidesBar that one of those ends in a |.
// The text is nil if it is not possible in such a code page.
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
