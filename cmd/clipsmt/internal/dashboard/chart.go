package dashboard

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/internal/display"
)

// A chart is a plot with whichever of these parts it needs. Coordinates are
// percentages, from the top left. Lines and areas are SVG point lists.
type chart struct {
	// Description stands in for the picture.
	Description string
	// Tone is the class that colours it.
	Tone string
	X, Y []tick
	// Per is the unit of Y, if its ticks lack that.
	Per string
	// Baseline is the height of nothing, of no effect, or of an even split.
	Baseline float64
	// Line ends at End, and Planned goes on from there. Band is the area around it, or below it.
	Line, Band, Planned string
	End                 *point
	Series              []series
	Zones               []zone
	Bars                []bar
	Whiskers            []whisker
}

// A series is a line that the legend names. Tone is the class that colours it.
type series struct {
	Name, Tone, Line, Area string
	// Mark, unless nil, is the place of an upright line.
	Mark *float64
}

// effects marks the upright axis with differences in a metric.
func (c *chart) effects(y axis, scale display.Scale) *chart {
	_, _, c.Per = scale.Axis()
	c.Y, c.Baseline = y.ticks(6, effectLabel(scale)), y.at(0)
	return c
}

// A zone is the area beyond a boundary. Name is its label, and Tone the class that colours it.
type zone struct {
	Name, Tone, Boundary, Area string
	// LabelAt is the label's height, at the right edge.
	LabelAt float64
}

type bar struct{ Title, Area string }

// A whisker is an estimate with its interval. It is Open while it may still change.
type whisker struct {
	Title          string
	X, Lo, Mid, Hi float64
	Open           bool
}

type point struct{ X, Y float64 }

// between returns the area between two lines that run the same way.
func between(one, other []point) string {
	back := slices.Clone(other)
	slices.Reverse(back)
	return list(one) + list(back)
}

// thin drops points that lie within a pixel or two of the one before, so that a
// page's size does not grow with the run.
func thin(points []point) (kept []point) {
	const least = 0.4
	for i, p := range points {
		if i == 0 || i == len(points)-1 || p.X-kept[len(kept)-1].X >= least {
			kept = append(kept, p)
		}
	}
	return kept
}

// steps draws each value as holding up to its point, from the one before.
func steps(points []point) (stepped []point) {
	var from float64
	for _, p := range points {
		stepped = append(stepped, point{from, p.Y}, p)
		from = p.X
	}
	return stepped
}

func list(points []point) string {
	var b strings.Builder
	for _, p := range points {
		fmt.Fprintf(&b, "%g,%g ", p.X, p.Y)
	}
	return b.String()
}
