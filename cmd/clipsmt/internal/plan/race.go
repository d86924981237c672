package plan

import (
	"math"
	"math/rand/v2"
	"sync"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A course follows one treatment, as if the others took their units to the end and decided nothing. This file corrects
// it for what they do. A rival that is dropped leaves its units to the rest, one that ships ends the run, and one that
// is still live keeps it going. All of that hangs on one control's luck, and has too many dimensions for walk.go.
// So the correction is a mean over fixed paths of the arms' luck, each followed with the rivals and without them.

// A rivalry is what the other treatments add to a course.
type rivalry struct {
	power, meanUnits float64
	// treated is what they add to the share of the units that are treated.
	treated float64
}

// paths leaves an error of about half a point in the power.
const paths = 4096

// A path takes every other look, from about a fifteenth of the horizon. What that misses, it misses with the rivals and without.
const stride, firstLook = 2, lookCount - 1 - 2*68

// noise is the same in every plan. Each path reads a stretch of it.
var noise = sync.OnceValue(func() []float64 {
	rng, values := rand.New(rand.NewPCG(1, 1)), make([]float64, 1<<18)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return values
})

const mostArms = 1 + experiment.MaxTreatments

// A race has the looks of the first treatment and of a rival. Its arrays are indexed by the number of live treatments.
type race struct {
	treatments   int
	drops        bool
	first, rival []look
	allocation   [mostArms]float64
	// spreads has the standard deviation that one unit of the run adds to the sum of scores of control, of the first treatment and of a rival.
	spreads [mostArms][3]float64
}

// rivalry takes the first treatment's looks under some truth.
func (q Question) rivalry(w truth, first []look, horizon float64) (sum rivalry) {
	if q.treatments() == 1 {
		return sum
	}
	r := race{treatments: q.treatments(), drops: q.drops(), first: first, rival: first}
	if w.rival != w.treatment {
		r.rival = q.looks(q.unwanted(), horizon)
	}
	design := q.spec(neyman.Centered).NeymanDesign()
	for live := 1; live <= r.treatments; live++ {
		p := w.next(design, live, first[lookCount-1].typical, 0)
		each := p / float64(live)
		r.allocation[live] = p
		r.spreads[live] = [3]float64{
			q.controlWeight() * math.Sqrt(w.control.variance()/(1-p)), math.Sqrt(w.treatment.variance() / each), math.Sqrt(w.rival.variance() / each),
		}
	}
	starts := rand.New(rand.NewPCG(2, 2))
	var units float64
	for range paths / 2 {
		stretch, lateness := noise()[starts.IntN(len(noise())-mostArms*lookCount):], starts.Float64()
		// A path and its mirror image make up for each other's chance.
		for _, p := range [2]path{{stretch, 1, lateness}, {stretch, -1, 1 - lateness}} {
			with, without := r.follow(p, r.treatments), r.follow(p, 1)
			sum.power += (with.shipped - without.shipped) / paths
			sum.meanUnits += (with.units - without.units) / paths
			sum.treated, units = sum.treated+with.treated, units+with.units
		}
	}
	sum.treated = sum.treated/units - r.allocation[r.treatments]
	return sum
}

// A path is the luck of one run.
type path struct {
	// noise, times sign, has each arm's new luck at each look.
	noise []float64
	sign  float64
	// A treatment has an interval from the look at which the chance of that is above lateness.
	lateness float64
}

// A finish is how a path ends. shipped is 1 if the first treatment ships, and otherwise 0.
type finish struct{ shipped, units, treated float64 }

// follow takes a path to its end. Only the first so many treatments are judged, and the rest stay live.
func (r *race) follow(p path, judged int) (end finish) {
	var sums [mostArms]float64
	var variances [3]float64
	var ended experiment.ArmSet
	live := r.treatments
	for i := firstLook; i < lookCount; i += stride {
		added := r.first[i].units - end.units
		end.units, end.treated = r.first[i].units, end.treated+added*r.allocation[live]
		spreads, scale, noise := &r.spreads[live], p.sign*math.Sqrt(added), p.noise[i*mostArms:][:mostArms]
		for kind, sd := range spreads {
			variances[kind] += added * sd * sd
		}
		sums[0] += scale * spreads[0] * noise[0]
		best, bestLead := 0, math.Inf(-1)
		l, kind, sd := &r.first[i], 1, math.Sqrt(variances[0]+variances[1])
		// Units that a drop has freed shrink the standard error, and so put the truth more of them from zero.
		all := &r.spreads[r.treatments]
		gained := l.drift * (math.Sqrt(end.units*(all[0]*all[0]+all[1]*all[1]))/sd - 1)
		for arm := 1; arm <= judged; arm++ {
			if arm == 2 {
				l, kind, sd, gained = &r.rival[i], 2, math.Sqrt(variances[0]+variances[2]), 0
			}
			if ended.Has(experiment.Arm(arm)) {
				continue
			}
			sums[arm] += scale * spreads[kind] * noise[arm]
			switch luck := (sums[arm]-sums[0])/sd + gained; {
			case l.ready <= p.lateness:
			case luck > l.pass && luck-l.pass > bestLead:
				best, bestLead = arm, luck-l.pass
			case luck < l.fail:
				if ended = ended.With(experiment.Arm(arm)); r.drops {
					live--
				}
			}
		}
		if best == 1 {
			end.shipped = 1
		}
		if best > 0 || ended.Len() == judged {
			break
		}
	}
	return end
}
