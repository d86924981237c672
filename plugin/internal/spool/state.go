package spool

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
)

// A StateFile holds what the hosts that share a folder last knew of one Redis's runs.
type StateFile string

// StateOf returns the file for the Redis at a URL. Its name leaves out the
// credentials and options, so that changing those does not lose the state.
func StateOf(dir, redisURL string) StateFile {
	var server string
	if u, err := url.Parse(redisURL); err == nil {
		server = u.Host + u.Path + " " + u.Query().Get("db") + " " + u.Query().Get("master_name")
	}
	sum := sha256.Sum256([]byte(server))
	return StateFile(filepath.Join(dir, fmt.Sprintf("runs-%x.state", sum[:8])))
}

// Read returns nothing if no state was saved.
func (f StateFile) Read() ([]byte, error) {
	data, err := os.ReadFile(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// Write replaces the state whole, so that a crash leaves the old one or the new.
func (f StateFile) Write(data []byte) error {
	if stored, _ := f.Read(); bytes.Equal(stored, data) {
		return nil
	}
	// A cleaner of temporary files may have taken the folder.
	dir, name := filepath.Split(string(f))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(dir, name+".draft-")
	if err != nil {
		return err
	}
	_, err = draft.Write(data)
	if err = errors.Join(err, draft.Sync(), draft.Close()); err == nil {
		err = os.Rename(draft.Name(), string(f))
	}
	if err != nil {
		_ = os.Remove(draft.Name())
		return err
	}
	syncDir(dir)
	return nil
}
