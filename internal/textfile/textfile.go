// Package textfile reads text as editors and spreadsheets save it, so that the
// parsers above it see only UTF-8 with "\n" line ends. [Load] and [Read] return
// a small file whole, and [Survey] streams one of any size.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

const (
	bom         = "\ufeff"
	replacement = "\ufffd"
)

// Load is [Read] on the file at path.
func Load(path string, limit int) ([]byte, error) {
	f, err := Open(path, int64(limit))
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // it was only read
	return Read(path, f, limit)
}

// Open opens a file that is not known to be over limit bytes. Errors begin with path.
func Open(path string, limit int64) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > limit {
		return nil, tooLarge(path, limit)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, named(path, err)
	}
	return f, nil
}

// Read returns r's text as UTF-8, with no byte-order mark and with "\n" line
// ends. It accepts UTF-8, UTF-16, UTF-32 and Windows-1252, and stops reading
// past limit bytes. Errors begin with name.
func Read(name string, r io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return nil, named(name, err)
	}
	f, err := Survey(name, bytes.NewReader(data), int64(limit), nil)
	if err != nil {
		return nil, err
	}
	if f.unread != nil {
		return nil, f.unread
	}
	return io.ReadAll(f.Readings[0].Text(nil))
}

func tooLarge(name string, limit int64) error {
	size := fmt.Sprintf("%d KiB", limit>>10)
	if limit >= 1<<20 {
		size = fmt.Sprintf("%d MiB", limit>>20)
	}
	return fmt.Errorf("%s: the file is over the limit of %s; split it, or leave out what is not needed", name, size)
}

func named(name string, err error) error { return fmt.Errorf("%s: %w", name, cause(err)) }

// cause leaves out the system call, which means nothing to the reader.
func cause(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}
