// Package display writes numbers, times and names for people, so that every
// form of a report shows them alike.
package display

import (
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Missing stands for a number that is not defined yet.
const Missing = "n/a"

// Count returns n with its thousands separated.
func Count(n int64) string { return group(strconv.FormatInt(n, 10)) }

// Units returns "1 unit" or "n units".
func Units(n int64) string {
	if n == 1 {
		return "1 unit"
	}
	return Count(n) + " units"
}

// Amount returns a metric's bound as a spec would write it.
func Amount(v float64) string { return strconv.FormatFloat(v, 'f', -1, 64) }

// Percent returns a share as a percentage with one decimal.
func Percent(share float64) string { return fixed(100*share, 1) + "%" }

// Part returns a share of an audience as a percentage, with the digits that it has.
func Part(share float64) string { return strconv.FormatFloat(100*share, 'g', 12, 64) + "%" }

// Confidence returns the level of an interval, such as "95%" or "99.9%".
func Confidence(alpha float64) string {
	return strconv.FormatFloat(100*(1-alpha), 'g', 12, 64) + "%"
}

// PValue returns p to two significant digits, or to four if it would round up to a usual alpha.
func PValue(p *float64) string {
	switch {
	case p == nil:
		return Missing
	case *p < 0.0001:
		return "<0.0001"
	}
	text := strconv.FormatFloat(*p, 'g', 2, 64)
	if rounded, _ := strconv.ParseFloat(text, 64); rounded > *p && slices.Contains([]float64{0.001, 0.005, 0.01, 0.05, 0.1}, rounded) {
		return strconv.FormatFloat(*p, 'g', 4, 64)
	}
	return text
}

// Time returns t in UTC, to the second.
func Time(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") }

// OneLine joins the lines of free text.
func OneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

// Plain spells out the characters that could drive a terminal, break a line or
// reorder the text around them.
func Plain(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}
