package display

import "regexp"

// formula finds a sign that begins a formula, in ASCII or in the full-width and small forms
// that spreadsheets convert. It looks after each semicolon too, because a
// spreadsheet that expects those between cells begins a new cell there.
var formula = regexp.MustCompile(`(^|;)([\s\p{Z}\p{Cf}"]*[=+\-@＝＋－＠﹦﹢﹣﹫])`)

// Cell returns text for a CSV file, with an apostrophe before anything that a
// spreadsheet would run as a formula. Numbers must not pass through it.
func Cell(text string) string { return formula.ReplaceAllString(Plain(text), "$1'$2") }
