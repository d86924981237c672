package layout

import (
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/clipsmt/clipsmt/internal/display"
)

// Markdown writes sections as GitHub-flavoured Markdown.
func Markdown(w io.Writer, sections []Section) error {
	var blocks []string
	heading := "# "
	for _, s := range sections {
		if s.Title != "" {
			blocks = append(blocks, heading+escapeMarkdown(s.Title)+"\n")
			heading = "## "
		}
		for _, line := range s.Lines {
			blocks = append(blocks, escapeMarkdown(line)+"\n")
		}
		// No section has both facts and a table.
		var b strings.Builder
		for _, f := range s.Facts {
			fmt.Fprintf(&b, "- **%s:** %s\n", escapeMarkdown(f.Label), escapeMarkdown(f.Value))
		}
		for i, cells := range s.Table {
			fmt.Fprintf(&b, "| %s |\n", join(cells, escapeMarkdown, " | "))
			if i == 0 {
				fmt.Fprintf(&b, "|%s\n", strings.Repeat(" --- |", len(cells)))
			}
		}
		if b.Len() > 0 {
			blocks = append(blocks, b.String())
		}
	}
	_, err := io.WriteString(w, strings.Join(blocks, "\n"))
	return err
}

// markup matches, as its last character, one that could start inline markup or
// a bare link. Names never start a block, so list markers need no escape.
var markup = regexp.MustCompile("(?i)[\\\\`*_\\[\\]<>|~&#$@]|www\\.|:/")

func escapeMarkdown(s string) string {
	return markup.ReplaceAllStringFunc(display.Plain(s), func(match string) string {
		last := len(match) - 1
		return match[:last] + `\` + match[last:]
	})
}
