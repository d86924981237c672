package importer

import (
	"math"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
)

// Were these to change, a file that an earlier release imported would count again.
func TestTheIDsOfRowsAreFrozen(t *testing.T) {
	named := experiment.EventKey("abc", "purchase", "1001")
	first := derive(experiment.EventKey("abc", "purchase", ""), 1772443800000, math.Float64bits(42.5))
	if got := named.String() + " " + first.String() + " " + derive(first, 1, 0).String(); got != "002ac57b6081891640ba2bd1 7f5526d1b71e85d9ca57a208 e6b885973c2ff95dad59835d" {
		t.Error(got)
	}
}

func TestARowsIDIsThatOfTheReleasesWhateverJoinsTheRun(t *testing.T) {
	j := &job{eventKey: experiment.EventKey("abc", "purchase", ""), columns: map[int]experiment.Column{15: {Metric: 7}}}
	j.tally.Run.Spec.Metrics = make([]experiment.Metric, experiment.MetricLimit)
	check := func(r row, picked uint64) {
		t.Helper()
		r.at, r.Value = 1772443800000, 42.5
		if got, want := j.idOf(&r), derive(j.eventKey, picked<<48|1772443800000, math.Float64bits(42.5)); got != want {
			t.Errorf("%+v has the id %v, want %v", r, got, want)
		}
	}
	check(row{Columns: 1 << 15}, 1<<15)
	check(row{Metrics: 0b1000_0101}, 0b1000_0101)
	j.tally.Run.Joinings = []experiment.Joining{{Metric: 3}, {Metric: 20}}
	check(row{Metrics: 1<<23 | 0b1000_0101}, 0b101)
}
