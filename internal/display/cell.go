package display

import (
	"regexp"
	"strconv"

	"github.com/clipsmt/clipsmt/neyman"
)

// formula finds a sign that begins a formula, in ASCII or in the full-width and small forms
// that spreadsheets convert. It looks after each semicolon too, because a
// spreadsheet that expects those between cells begins a new cell there.
var formula = regexp.MustCompile(`(^|;)([\s\p{Z}\p{Cf}"]*[=+\-@＝＋－＠﹦﹢﹣﹫])`)

// Cell returns text for a CSV file, with an apostrophe before anything that a
// spreadsheet would run as a formula. Numbers must not pass through it.
func Cell(text string) string { return formula.ReplaceAllString(Plain(text), "$1'$2") }

// IntegerCell returns a count for a CSV file.
func IntegerCell(n int64) string { return strconv.FormatInt(n, 10) }

// NumberCell returns a number at full precision, or nothing if it is not defined.
func NumberCell(v *float64) string {
	if v == nil {
		return ""
	}
	return strconv.FormatFloat(*v, 'g', -1, 64)
}

// BoundCell is [NumberCell] for one end of an interval.
func BoundCell(i *neyman.Interval, end int) string {
	if i == nil {
		return ""
	}
	return NumberCell(&i[end])
}
