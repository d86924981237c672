package table

import (
	"cmp"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// NoCategory is the number of a category's cell that is empty.
const NoCategory = -1

// A covariate collects a column both as numbers and as a category, because only
// all its cells tell a category from numbers with a typo among them.
type covariate struct {
	armNumbers
	at      int
	guessed bool
	// notNumber is the first cell's error as a number.
	notNumber error
	// The counts of cells that are numbers, words for yes and no, and other text.
	numerals, yes, no, text int

	// values has the category's values, of which places holds each arm's. They are
	// given up at the first cell that makes too many, or cannot be read.
	values      []string
	placeOf     map[string]int
	places      perArm
	notCategory error
}

func (c *covariate) add(arm, line int, cell string) {
	if missing(cell) {
		c.append(arm, 0, 0)
		if c.notCategory == nil {
			c.places[arm] = append(c.places[arm], NoCategory)
		}
		return
	}
	err := c.armNumbers.add(arm, line, cell)
	c.notNumber = cmp.Or(c.notNumber, err)
	switch truth, isTruth := truths[strings.ToLower(cell)]; {
	case err != nil && !numeric(cell):
		c.text++
	case !isTruth:
		c.numerals++
	case truth == 1:
		c.yes++
	default:
		c.no++
	}
	if c.notCategory == nil {
		c.notCategory = c.addToCategory(arm, line, cell)
	}
}

func (c *covariate) addToCategory(arm, line int, cell string) error {
	key := fold(cell)
	place, seen := c.placeOf[key]
	if !seen {
		if c.guessed && garbled(cell) {
			return unreadable(line, c.name, cell)
		}
		if place = len(c.values); place == experiment.MaxColumns {
			return errorAt(line, "column %s has text with over %d different values, such as %s; a covariate needs numbers, or a few values",
				quote(c.name), experiment.MaxColumns, quote(cell))
		}
		c.placeOf[key], c.values = place, append(c.values, cell)
	}
	c.places[arm] = append(c.places[arm], float64(place))
	return nil
}

// isCategory takes a column for numbers unless text outweighs them. F for female
// and N for north are also words for no, so those count only beside a yes.
func (c *covariate) isCategory() bool {
	const truthsPerTypo = 20
	if c.yes > 0 && c.no > 0 && c.text*truthsPerTypo <= c.yes+c.no {
		return false
	}
	return c.text > c.numerals
}

// column returns each arm's numbers, and the values that they stand for if it is a category.
func (c *covariate) column(delimiter rune) (byArm perArm, values []string, err error) {
	switch {
	case c.isCategory():
		return c.places, c.values, c.notCategory
	case c.notNumber != nil:
		return byArm, nil, c.notNumber
	}
	byArm, err = c.armNumbers.values(delimiter)
	return byArm, nil, err
}
