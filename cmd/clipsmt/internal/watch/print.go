package watch

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/notice"
)

// A printer writes whole lines for any number of goroutines. No line has a character that could drive a terminal.
type printer struct {
	out, log io.Writer
	json     bool
	// giveUp ends the watcher, once failure says why a notice could not be printed.
	giveUp func()

	lines   sync.Mutex
	failure error
	// troubles has, for each thing that has failed, when that was last said.
	troubles map[string]time.Time
}

func newPrinter(c Config, giveUp func()) *printer {
	return &printer{out: c.Out, log: c.Log, json: c.JSON, giveUp: giveUp, troubles: map[string]time.Time{}}
}

func (p *printer) print(n notice.Notice) {
	line := fmt.Sprintf("%s  %-7s  %s", display.Time(n.At), display.Plain(string(n.Type)), display.Plain(n.Text))
	if p.json {
		line = plainJSON(n)
	}
	p.lines.Lock()
	defer p.lines.Unlock()
	if _, err := fmt.Fprintln(p.out, line); err != nil {
		p.failure = fmt.Errorf("print a notice: %w", err)
		p.giveUp()
	}
}

// plainJSON also escapes the control characters that JSON allows as they are.
func plainJSON(n notice.Notice) string {
	data, _ := json.Marshal(n) // it was read from JSON
	var line strings.Builder
	for _, r := range string(data) {
		if text := string(r); display.Plain(text) == text {
			line.WriteString(text)
		} else {
			fmt.Fprintf(&line, `\u%04x`, r)
		}
	}
	return line.String()
}

// say writes a line to the log.
func (p *printer) say(line string) {
	p.lines.Lock()
	defer p.lines.Unlock()
	fmt.Fprintln(p.log, "clipsmt:", display.Plain(line))
}

// repeatAfter keeps an outage from filling the log, however many experiments it touches.
const repeatAfter = time.Minute

// trouble says that the watcher cannot do something, unless it has said so lately, or is ending.
func (p *printer) trouble(ctx context.Context, what string, err error) {
	p.lines.Lock()
	news := ctx.Err() == nil && time.Since(p.troubles[what]) > repeatAfter
	if news {
		p.troubles[what] = time.Now()
	}
	p.lines.Unlock()
	if news {
		p.say(fmt.Sprintf("cannot %s, and will try again: %v", what, err))
	}
}

// recovered says that the watcher can do something again, if it has said that it could not.
func (p *printer) recovered(what string) {
	p.lines.Lock()
	_, failed := p.troubles[what]
	delete(p.troubles, what)
	p.lines.Unlock()
	if failed {
		p.say("can " + what + " again")
	}
}

// count returns "1 notice" or "n notices".
func count(n int64) string {
	if n == 1 {
		return "1 notice"
	}
	return display.Count(n) + " notices"
}
