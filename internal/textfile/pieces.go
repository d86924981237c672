package textfile

import (
	"bufio"
	"cmp"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
)

// maxPiece is how long a word may be before it is cut in two.
const maxPiece = 2 << 20

// pieces cuts a stream where no character or line end is split, so that each
// piece can be examined and rewritten by itself.
type pieces struct {
	scanner *bufio.Scanner
	last    bool
}

// newPieces decodes r first, unless enc is nil.
func newPieces(r io.Reader, enc encoding.Encoding) *pieces {
	if enc != nil {
		r = enc.NewDecoder().Reader(r)
	}
	p := &pieces{scanner: bufio.NewScanner(r)}
	p.scanner.Buffer(make([]byte, 64<<10), maxPiece)
	p.scanner.Split(p.split)
	return p
}

// next returns a piece that is good until the following call, or io.EOF.
func (p *pieces) next() (piece []byte, last bool, err error) {
	if !p.scanner.Scan() || p.scanner.Err() != nil {
		return nil, false, cmp.Or(p.scanner.Err(), io.EOF)
	}
	return p.scanner.Bytes(), p.last, nil
}

func (p *pieces) split(data []byte, atEOF bool) (int, []byte, error) {
	if atEOF && len(data) > 0 {
		p.last = true
		return len(data), data, nil
	}
	// No code page has a byte below '0' as the second of a character.
	for at := len(data) - 1; at > 0; at-- {
		if data[at] < '0' && data[at-1] != '\r' {
			return at, data[:at], nil
		}
	}
	if len(data) < maxPiece {
		return 0, nil, nil
	}
	at := len(data) - 1
	for at > len(data)-utf8.UTFMax && !utf8.RuneStart(data[at]) {
		at--
	}
	return at, data[:at], nil
}
