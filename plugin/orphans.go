package plugin

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

const orphanScanEvery = 5 * time.Second

// spoolFileName leaves alone whatever else shares the folder.
var spoolFileName = regexp.MustCompile(`^([A-Z2-7]{26,})(-\d+\.spool|\.lock)$`)

var errNewerSpool = errors.New("a later release of clipsmt wrote it; upgrade to deliver it")

// deliverOrphans delivers the spool files of processes that have ended.
func (c *Client) deliverOrphans() {
	caughtUp := sync.OnceFunc(func() { close(c.spool.caughtUp) })
	if c.config.RedisURL == "" {
		caughtUp() // they are for a real Redis, and must not be used up on the embedded one
		return
	}
	if c.await(c.ctx, c.loaded) != nil {
		return
	}
	s := sender{client: c}
	defer s.reset()
	for reported := map[string]bool{}; ; {
		for _, owner := range c.spool.otherOwners() {
			if err := c.deliverOwner(&s, owner); err != nil && c.ctx.Err() == nil && !reported[owner] {
				reported[owner] = true
				c.config.Logger.Error("clipsmt: cannot deliver all spooled writes", "error", err)
			}
		}
		if c.ctx.Err() == nil {
			caughtUp()
		}
		if !sleep(c.ctx, orphanScanEvery) {
			return
		}
	}
}

// filesOf lists an owner's spool files, in the order of writing.
func (s *spool) filesOf(owner string) (names []string) {
	entries, _ := os.ReadDir(s.dir) // the next scan tries again
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, owner+"-") && strings.HasSuffix(name, spoolExtension) {
			names = append(names, name)
		}
	}
	return names
}

// otherOwners includes those of whom only a lock is left, as after a crash.
func (s *spool) otherOwners() (owners []string) {
	entries, _ := os.ReadDir(s.dir) // an unreadable folder shows when it is written to
	for _, entry := range entries {
		switch match := spoolFileName.FindStringSubmatch(entry.Name()); {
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

func (c *Client) deliverOwner(s *sender, owner string) (failed error) {
	lock := ownerLock(c.spool.dir, owner)
	if free, err := lock.TryLock(); !free {
		return err
	}
	defer func() { failed = errors.Join(failed, unlock(lock)) }()
	for _, name := range c.spool.filesOf(owner) {
		path := filepath.Join(c.spool.dir, name)
		err := c.deliverFile(s, path)
		switch {
		case err == nil:
			err = os.Remove(path)
		case errors.Is(err, errDamaged):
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

func (c *Client) deliverFile(s *sender, path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	r := bufio.NewReader(f)
	switch magic, err := r.ReadSlice('\n'); {
	case string(magic) == spoolMagic:
	case errors.As(err, new(*fs.PathError)):
		return err
	case strings.HasPrefix(string(magic), "clipsmt spool ") && strings.HasSuffix(string(magic), "\n"):
		return errNewerSpool
	default:
		return fmt.Errorf("%w: it has no header", errDamaged)
	}
	// A file holds the batches of one run.
	var run *wire.RunID
	var discarded int
	defer func() { c.logDiscarded(run, discarded) }()
	for skipped := error(nil); ; {
		switch batch, err := readRecord(r); {
		case errors.Is(err, io.EOF):
			return skipped
		case errors.Is(err, errChecksum):
			skipped = err
		case err != nil:
			return err
		default:
			gone, err := c.deliverOrphan(s, batch)
			if err != nil {
				return err
			}
			if gone {
				run, discarded = batch.GetRun(), discarded+ops.List(batch.GetOps()).Len()
			}
		}
	}
}

func (c *Client) deliverOrphan(s *sender, batch *wire.Batch) (gone bool, err error) {
	receipt, err := s.exchange(batch)
	for delay := newBackoff(10*time.Millisecond, time.Second); err != nil; receipt, err = s.exchange(batch) {
		if !sleep(c.ctx, delay.NextBackOff()) {
			return false, errClosed
		}
	}
	for _, l := range c.allLanes() {
		if l.id.GetSalt() == batch.GetRun().GetSalt() {
			l.count(crossed, crossings(batch.GetOps(), receipt))
		}
	}
	return receipt.GetStatus() == wire.Receipt_GONE, nil
}
