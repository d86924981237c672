package spool

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// fileName leaves alone whatever else shares the folder.
var fileName = regexp.MustCompile(`^([A-Z2-7]{26,})(-\d+\.spool|\.lock)$`)

var errNewer = errors.New("a later release of clipsmt wrote it; upgrade to deliver it")

// ErrKeep tells Recover to keep a file and go on to the next. Whoever returns it
// must then refuse all later batches of the same run.
var ErrKeep = errors.New("kept for later")

// filesOf lists an owner's spool files, in the order of writing.
func (s *Spool) filesOf(owner string) (names []string) {
	entries, _ := os.ReadDir(s.dir) // the next scan tries again
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, owner+"-") && strings.HasSuffix(name, fileExtension) {
			names = append(names, name)
		}
	}
	return names
}

// OtherOwners lists the other processes that have files here, even those of whom only a lock is left, as after a crash.
func (s *Spool) OtherOwners() (owners []string) {
	entries, _ := os.ReadDir(s.dir) // an unreadable folder shows when it is written to
	for _, entry := range entries {
		switch match := fileName.FindStringSubmatch(entry.Name()); {
		case match == nil || match[1] == s.owner:
		case match[2] != lockExtension || isOld(entry):
			owners = append(owners, match[1])
		}
	}
	return slices.Compact(owners)
}

// isOld spares a lock that its owner has made and is about to take.
func isOld(entry fs.DirEntry) bool {
	info, err := entry.Info()
	return err == nil && time.Since(info.ModTime()) > time.Minute
}

// Recover hands deliver each batch that an owner has left, in order, and removes
// the files that are done. It does nothing while that owner lives.
func (s *Spool) Recover(owner string, deliver func(*wire.Batch) error) (failed error) {
	lock := ownerLock(s.dir, owner)
	if free, err := lock.TryLock(); !free {
		return err
	}
	defer func() { failed = errors.Join(failed, unlock(lock)) }()
	for _, name := range s.filesOf(owner) {
		path := filepath.Join(s.dir, name)
		err := deliverFile(path, deliver)
		switch {
		case err == nil:
			err = os.Remove(path)
		case errors.Is(err, ErrKeep):
			continue
		case errors.Is(err, ErrDamaged):
			failed = errors.Join(failed, fmt.Errorf("%s is %w; what could be read was delivered, and the file is kept as .damaged", path, err))
			err = os.Rename(path, path+".damaged")
		}
		// A file that is missing was delivered by a process whose lock was being removed.
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			// Delivering a later file first would make Redis ignore this one.
			return errors.Join(failed, fmt.Errorf("%s: %w", path, err))
		}
	}
	return failed
}

// Runs lists the runs that the folder has writes for. A file holds one run's.
func (s *Spool) Runs() []*wire.RunID {
	bySalt := map[string]*wire.RunID{}
	entries, _ := os.ReadDir(s.dir) // as in OtherOwners
	for _, entry := range entries {
		if name := entry.Name(); fileName.MatchString(name) && strings.HasSuffix(name, fileExtension) {
			// Recover reports a file that cannot be read.
			_ = deliverFile(filepath.Join(s.dir, name), func(b *wire.Batch) error {
				bySalt[b.GetRun().GetSalt()] = b.GetRun()
				return ErrKeep
			})
		}
	}
	return slices.Collect(maps.Values(bySalt))
}

func deliverFile(path string, deliver func(*wire.Batch) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	r := bufio.NewReader(f)
	switch line, err := r.ReadSlice('\n'); {
	case string(line) == magic:
	case errors.As(err, new(*fs.PathError)):
		return err
	case strings.HasPrefix(string(line), "clipsmt spool ") && strings.HasSuffix(string(line), "\n"):
		return errNewer
	default:
		return fmt.Errorf("%w: it has no header", ErrDamaged)
	}
	for skipped := error(nil); ; {
		switch batch, err := readRecord(r); {
		case errors.Is(err, io.EOF):
			return skipped
		case errors.Is(err, errChecksum):
			skipped = err
		case err != nil:
			return err
		default:
			if err := deliver(batch); err != nil {
				return err
			}
		}
	}
}
