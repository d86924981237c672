package plugin

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

const orphanScanEvery = 5 * time.Second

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

// filesOf lists spool files whose names have a prefix, in the order of writing.
func (s *spool) filesOf(prefix string) (names []string) {
	entries, _ := os.ReadDir(s.dir) // an unreadable folder shows when it is written to
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, prefix) && strings.HasSuffix(name, spoolExtension) {
			names = append(names, name)
		}
	}
	return names
}

func (s *spool) otherOwners() (owners []string) {
	for _, name := range s.filesOf("") {
		owner, _, _ := strings.Cut(name, "-")
		if owner != s.owner && (len(owners) == 0 || owners[len(owners)-1] != owner) {
			owners = append(owners, owner)
		}
	}
	return owners
}

func (c *Client) deliverOwner(s *sender, owner string) (failed error) {
	lock := ownerLock(c.spool.dir, owner)
	if free, err := lock.TryLock(); !free {
		return err
	}
	defer func() { failed = errors.Join(failed, unlock(lock)) }()
	for _, name := range c.spool.filesOf(owner + "-") {
		path := filepath.Join(c.spool.dir, name)
		err := c.deliverFile(s, path)
		var unreadable *fs.PathError
		switch {
		case err == nil:
			failed = errors.Join(failed, os.Remove(path))
		case errors.Is(err, errClosed), errors.Is(err, errNewerSpool), errors.As(err, &unreadable):
			// Delivering a later file first would make Redis ignore this one.
			return errors.Join(failed, fmt.Errorf("%s: %w", path, err))
		default:
			failed = errors.Join(failed, fmt.Errorf("%s is damaged (%w); what came before the damage was delivered, and the file is kept as .damaged", path, err),
				os.Rename(path, path+".damaged"))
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
	switch magic, _ := r.ReadSlice('\n'); {
	case string(magic) == spoolMagic:
	case strings.HasPrefix(string(magic), "clipsmt spool ") && strings.HasSuffix(string(magic), "\n"):
		return errNewerSpool
	default:
		return errors.New("it has no header")
	}
	for {
		batch, err := readRecord(r)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := c.deliverOrphan(s, batch); err != nil {
			return err
		}
	}
}

func (c *Client) deliverOrphan(s *sender, batch *wire.Batch) error {
	receipt, err := s.send(batch)
	for delay := newBackoff(10*time.Millisecond, time.Second); err != nil; receipt, err = s.send(batch) {
		if !sleep(c.ctx, delay.NextBackOff()) {
			return errClosed
		}
	}
	if receipt.GetStatus() == wire.Receipt_GONE {
		c.config.Logger.Warn("clipsmt: discarding spooled writes of a run that Redis does not have", "flag", batch.GetRun().GetFlag())
	}
	for _, l := range c.allLanes() {
		if l.id.GetSalt() == batch.GetRun().GetSalt() {
			l.count(crossed, crossings(batch.GetOps(), receipt))
		}
	}
	return nil
}
