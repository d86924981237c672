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
			blocks = append(blocks, escapeBlock(line)+"\n")
		}
		// No section has both facts and a table.
		var b strings.Builder
		for _, f := range s.Facts {
			fmt.Fprintf(&b, "- **%s:** %s\n", escapeMarkdown(f.Label), escapeMarkdown(f.Value))
		}
		for i, cells := range s.table() {
			fmt.Fprintf(&b, "| %s |\n", join(cells, escapeMarkdown, " | "))
			if i == 0 {
				fmt.Fprintf(&b, "|%s\n", strings.Repeat(" --- |", len(cells)))
			}
		}
		if b.Len() > 0 {
			blocks = append(blocks, b.String())
		}
		for _, line := range s.After {
			blocks = append(blocks, escapeBlock(line)+"\n")
		}
	}
	_, err := io.WriteString(w, strings.Join(blocks, "\n"))
	return err
}

// markup matches, as its last character, one that could start inline markup or
// a bare link.
var markup = regexp.MustCompile("(?i)[\\\\`*_\\[\\]<>|~&#$@]|www\\.|:/")

func escapeMarkdown(s string) string {
	return markup.ReplaceAllStringFunc(display.Plain(s), escapeLast)
}

// marker matches, as its last character, one that could make a list, a rule or an underline of the line that it begins.
var marker = regexp.MustCompile(`^([-+=]|\d+[.)])`)

// escapeBlock is for a line that may begin with a name. Spaces before that could make it code.
func escapeBlock(s string) string {
	return marker.ReplaceAllStringFunc(escapeMarkdown(strings.TrimLeft(s, " ")), escapeLast)
}

func escapeLast(match string) string {
	last := len(match) - 1
	return match[:last] + `\` + match[last:]
}
