package plugin

import (
	"bufio"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/gofrs/flock"
	"google.golang.org/protobuf/proto"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A spool file, OWNER-NUMBER.spool, is spoolMagic and then records: a length and
// a CRC-32, each 4 bytes big-endian, and a wire.Batch. While its owner lives it
// holds OWNER.lock, so many processes can share a folder.
const (
	spoolMagic     = "clipsmt spool 1\n"
	spoolExtension = ".spool"
	maxSpoolRecord = 1 << 20
)

// A spool keeps one client's batches on disk.
type spool struct {
	dir, owner string
	lock       *flock.Flock
	files      int
	// overflow asks for a spill. caughtUp closes when what earlier processes left has been delivered.
	overflow, caughtUp chan struct{}
}

func newSpool(dir string) *spool {
	owner := rand.Text()
	return &spool{dir: dir, owner: owner, lock: ownerLock(dir, owner), overflow: make(chan struct{}, 1), caughtUp: make(chan struct{})}
}

func ownerLock(dir, owner string) *flock.Flock { return flock.New(filepath.Join(dir, owner+".lock")) }

func unlock(lock *flock.Flock) error {
	if !lock.Locked() {
		return nil
	}
	err := lock.Unlock()
	_ = os.Remove(lock.Path()) // whoever needs it makes it again
	return err
}

// release leaves this client's files for another process to deliver.
func (s *spool) release() error { return unlock(s.lock) }

// A spoolEntry is one batch in a file, which goes when its last batch is done.
type spoolEntry struct {
	path    string
	offset  int64
	pending *atomic.Int64
}

// write stores batches in a new file, and returns once they are on disk.
func (s *spool) write(batches []*wire.Batch) (entries []*spoolEntry, err error) {
	if err := s.lock.Lock(); err != nil {
		return nil, err
	}
	s.files++
	path := filepath.Join(s.dir, fmt.Sprintf("%s-%09d%s", s.owner, s.files, spoolExtension))
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err = errors.Join(err, f.Close()); err != nil {
			_ = os.Remove(path)
		}
	}()
	// A bufio.Writer keeps its first error for Flush.
	w := bufio.NewWriter(f)
	_, _ = w.WriteString(spoolMagic)
	offset, pending := int64(len(spoolMagic)), new(atomic.Int64)
	pending.Store(int64(len(batches)))
	for _, b := range batches {
		data, err := proto.Marshal(b)
		if err != nil {
			return nil, err
		}
		_ = binary.Write(w, binary.BigEndian, [2]uint32{uint32(len(data)), crc32.ChecksumIEEE(data)})
		_, _ = w.Write(data)
		entries = append(entries, &spoolEntry{path, offset, pending})
		offset += 8 + int64(len(data))
	}
	return entries, errors.Join(w.Flush(), f.Sync())
}

func (e *spoolEntry) read() (*wire.Batch, error) {
	f, err := os.Open(e.path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	return readRecord(io.NewSectionReader(f, e.offset, 8+maxSpoolRecord))
}

func (e *spoolEntry) done() {
	if e.pending.Add(-1) == 0 {
		_ = os.Remove(e.path) // a file that stays is delivered again, to no effect
	}
}

// readRecord returns io.EOF only at the clean end of a file.
func readRecord(r io.Reader) (*wire.Batch, error) {
	var header [2]uint32
	if err := binary.Read(r, binary.BigEndian, &header); err != nil {
		return nil, err
	}
	if header[0] == 0 || header[0] > maxSpoolRecord {
		return nil, errors.New("a record has an impossible length")
	}
	data := make([]byte, header[0])
	if _, err := io.ReadFull(r, data); err != nil {
		return nil, errors.New("a record is cut short")
	}
	if crc32.ChecksumIEEE(data) != header[1] {
		return nil, errors.New("a record fails its checksum")
	}
	b := new(wire.Batch)
	return b, proto.Unmarshal(data, b)
}
