// Package progress shows a progress bar to a person, and nothing to a pipe or a log.
package progress

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// A Bar is safe for concurrent use. A nil Bar shows nothing.
type Bar struct{ bar *progressbar.ProgressBar }

// New returns a bar of total steps, or nil unless w is a terminal that can redraw a line.
func New(w io.Writer, label string, total int64) *Bar {
	f, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(f.Fd())) || os.Getenv("TERM") == "dumb" || total < 1 {
		return nil
	}
	return draw(w, label, total)
}

func draw(w io.Writer, label string, total int64) *Bar {
	return &Bar{progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(w),
		progressbar.OptionSetDescription(label),
		progressbar.OptionSetWidth(24),
		progressbar.OptionShowCount(),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionClearOnFinish(),
	)}
}

// Add records n more steps.
func (b *Bar) Add(n int) {
	if b != nil {
		_ = b.bar.Add(n) // a bar that cannot be drawn must not stop the work
	}
}

// Close erases the bar, finished or not.
func (b *Bar) Close() {
	if b != nil {
		_ = b.bar.Finish() // as in Add
	}
}

// Steps shows a bar for each step of some work in turn. It is not safe for concurrent use.
type Steps struct {
	w    io.Writer
	step string
	done int64
	bar  *Bar
}

// NewSteps returns steps that are drawn on w, as by [New].
func NewSteps(w io.Writer) *Steps { return &Steps{w: w} }

// Show says how much of a step is done, and ends the step before it.
func (s *Steps) Show(step string, done, total int64) {
	if step != s.step {
		s.Close()
		s.step, s.done, s.bar = step, 0, New(s.w, step, total)
	}
	s.bar.Add(int(done - s.done))
	s.done = done
}

// Close erases the last bar.
func (s *Steps) Close() { s.bar.Close() }
