package plan

import (
	"context"
	"fmt"
	"math"

	"github.com/clipsmt/clipsmt/neyman"
)

// Smallest answers the other way round. It plans for the smallest effect, or under aim no_harm the smallest
// margin, that is decided within so many days. It takes the direction from the goal, and ignores q's sizes.
func Smallest(ctx context.Context, q Question, days int64) (Plan, error) {
	if err := q.ValidateForSmallest(); err != nil {
		return Plan{}, err
	}
	q.Goal = q.goal()
	widest := q.widest()
	units := math.Floor((float64(days) - q.windowDays()) * float64(q.Daily))
	if units < 1 {
		return Plan{}, fmt.Errorf("a window of %v leaves no time to enrol units; allow more --days", q.Window.Short())
	}
	horizon := roundDown(min(units, q.most()/4))
	// Units go with the inverse square of the size.
	guess := widest * math.Sqrt(q.sized(widest).readOnce()/horizon)
	size, ok := least(guess, widest, func(size float64) bool { return q.sized(size).hasPower(horizon) })
	switch {
	case !ok && q.noHarm():
		return Plan{}, fmt.Errorf("%.0f units are too few to meet any relative margin; allow more --days or, for a rare event, try a --margin such as 0.5pp", units)
	case !ok:
		return Plan{}, fmt.Errorf("%.0f units are too few to find any effect; allow more --days", units)
	}
	p, err := q.sized(min(roundUp(size), widest)).plan(ctx, horizon)
	p.WithinDays = days
	return p, err
}

// ValidateForSmallest is [Question.Validate] for a question whose effect or margin is yet to be found.
func (q Question) ValidateForSmallest() error { return q.sized(q.widest()).Validate() }

// sized returns the question with an effect of some size or, under aim no_harm,
// a margin. That is relative, unless the baseline is 0.
func (q Question) sized(size float64) Question {
	switch {
	case !q.noHarm():
		q.Effect = q.good() * size
	case q.Baseline == 0:
		q.Margin = neyman.Margin{Absolute: size}
	default:
		q.Margin = neyman.Margin{Relative: size}
	}
	return q
}

// widest returns the largest size to consider. A positive mean must stay above 0, and a rate below 1.
func (q Question) widest() float64 {
	room := 10 * max(q.SD, q.TreatmentSD)
	switch falls := (q.good() < 0) != q.noHarm(); {
	case falls && q.Baseline > 0:
		room = q.Baseline
	case q.binary():
		room = 1 - q.Baseline
	}
	if q.noHarm() && q.Baseline != 0 {
		room /= math.Abs(q.Baseline)
	}
	return 0.999 * room
}
