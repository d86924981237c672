package terms

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A percentile has a histogram for each segment and arm. Unlike a row, it covers all stages.
// store/lua/histograms.lua adds to it as [Histograms.Observe] does.

const (
	// Groups is the number of groups into which units are dealt, by the last byte of their keys.
	Groups = 64
	// WeightScale over the chance of its unit's arm is an event's weight. That is rounded to a whole number, so sums are exact.
	WeightScale = 1000
)

// A BandID names one band of one histogram.
type BandID struct {
	Metric, Segment int
	Arm             experiment.Arm
	// First is the band's first code.
	First Code
}

// Cells returns how many cells the band has: one for each group, and then one for each code. It is 0 if there is no such band.
func (id BandID) Cells() int {
	if first, next := id.First.band(); first == id.First && first <= GreatestCode {
		return Groups + int(next-first)
	}
	return 0
}

// Histograms has the weight in each cell of the bands that have had an event.
type Histograms map[BandID][]float64

// A Source is a unit, as far as its events' place and weight depend on it.
type Source struct {
	Key     experiment.Key
	Segment int
	Arm     experiment.Arm
	// Chance is the chance that it had of getting that arm.
	Chance float64
}

// Observe adds one event.
func (h Histograms) Observe(unit Source, metric int, code Code) {
	first, _ := code.band()
	id := BandID{metric, unit.Segment, unit.Arm, first}
	if h[id] == nil {
		h[id] = make([]float64, id.Cells())
	}
	weight := math.Floor(WeightScale/unit.Chance + 0.5)
	h[id][unit.Key[len(unit.Key)-1]%Groups] += weight
	h[id][Groups+int(code-first)] += weight
}

// IDs returns the bands' names, in order.
func (h Histograms) IDs() []BandID {
	return slices.SortedFunc(maps.Keys(h), func(a, b BandID) int {
		return cmp.Or(a.Metric-b.Metric, a.Segment-b.Segment, int(a.Arm)-int(b.Arm), int(a.First)-int(b.First))
	})
}

// List returns the histograms as a tally has them. The result shares h's memory.
func (h Histograms) List() (list []experiment.Histogram) {
	var last BandID
	for i, id := range h.IDs() {
		if last.First = id.First; i == 0 || id != last {
			list, last = append(list, experiment.Histogram{Metric: id.Metric, Segment: id.Segment, Arm: id.Arm}), id
		}
		cells, bands := h[id], &list[len(list)-1].Bands
		*bands = append(*bands, neyman.Band{Values: slices.Clip(allValues()[id.First:][:len(cells)-Groups]), Weights: cells[Groups:], Groups: cells[:Groups:Groups]})
	}
	return list
}
