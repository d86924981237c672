package experiment

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

const (
	maxNameBytes        = 200
	maxDescriptionBytes = 4000
)

// name checks text that is compared with the app's and shown in terminals.
// want says what belongs there.
func (c *checker) name(key, name, want string) (ok bool) {
	switch at := strings.IndexFunc(name, invisible); {
	case name == "":
		c.failf(key, "is missing; give %s", want)
	case len(name) > maxNameBytes:
		c.failf(key, "%s is %d bytes long; keep it within %d", quote(name), len(name), maxNameBytes)
	case !utf8.ValidString(name):
		c.failf(key, "%s is not valid UTF-8; use text", quote(name))
	case at >= 0:
		r, _ := utf8.DecodeRuneInString(name[at:])
		c.failf(key, "%s has the control character %U; remove it", quote(name), r)
	case name != strings.TrimSpace(name):
		c.failf(key, "%s begins or ends with a space; remove it", quote(name))
	default:
		return true
	}
	return false
}

// label checks a name that also goes into CSV.
func (c *checker) label(key, name, want string) (ok bool) {
	if !c.name(key, name, want) {
		return false
	}
	if strings.ContainsAny(name[:1], "=+-@") {
		c.failf(key, "%s begins with %q, which a spreadsheet runs as a formula; begin with another character", quote(name), name[:1])
		return false
	}
	return true
}

func (c *checker) flag(flag string) {
	if c.label("flag", flag, "the flag's key") && strings.ContainsAny(flag, "{}") {
		c.failf("flag", "%s has a brace, which Redis reads as part of a hash tag; use a flag key without { or }", quote(flag))
	}
}

// description refuses no character, since reports escape those that a terminal would act on.
func (c *checker) description(text string) {
	switch {
	case len(text) > maxDescriptionBytes:
		c.failf("description", "is %d bytes long; keep it within %d, and link to the rest", len(text), maxDescriptionBytes)
	case !utf8.ValidString(text):
		c.failf("description", "is not valid UTF-8; use text")
	}
}

// invisible reports whether r can hide or reorder the text around it. The two
// joiners are spared, since Persian, Indic scripts and emoji need them.
func invisible(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp) && !unicode.Is(unicode.Join_Control, r)
}

// quote makes any text safe and short enough for a message.
func quote(text string) string {
	const most = 60
	if utf8.RuneCountInString(text) > most {
		return fmt.Sprintf("%.*q...", most, text)
	}
	return strconv.Quote(text)
}

var plainKey = regexp.MustCompile(`^[\w-]{1,60}$`)

// field and item spell the key of a mapping's entry and of a list's.
func field(parent, name string) string {
	if !plainKey.MatchString(name) {
		name = quote(name)
	}
	if parent == "" {
		return name
	}
	return parent + "." + name
}

func item(parent string, i int) string { return fmt.Sprintf("%s[%d]", parent, i) }

// nearest returns the known word that word is most likely a slip for, if any.
func nearest(word string, known []string) (best string) {
	if len(word) > maxNameBytes {
		return ""
	}
	word = strings.ToLower(strings.TrimSpace(word))
	least := max(2, len(word)/3) + 1
	for _, k := range known {
		if d := levenshtein.ComputeDistance(word, k); d < least && d < len(k) {
			best, least = k, d
		}
	}
	return best
}

func suggest(word string, known []string) string {
	if best := nearest(word, known); best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "use one of: " + strings.Join(known, ", ")
}
