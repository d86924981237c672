package textfile

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
)

// ErrChanged means that a file's bytes are no longer those that were surveyed.
var ErrChanged = errors.New("the file changed while it was being read; wait until it is complete, and try again")

// A Progress is told how far a pass has come through a file's bytes. It may be nil.
type Progress func(done, size int64)

const blockBytes = 256 << 10

// A source is bytes that can be read many times, and are the same each time.
type source struct {
	data        io.ReaderAt
	start, size int64
	// sums has the checksum of each block that any pass has read.
	sums []uint32
	// spool is the copy of a stream, if one was needed.
	spool    *os.File
	unlinked bool
}

// newSource reads r in place if it can, and otherwise copies it, up to the first
// byte beyond limit.
func newSource(r io.Reader, limit int64) (*source, error) {
	if s := inPlace(r); s != nil {
		return s, nil
	}
	spool, err := os.CreateTemp("", "clipsmt-")
	if err != nil {
		return nil, noRoom(err)
	}
	s := &source{data: spool, spool: spool}
	// Without a name, the copy cannot outlive a killed process. Windows refuses this.
	s.unlinked = os.Remove(spool.Name()) == nil
	if s.size, err = io.Copy(spoolWriter{spool}, io.LimitReader(r, limit+1)); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

type spoolWriter struct{ file *os.File }

func (w spoolWriter) Write(p []byte) (int, error) {
	n, err := w.file.Write(p)
	if err != nil {
		err = noRoom(err)
	}
	return n, err
}

func noRoom(err error) error {
	return fmt.Errorf("cannot keep a copy of the stream in %s (%s); name a file in its place, or set TMPDIR", os.TempDir(), cause(err).Error())
}

func inPlace(r io.Reader) *source {
	data, ok := r.(interface {
		io.ReaderAt
		io.Seeker
	})
	if !ok {
		return nil
	}
	if file, ok := r.(fs.File); ok {
		if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
			return nil
		}
	}
	start, err := data.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil
	}
	end, err := data.Seek(0, io.SeekEnd)
	if err != nil || end < start {
		return nil
	}
	return &source{data: data, start: start, size: end - start}
}

func (s *source) close() error {
	spool := s.spool
	if s.spool = nil; spool == nil {
		return nil
	}
	if s.unlinked {
		return spool.Close()
	}
	return errors.Join(spool.Close(), os.Remove(spool.Name()))
}

func (s *source) pass(progress Progress) io.Reader {
	return &pass{source: s, progress: progress, block: make([]byte, min(blockBytes, s.size))}
}

// A pass hands on a block only after it has matched its checksum, so a caller
// never acts on bytes that an earlier pass did not check.
type pass struct {
	*source
	progress    Progress
	block, rest []byte
	done        int64
}

func (p *pass) Read(out []byte) (int, error) {
	if len(p.rest) == 0 {
		if err := p.nextBlock(); err != nil {
			return 0, err
		}
	}
	n := copy(out, p.rest)
	p.rest = p.rest[n:]
	return n, nil
}

func (p *pass) nextBlock() error {
	if p.done == p.size {
		return io.EOF
	}
	if p.done == 0 {
		if grown, _ := p.data.ReadAt(p.block[:1], p.start+p.size); grown > 0 {
			return ErrChanged
		}
	}
	block := p.block[:min(blockBytes, p.size-p.done)]
	if n, err := p.data.ReadAt(block, p.start+p.done); n < len(block) {
		if errors.Is(err, io.EOF) {
			return ErrChanged
		}
		return cause(err)
	}
	switch i, sum := int(p.done/blockBytes), crc32.ChecksumIEEE(block); {
	case i == len(p.sums):
		p.sums = append(p.sums, sum)
	case sum != p.sums[i]:
		return ErrChanged
	}
	p.rest = block
	if p.done += int64(len(block)); p.progress != nil {
		p.progress(p.done, p.size)
	}
	return nil
}
