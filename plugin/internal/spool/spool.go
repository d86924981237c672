// Package spool keeps batches on disk while Redis cannot take them, and finds
// those that other processes have left.
package spool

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

// A spool file, OWNER-NUMBER.spool, is magic and then records: a length and
// a CRC-32, each 4 bytes big-endian, and a wire.Batch. While its owner lives it
// holds OWNER.lock, so many processes can share a folder.
const (
	magic         = "clipsmt spool 1\n"
	fileExtension = ".spool"
	lockExtension = ".lock"
	maxRecord     = 1 << 20
)

var (
	// ErrDamaged means that trying again will not make a file readable.
	ErrDamaged = errors.New("damaged")
	// After errChecksum, unlike other damage, the next record may still be found.
	errChecksum = fmt.Errorf("%w: a record fails its checksum", ErrDamaged)
)

// Prepare finds out now, rather than in an outage, that a folder cannot be
// written to. The path that it returns survives a change of working directory.
func Prepare(dir string) (string, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	probe, err := os.CreateTemp(dir, "probe-")
	if err != nil {
		return "", err
	}
	if err := errors.Join(probe.Close(), os.Remove(probe.Name())); err != nil {
		return "", err
	}
	return filepath.Abs(dir)
}

// A Spool keeps one client's batches on disk.
type Spool struct {
	dir, owner string
	lock       *flock.Flock
	files      int
}

// New returns a spool in a folder from [Prepare]. It touches no file yet.
func New(dir string) *Spool {
	owner := rand.Text()
	return &Spool{dir: dir, owner: owner, lock: ownerLock(dir, owner)}
}

func ownerLock(dir, owner string) *flock.Flock {
	return flock.New(filepath.Join(dir, owner+lockExtension))
}

func unlock(lock *flock.Flock) error {
	if !lock.Locked() {
		return nil
	}
	err := lock.Unlock()
	_ = os.Remove(lock.Path()) // whoever needs it makes it again
	return err
}

// Release leaves this client's files for another process to deliver.
func (s *Spool) Release() error { return unlock(s.lock) }

// An Entry is one batch in a file, which goes when its last batch is done.
type Entry struct {
	path    string
	offset  int64
	pending *atomic.Int64
}

// Write stores batches in a new file, and returns once they are on disk.
func (s *Spool) Write(batches []*wire.Batch) (entries []*Entry, err error) {
	// A cleaner of temporary files may have taken the lock, or the whole folder.
	if _, err := os.Stat(s.lock.Path()); err != nil {
		if err := errors.Join(s.lock.Unlock(), os.MkdirAll(s.dir, 0o700)); err != nil {
			return nil, err
		}
	}
	if err := s.lock.Lock(); err != nil {
		return nil, err
	}
	s.files++
	path := filepath.Join(s.dir, fmt.Sprintf("%s-%09d%s", s.owner, s.files, fileExtension))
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
	_, _ = w.WriteString(magic)
	offset, pending := int64(len(magic)), new(atomic.Int64)
	pending.Store(int64(len(batches)))
	for _, b := range batches {
		data, err := proto.Marshal(b)
		if err != nil {
			return nil, err
		}
		_ = binary.Write(w, binary.BigEndian, [2]uint32{uint32(len(data)), crc32.ChecksumIEEE(data)})
		_, _ = w.Write(data)
		entries = append(entries, &Entry{path, offset, pending})
		offset += 8 + int64(len(data))
	}
	defer syncDir(s.dir)
	return entries, errors.Join(w.Flush(), f.Sync())
}

// syncDir makes a new file's name last through a power cut, where the system can.
func syncDir(path string) {
	if dir, err := os.Open(path); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
}

// Read reads the batch back.
func (e *Entry) Read() (*wire.Batch, error) {
	f, err := os.Open(e.path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	b, err := readRecord(io.NewSectionReader(f, e.offset, 8+maxRecord))
	return b, cutShort(err)
}

// Done says that the batch is no longer needed.
func (e *Entry) Done() {
	if e.pending.Add(-1) == 0 {
		_ = os.Remove(e.path) // a file that stays is delivered again, to no effect
	}
}

// readRecord returns io.EOF only at the clean end of a file.
func readRecord(r io.Reader) (*wire.Batch, error) {
	var header [2]uint32
	if err := binary.Read(r, binary.BigEndian, &header); errors.Is(err, io.EOF) {
		return nil, err
	} else if err != nil {
		return nil, cutShort(err)
	}
	if header[0] == 0 || header[0] > maxRecord {
		return nil, fmt.Errorf("%w: a record has an impossible length", ErrDamaged)
	}
	data := make([]byte, header[0])
	if _, err := io.ReadFull(r, data); err != nil {
		return nil, cutShort(err)
	}
	if crc32.ChecksumIEEE(data) != header[1] {
		return nil, errChecksum
	}
	b := new(wire.Batch)
	if err := proto.Unmarshal(data, b); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return b, nil
}

// cutShort tells a file that ends early from one that cannot be read just now.
func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: a record is cut short", ErrDamaged)
	}
	return err
}
