package textfile

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
)

// NoLimit is a limit that no file reaches.
const NoLimit = 1 << 62

// A File is text that can be streamed any number of times, one pass at a time.
type File struct {
	// Readings has the likeliest first. There are several only if a | may be the
	// second byte of a character. No such byte is a quote, comma, semicolon or space.
	Readings []Reading
	// Digest is the SHA-256 of the file's bytes.
	Digest [sha256.Size]byte

	source *source
	// unread says why the first reading holds Unread, if it does.
	unread error
}

// Survey works out r's encoding in one pass. Beyond what [Read] accepts, it takes
// the code pages that extend ASCII, such as Windows-1251, GBK and Shift JIS,
// whose other characters become [Unread]. Errors begin with name.
//
// If r can seek, it must stay open until Close. Otherwise it is copied to a
// temporary file that only this user can read.
func Survey(name string, r io.Reader, limit int64, progress Progress) (*File, error) {
	s, err := newSource(r, limit)
	if err != nil {
		return nil, named(name, err)
	}
	f := &File{source: s}
	if s.size > limit {
		err = tooLarge(name, limit)
	} else {
		err = f.survey(name, progress)
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	return f, nil
}

// Close frees the temporary file, if there is one.
func (f *File) Close() error { return f.source.close() }

func (f *File) survey(name string, progress Progress) error {
	digest := sha256.New()
	data := bufio.NewReader(io.TeeReader(f.source.pass(progress), digest))
	head, err := data.Peek(headBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return named(name, err)
	}
	for magic, format := range containers {
		if bytes.HasPrefix(head, []byte(magic)) {
			return fmt.Errorf("%s: this is %s, not text; save or unpack it as a text file", name, format)
		}
	}
	e := evidence{wide: wideEncoding(head), marked: bytes.HasPrefix(head, []byte(bom))}
	for pieces := newPieces(data, e.wide); ; {
		piece, _, err := pieces.next()
		if errors.Is(err, io.EOF) {
			digest.Sum(f.Digest[:0])
			return f.conclude(name, &e)
		}
		if err != nil {
			return named(name, err)
		}
		e.add(piece)
	}
}

// twoByteLeads has a function for each family of code pages with characters of two bytes.
var twoByteLeads = [...]func(byte) bool{leadsShiftJIS, leadsGBK}

// evidence is what a file's pieces show of its encoding.
type evidence struct {
	wide encoding.Encoding
	// marked says that the file begins with UTF-8's byte-order mark.
	marked bool
	lines  int
	// valid and invalid are as census counts them.
	valid, invalid int
	invalidByte    byte
	// Each is the first line that has such a thing, or 0.
	nul, undecoded, notUTF8, notWestern, unassigned int

	twoByte [len(twoByteLeads)]struct{ impossible, hidesBar bool }
}

func (e *evidence) add(piece []byte) {
	find := func(line *int, index func([]byte) int) {
		if *line > 0 {
			return
		}
		if at := index(piece); at >= 0 {
			*line = e.lines + 1 + lineEnds(piece[:at])
		}
	}
	find(&e.nul, func(b []byte) int { return bytes.IndexByte(b, 0) })
	if e.wide != nil {
		find(&e.undecoded, func(b []byte) int { return bytes.Index(b, []byte(replacement)) })
	} else if valid, invalid, first := census(piece); valid+invalid > 0 {
		if invalid > 0 && e.invalid == 0 {
			e.notUTF8, e.invalidByte = e.lines+1+lineEnds(piece[:first]), piece[first]
		}
		e.valid, e.invalid = e.valid+valid, e.invalid+invalid
		find(&e.notWestern, notWestern)
		find(&e.unassigned, unassigned)
		for i, leads := range twoByteLeads {
			if family := &e.twoByte[i]; !family.impossible {
				text, hidesBar := mask(piece, leads)
				family.impossible, family.hidesBar = text == nil, family.hidesBar || hidesBar
			}
		}
	}
	e.lines += lineEnds(piece)
}

func lineEnds(piece []byte) int { return bytes.Count(tidy(piece), []byte("\n")) }

func (f *File) conclude(name string, e *evidence) error {
	notUTF8 := func() error {
		return fmt.Errorf("%s:%d: byte 0x%02X is not UTF-8, though other text in the file is; save all of it as UTF-8", name, e.notUTF8, e.invalidByte)
	}
	undecoded := func(line int, enc encoding.Encoding) error {
		return fmt.Errorf("%s:%d: a character is not valid %v; save the file as UTF-8", name, line, enc)
	}
	switch {
	case e.undecoded > 0:
		return undecoded(e.undecoded, e.wide)
	case e.nul > 0:
		return fmt.Errorf("%s:%d: a NUL byte shows that this is not text; save the file as UTF-8", name, e.nul)
	case e.invalid == 0:
		f.Readings = []Reading{{source: f.source, encoding: e.wide}}
		return nil
	case e.marked:
		return notUTF8()
	// Windows-1252 seldom forms a UTF-8 sequence by chance, so a file with many is
	// damaged UTF-8 or GBK, and reading it as Windows-1252 would garble them all.
	case e.valid >= e.invalid:
		f.unread = notUTF8()
	case e.notWestern > 0:
		f.unread = fmt.Errorf("%s:%d: the text is in neither UTF-8 nor Windows-1252; save the file as UTF-8", name, e.notWestern)
	case e.unassigned > 0:
		f.unread = undecoded(e.unassigned, charmap.Windows1252)
	}
	f.Readings = []Reading{{Guessed: true, source: f.source, encoding: charmap.Windows1252}}
	if f.unread != nil {
		f.Readings[0] = Reading{Guessed: true, source: f.source, leads: leadsNothing}
	}
	for i, family := range e.twoByte {
		if family.hidesBar && !family.impossible {
			f.Readings = append(f.Readings, Reading{Guessed: true, source: f.source, leads: twoByteLeads[i]})
		}
	}
	return nil
}
