package progress

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSilentOffATerminal(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	bar := New(f, "units", 10)
	bar.Add(5)
	bar.Close()
	if err := f.Close(); err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(f.Name()); err != nil || len(got) > 0 {
		t.Errorf("a file got %q, %v", got, err)
	}
}

func TestCloseErasesAnUnfinishedBar(t *testing.T) {
	var screen strings.Builder
	bar := draw(&screen, "units", 10)
	bar.Add(5)
	bar.Close()
	frames := strings.Split(strings.TrimRight(screen.String(), "\r"), "\r")
	if !strings.Contains(screen.String(), "units") || strings.TrimSpace(frames[len(frames)-1]) != "" {
		t.Errorf("got %q, want a bar and then a blank line", frames)
	}
}
