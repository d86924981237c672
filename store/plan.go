package store

import (
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// A Plan has the allocation for each segment's next stage. It takes all of a
// run's stages to make, so whoever publishes a report makes it for every host.
type Plan struct {
	// Units is the size of the run when the plan was made.
	Units       int64
	Allocations []float64
}

func (p Plan) format() string {
	fields := []string{itoa(p.Units)}
	for _, allocation := range p.Allocations {
		fields = append(fields, ftoa(allocation))
	}
	return strings.Join(fields, " ")
}

// parsePlan returns the zero Plan for a damaged one, which the next report replaces.
func parsePlan(text string, spec experiment.Spec) (p Plan) {
	units, rest, _ := strings.Cut(text, " ")
	for field := range strings.FieldsSeq(rest) {
		if allocation, _ := strconv.ParseFloat(field, 64); allocation > 0 && allocation < 1 {
			p.Allocations = append(p.Allocations, allocation)
		}
	}
	if len(p.Allocations) != len(spec.SegmentNames()) {
		return Plan{}
	}
	p.Units, _ = strconv.ParseInt(units, 10, 64)
	return p
}
