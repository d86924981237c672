package textfile

import (
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func TestNothingIsSplitBetweenPieces(t *testing.T) {
	for _, enc := range []encoding.Encoding{unicode.UTF8, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), charmap.Windows1252} {
		// Each shift moves the pieces' ends to another place in the line.
		for shift := range 12 {
			start := strings.Repeat("x", shift)
			saved, err := enc.NewEncoder().String(start + strings.Repeat("é€ a\r\r\nb\r\n", 30_000) + "\x1a")
			if err != nil {
				t.Fatal(err)
			}
			if got, err := Read("f", strings.NewReader(saved), 1<<20); err != nil || string(got) != start+strings.Repeat("é€ a\nb\n", 30_000) {
				t.Errorf("%v, shifted by %d: got %d bytes, %v", enc, shift, len(got), err)
			}
		}
	}
	word := strings.Repeat("€", maxPiece)
	if got, err := Read("f", strings.NewReader(word), len(word)); err != nil || string(got) != word {
		t.Errorf("one long word: got %d bytes, %v", len(got), err)
	}
}

func TestALateByteDecidesTheEncoding(t *testing.T) {
	lines := strings.Repeat("a,b\r\n", 100_000)
	if got, err := Read("f", strings.NewReader(lines+"caf\xe9"), 1<<20); err != nil || !strings.HasSuffix(string(got), "café") {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
	if _, err := Read("f", strings.NewReader("café"+lines+"caf\xe9"), 1<<20); err == nil || !strings.HasPrefix(err.Error(), "f:100001: byte 0xE9") {
		t.Errorf("got %v", err)
	}
}

func TestAStreamsCopyIsPrivateAndHasNoName(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("an open file keeps its name")
	}
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	f, err := Survey("f", iotest.OneByteReader(strings.NewReader("a\r\n")), NoLimit, nil)
	if err != nil {
		t.Fatal(err)
	}
	info, err := f.source.spool.Stat()
	if left, _ := os.ReadDir(dir); err != nil || len(left) > 0 || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v in the folder, and %v, %v", left, info, err)
	}
	for range 2 {
		if got, err := io.ReadAll(f.Readings[0].Text(nil)); err != nil || string(got) != "a\n" {
			t.Errorf("got %q, %v", got, err)
		}
	}
	if err := f.Close(); err != nil {
		t.Error(err)
	}

	t.Setenv("TMPDIR", filepath.Join(dir, "absent"))
	if _, err := Survey("f", iotest.OneByteReader(strings.NewReader("a")), NoLimit, nil); err == nil || !strings.Contains(err.Error(), "set TMPDIR") {
		t.Errorf("got %v", err)
	}
}

func TestAFileIsReadFromWhereItStands(t *testing.T) {
	r := strings.NewReader("skipped\nkept\n")
	if _, err := r.Seek(int64(len("skipped\n")), io.SeekStart); err != nil {
		t.Fatal(err)
	}
	f, err := Survey("f", r, NoLimit, nil)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(f.Readings[0].Text(nil)); err != nil || string(got) != "kept\n" {
		t.Errorf("got %q, %v", got, err)
	}
}
