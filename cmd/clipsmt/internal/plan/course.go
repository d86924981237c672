package plan

import "math"

// A course says how runs end. For each look it has the chance that a run has shipped
// by then, and the chance that it has ended in any way.
type course struct {
	metrics        int
	looks          []look
	shipped, ended []float64
}

// power returns the chance that a run ships, and no warning then stands in the way.
func (c course) power() float64 {
	last := len(c.looks) - 1
	return c.shipped[last] - float64(c.metrics)*c.looks[last].spoiled
}

func (c course) meanUnits() (mean float64) {
	before, going := 0.0, 1.0
	for i, l := range c.looks {
		mean += going * (l.units - before)
		before, going = l.units, max(0, 1-c.ended[i])
	}
	return mean
}

// follow returns the course of runs in which so many independent metrics,
// each with these looks, must all pass at once.
func follow(looks []look, metrics int) course {
	steps, n := walk(looks, metrics == 1), float64(metrics)
	c := course{metrics, looks, make([]float64, len(looks)), make([]float64, len(looks))}
	first := make([]float64, len(looks)) // the chance that all pass at a look, and never did before
	var byInterval, shipped float64
	for i, l := range looks {
		first[i] = math.Pow(steps[i].arrived.total()+steps[i].stayed.total(), n)
		// With several metrics the walk goes on after a run has shipped, so those runs must be taken out.
		for earlier := 0; metrics > 1 && earlier < i; earlier++ {
			if first[earlier] > 1e-6 {
				first[i] -= first[earlier] * passAgain(&steps[earlier], i-earlier, l.pass, n)
			}
		}
		first[i] = max(0, first[i])
		byInterval += first[i]
		// Counting only the likelier way to meet a margin errs towards more units.
		shipped = max(shipped, byInterval, math.Pow(l.tooRare, n))
		c.shipped[i], c.ended[i] = shipped, shipped+1-math.Pow(1-steps[i].failed, n)
	}
	return c
}

// passAgain returns the chance that n metrics which first all passed at a step are all above a level,
// so many looks later. It takes them to be like any that all pass at that step and did not just before.
func passAgain(s *step, later int, level, n float64) float64 {
	kept, sd := carried(later)
	var arrived, stayed, arrivedAgain, stayedAgain float64
	for cell := range cells {
		if s.arrived[cell]+s.stayed[cell] > 1e-7 {
			again := above((level - kept*middle(cell)) / sd)
			arrived, arrivedAgain = arrived+s.arrived[cell], arrivedAgain+s.arrived[cell]*again
			stayed, stayedAgain = stayed+s.stayed[cell], stayedAgain+s.stayed[cell]*again
		}
	}
	newly := func(arrived, stayed float64) float64 { return math.Pow(arrived+stayed, n) - math.Pow(stayed, n) }
	return newly(arrivedAgain, stayedAgain) / max(newly(arrived, stayed), 1e-12)
}

// beside returns the course if so many other metrics, with the given looks, can also end a run by failing.
func (c course) beside(looks []look, others int) course {
	for i, s := range walk(looks, false) {
		c.ended[i] = 1 - (1-c.ended[i])*math.Pow(1-s.failed, float64(others))
	}
	return c
}
