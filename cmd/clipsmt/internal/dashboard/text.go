package dashboard

import (
	"html/template"
	"regexp"
	"sync"

	"github.com/clipsmt/clipsmt/internal/display"
)

// unsafeToFlow finds what a browser would set badly within a sentence: a name in a script that runs from right to left,
// which would take the numbers and punctuation beside it along, and a date, which would break at a hyphen.
var unsafeToFlow = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`([` + rightToLeft + `](?:[` + rightToLeft + `\pM\d _./-]*[` + rightToLeft + `\pM])?)|(\b\d{4}-\d\d-\d\d\b)`)
})

const rightToLeft = `\p{Arabic}\p{Hebrew}\p{Syriac}\p{Thaana}\p{Nko}\p{Adlam}`

// text returns words for a page, which may have users' names in them. It adds markup, so an attribute or an SVG must use [display.Plain].
func text(words string) template.HTML {
	escaped := template.HTMLEscapeString(display.Plain(words))
	return template.HTML(unsafeToFlow().ReplaceAllStringFunc(escaped, func(match string) string {
		if '0' <= match[0] && match[0] <= '9' {
			return "<time>" + match + "</time>"
		}
		return "<bdi>" + match + "</bdi>"
	}))
}
