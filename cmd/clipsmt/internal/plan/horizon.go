package plan

import (
	"context"
	"fmt"
	"math"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// An Ending is what a run with a horizon takes. Its Need is the most.
type Ending struct {
	Need
	// Mean is how long it takes on average with the planned effect, and MeanWithNoEffect with none.
	Mean             Need `json:"mean"`
	MeanWithNoEffect Need `json:"mean_with_no_effect"`
}

// ending starts from the normal approximation, and adds units if simulation
// shows that it was too hopeful, as it can be for small experiments.
func (q Question) ending(ctx context.Context) (Ending, error) {
	// The error is that of the power which was asked for, since a few runs may all agree.
	tolerance := 2 * math.Sqrt(q.Power*(1-q.Power)/float64(q.Runs))
	for units := q.firstGuess(neyman.Centered, driftFor(q.Alpha, q.Power)); units <= q.most(); {
		e := Ending{Need: q.need(units)}
		r, err := q.decisions(ctx, q.arms(), simulate.Centered, e.Units)
		if err != nil {
			return Ending{}, err
		}
		if short := q.Power - float64(r.Decisions.Ship); short > tolerance {
			units *= 1 + min(2*short, 0.2) // about half a point of power comes from each percent of units
			continue
		}
		e.Simulated = &Check{r.Decisions.Ship, r.Error.Decisions.Ship, q.adjusted(r.Decisions.MedianUnits)}
		e.Mean = q.need(float64(q.adjusted(r.Decisions.MeanUnits)))
		// With no effect the allocation stays even, and a fixed one is quicker to simulate.
		r, err = q.decisions(ctx, simulate.Segment{Control: q.arms().Control, Treatment: q.arms().Control}, simulate.Fixed, e.Units)
		if err != nil {
			return Ending{}, err
		}
		e.MeanWithNoEffect = q.need(min(float64(q.adjusted(r.Decisions.MeanUnits)), float64(e.Units)))
		return e, nil
	}
	return Ending{}, q.tooSmall()
}

func (q Question) decisions(ctx context.Context, arms simulate.Segment, design simulate.Design, horizon int64) (simulate.Result, error) {
	c := simulate.Config{Segments: []simulate.Segment{arms}, Design: design, Alpha: q.Alpha, Horizon: q.unadjusted(horizon), Runs: q.Runs, Seed: q.Seed}
	c.Units, c.LookEvery = simulate.PastHorizon(c.Horizon), c.Horizon
	if q.Effect < 0 {
		c.Goal = experiment.Decrease
	}
	return simulate.Run(ctx, c, nil)
}

// Smallest answers the other way round: it plans for the smallest effect whose
// horizon fills within so many days. Of q.Effect it takes only the sign.
func Smallest(ctx context.Context, q Question, days int64) (Plan, error) {
	sign, most := math.Copysign(1, q.Effect), float64(days)*float64(q.Daily)
	with := func(size float64) Question {
		q.Effect = sign * size
		return q
	}
	// The treatment's mean must stay above 0, and a rate below 1.
	largest := q.Baseline
	if sign > 0 {
		largest = 1 - q.Baseline
		if q.SD > 0 {
			largest = 10 * max(q.SD, q.TreatmentSD)
		}
	}
	largest *= 0.999
	if err := with(largest).Validate(); err != nil {
		return Plan{}, err
	}
	drift, lo, hi := driftFor(q.Alpha, q.Power), largest*1e-12, largest
	for range 24 {
		mid := math.Sqrt(lo * hi)
		if float64(q.need(with(mid).firstGuess(neyman.Centered, drift)).Units) > min(most, q.most()/2) {
			lo = mid
		} else {
			hi = mid
		}
	}
	for size := roundUp(hi); size <= largest; size = roundUp(1.03 * size) {
		e, err := with(size).ending(ctx)
		if err != nil {
			return Plan{}, err
		}
		if float64(e.Units) <= most {
			p, err := with(size).complete(ctx, e)
			p.WithinDays = days
			return p, err
		}
		// Units go with the inverse square of the effect.
		size *= math.Sqrt(float64(e.Units)/most) / 1.02
	}
	return Plan{}, fmt.Errorf("%.0f units are too few to find any effect; allow more --days", most)
}
