package store

import (
	"bufio"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// maxBackupLine is well above the longest line that Backup writes.
const maxBackupLine = 16 << 20

var backupKeys = []string{"run", "u", "writers", "seen", "stages", "segments", "health", "audit"}

// Restore recreates the experiment in a backup, whose flag must have none, and
// returns its current run. Nobody sees it until it is whole; on an error it is removed.
func (s *Store) Restore(ctx context.Context, r io.Reader) (experiment.Run, error) {
	header, lines, err := openBackup(r)
	if err != nil {
		return experiment.Run{}, err
	}
	flag, token := header.Flag, "restore "+newSalt()
	if err := s.admit(ctx, flag); err != nil {
		return experiment.Run{}, err
	}
	reserved, err := s.run(ctx, reserveScript, flag, itoa(header.Runs), token)
	if err != nil {
		return experiment.Run{}, err
	}
	if reserved.int() == 0 {
		return experiment.Run{}, fmt.Errorf("%w; delete it first, or restore to another Redis", exists(flag))
	}
	salts, err := s.loadParts(ctx, header, token, lines)
	if err != nil {
		if !errors.Is(err, errRestoreLost) {
			err = errors.Join(err, s.Delete(context.WithoutCancel(ctx), flag))
		}
		return experiment.Run{}, err
	}
	if _, err := s.run(ctx, finishScript, flag, append([]string{token}, salts...)...); err != nil {
		return experiment.Run{}, err
	}
	head, err := s.Head(ctx, flag, 0)
	return head.Run, errors.Join(err, s.announce(ctx))
}

func openBackup(r io.Reader) (header backupHeader, lines *bufio.Scanner, err error) {
	zip, err := gzip.NewReader(r)
	if err != nil {
		return header, nil, fmt.Errorf("not a clipsmt backup: %w", err)
	}
	lines = bufio.NewScanner(zip)
	lines.Buffer(nil, maxBackupLine)
	switch {
	case !lines.Scan() || json.Unmarshal(lines.Bytes(), &header) != nil || header.Format < 1:
		err = errors.Join(errors.New("not a clipsmt backup: it has no header"), lines.Err())
	case header.Format > Format:
		err = newerFormat("the backup", header.Format)
	case header.Flag == "" || strings.ContainsAny(header.Flag, "{}") || header.Runs < 1 || header.Runs > 1<<16:
		err = fmt.Errorf("the backup is damaged: its header names %d runs of %q", header.Runs, header.Flag)
	}
	return header, lines, err
}

var errRestoreLost = errors.New("the experiment was deleted during the restore")

// loadParts writes all but the runs' salts, which it returns.
func (s *Store) loadParts(ctx context.Context, header backupHeader, token string, lines *bufio.Scanner) (salts []string, err error) {
	salts = make([]string, header.Runs)
	for line := 2; lines.Scan(); line++ {
		var part backupPart
		err := json.Unmarshal(lines.Bytes(), &part)
		if err != nil || part.Run < 1 || part.Run > header.Runs || !slices.Contains(backupKeys, part.Key) ||
			len(part.Entries)%2 != 0 || len(part.Entries) > maxPartEntries {
			return nil, fmt.Errorf("the backup is damaged or cut short at line %d", line)
		}
		args := []string{token, itoa(part.Run), part.Key}
		for pair := range slices.Chunk(part.Entries, 2) {
			if field, value := string(pair[0]), string(pair[1]); part.Key == "run" && field == "salt" {
				salts[part.Run-1] = value
			} else {
				args = append(args, field, value)
			}
		}
		loaded, err := s.run(ctx, loadScript, header.Flag, args...)
		if err != nil {
			return nil, err
		}
		if loaded.int() == 0 {
			return nil, errRestoreLost
		}
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("the backup is damaged or cut short: %w", err)
	}
	if i := slices.Index(salts, ""); i >= 0 {
		return nil, fmt.Errorf("the backup is cut short: run %d is missing", i+1)
	}
	return salts, nil
}
