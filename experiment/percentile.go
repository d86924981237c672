package experiment

import (
	"fmt"
	"regexp"
	"strconv"

	"github.com/clipsmt/clipsmt/neyman"
)

// A unit's record keeps the value of each event that it gives to a percentile, so their number is limited.
const (
	defaultMaxEvents  = 1000
	greatestMaxEvents = 10_000
)

// A Histogram has the values of the events that one arm of one segment has given to a percentile.
type Histogram struct {
	// Metric indexes Spec.Metrics, and Segment indexes Spec.SegmentNames.
	Metric, Segment int
	Arm             Arm
	// Bands is in rising order. Their Values are shared, and must not be changed.
	Bands []neyman.Band
}

// percentile checks the keys of a metric of that kind.
func (c *checker) percentile(key string, m Metric) {
	switch {
	case m.Percentile == 0 && !c.written(key+".percentile"):
		c.failf(key+".percentile", "is missing; give a number between 0 and 100, such as 95, or 50 for the median")
	case !(m.Percentile > 0 && m.Percentile < 100):
		c.failf(key+".percentile", "%v is out of range; give a number between 0 and 100, such as 95. For the worst events, count those above a value", m.Percentile)
	}
	if m.MaxEvents < 1 || m.MaxEvents > greatestMaxEvents {
		c.failf(key+".max_events", "%d is out of range; give the most events that one unit may add, from 1 to %d", m.MaxEvents, greatestMaxEvents)
	}
	const why = "does not apply to a percentile, which extreme values do not move; remove it. To limit a unit's events, give max_events"
	c.unused(key+".min", m.Min != 0, why)
	c.unused(key+".max", m.Max != 0, why)
}

// notPercentile checks that a metric of another kind has none of those keys.
func (c *checker) notPercentile(key string, m Metric) {
	const why = "applies only to kind percentile; remove it"
	c.unused(key+".percentile", m.Percentile != 0, why)
	c.unused(key+".max_events", m.MaxEvents != 0, why)
}

// namedPercentile finds the number in a name such as p95 or page_p99.9.
var namedPercentile = regexp.MustCompile(`(?i)(?:^|[^\pL\d])p(\d\d(?:\.\d+)?)(?:$|[^\d._]|_\D)`)

func (d *doubts) percentile(key string, m Metric) {
	var named float64
	if match := namedPercentile.FindStringSubmatch(m.Name); match != nil {
		named, _ = strconv.ParseFloat(match[1], 64) // the pattern admits only numbers
	}
	switch {
	case m.Percentile < 1:
		d.add("odd_percentile", key+".percentile", m.Name,
			fmt.Sprintf("%s is the value that only %v%% of events lie below", quote(m.Name), m.Percentile),
			fmt.Sprintf("a percentile is out of 100, so write %.12g if you mean that share of events", 100*m.Percentile))
	case named != 0 && named != m.Percentile:
		d.add("odd_percentile", key+".percentile", m.Name,
			fmt.Sprintf("%s has the percentile %v, and not the %v of its name", quote(m.Name), m.Percentile, named), "correct one of them")
	}
}
