package experiment

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

// specExtensions are those of the files that are read from a folder.
var specExtensions = []string{".yaml", ".yml", ".json"}

// A source is the text of one file.
type source struct {
	name, text string
	// inFolder says that nobody named the file, so it is no mistake if it is empty.
	inFolder bool
}

// A gatherer reads the files that paths name or hold. It reads each once, however many names lead to it.
type gatherer struct {
	sources    []source
	seen       []fs.FileInfo
	hasFolder  bool
	passedOver []string
	errs       []error
}

// add takes a path that the user gave.
func (g *gatherer) add(path string) {
	info, err := os.Stat(path)
	if err != nil || !info.IsDir() {
		g.file(path, info, false)
		return
	}
	g.hasFolder = true
	if !g.folder(path, info) {
		g.errs = append(g.errs, fmt.Errorf("%s: the folder has no file whose name ends in .yaml, .yml or .json", path))
	}
}

// addReader takes a file that has no path.
func (g *gatherer) addReader(name string, r io.Reader) {
	text, err := textfile.Read(name, r, maxFileBytes)
	g.sources, g.errs = append(g.sources, source{name: name, text: string(text)}), append(g.errs, err)
}

// isNew also remembers the file or folder. A link that leads back to a folder above it therefore ends there.
func (g *gatherer) isNew(info fs.FileInfo) bool {
	if slices.ContainsFunc(g.seen, func(seen fs.FileInfo) bool { return os.SameFile(seen, info) }) {
		return false
	}
	g.seen = append(g.seen, info)
	return true
}

// file takes a nil info if there is none to be had. Reading then says why.
func (g *gatherer) file(path string, info fs.FileInfo, inFolder bool) {
	if info == nil || g.isNew(info) {
		text, err := textfile.Load(path, maxFileBytes)
		g.sources, g.errs = append(g.sources, source{path, string(text), inFolder}), append(g.errs, err)
	}
}

// folder reads a folder and those below it, in order of name. It returns false if they are known to have nothing to read.
func (g *gatherer) folder(dir string, info fs.FileInfo) (found bool) {
	if !g.isNew(info) {
		return true
	}
	entries, err := os.ReadDir(dir)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		g.errs, found = append(g.errs, fmt.Errorf("%s: %w", dir, failure.Err)), true
	}
	for _, entry := range entries {
		// Hidden names are editors' drafts, .git, and the copies that Kubernetes keeps behind a mount's links.
		if strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		path := filepath.Join(dir, entry.Name())
		switch info, err := os.Stat(path); {
		case err == nil && info.IsDir():
			found = g.folder(path, info) || found
		case slices.Contains(specExtensions, strings.ToLower(filepath.Ext(path))):
			g.file(path, info, true)
			found = true
		default:
			g.passedOver = append(g.passedOver, path)
		}
	}
	return found
}
