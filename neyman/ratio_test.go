package neyman

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// The scorer has only sums. Here each unit's four scores are kept, from the same predictions.
func TestARatiosErrorIsThatOfItsUnitsLinearisedScores(t *testing.T) {
	t.Run("two arms", func(t *testing.T) { checkRatioByItsUnits(t, 0) })
	t.Run("two of several", func(t *testing.T) { checkRatioByItsUnits(t, 0.6) })
}

// checkRatioByItsUnits gives each stage a chance of other arms, up to the greatest. Their units have the arm 2.
func checkRatioByItsUnits(t *testing.T, greatest float64) {
	type unit struct {
		arm  int
		x    []float64
		y, d float64
	}
	rng := rand.New(rand.NewPCG(1, 0))
	var scorer, numerator, denominator Scorer
	var ys, ds [][2]float64
	var openingWeights, meanY, meanD [2]float64
	var opening []unit
	for number := range 30 {
		stage, joint := Stage{Allocation: 0.3 + 0.4*rng.Float64()}, &Joint{Ratio: true}
		for arm := range joint.Arms {
			joint.Arms[arm] = JointSums{X: make([]float64, 2), XX: make([]float64, 3), XY: make([]float64, 2), XD: make([]float64, 2)}
		}
		if greatest > 0 {
			stage.Others = &Others{Chance: greatest * rng.Float64(), X: make([]float64, 2), XX: make([]float64, 3)}
		}
		units := make([]unit, 40)
		for i := range units {
			u := unit{x: []float64{rng.ExpFloat64(), rng.NormFloat64()}}
			if o := stage.Others; o != nil && rng.Float64() < o.Chance {
				o.N, u.arm = o.N+1, 2
				addTimes(o.X, u.x, 1)
				addTimes(o.XX, []float64{u.x[0] * u.x[0], u.x[0] * u.x[1], u.x[1] * u.x[1]}, 1)
				units[i] = u
				continue
			}
			if rng.Float64() < stage.Allocation {
				u.arm = 1
			}
			u.d = math.Floor(3 * u.x[0] * rng.Float64())
			u.y = u.d * (50 + 9*u.x[1] + float64(u.arm*5+number) + rng.NormFloat64())
			j := &joint.Arms[u.arm]
			stage.both()[u.arm].Observe(u.y, 0)
			j.Denominator.Observe(u.d, 0)
			addTimes(j.X, u.x, 1)
			addTimes(j.XX, []float64{u.x[0] * u.x[0], u.x[0] * u.x[1], u.x[1] * u.x[1]}, 1)
			addTimes(j.XY, u.x, u.y)
			addTimes(j.XD, u.x, u.d)
			j.Powers.Observe(u.y, u.d)
			units[i] = u
		}
		scorer.AddJoint(stage, joint)
		sums, ofD := joint.denominator()
		y, d := numerator.add(&stage, joint), denominator.add(&Stage{Allocation: stage.Allocation, Arms: sums, Others: stage.Others}, ofD)
		if number == 0 {
			opening, stage = slices.DeleteFunc(slices.Clone(units), func(u unit) bool { return u.arm == 2 }), asItFell(stage.Arms, 40-stage.Units())
			y.Guess = Guess{Control: stage.Control.mean(stage.Control.Sum), Treatment: stage.Treatment.mean(stage.Treatment.Sum)}
			d.Guess = Guess{Control: sums.Control.mean(sums.Control.Sum), Treatment: sums.Treatment.mean(sums.Treatment.Sum)}
			openingWeights, meanY, meanD = stage.weights(), [2]float64{y.Control, y.Treatment}, [2]float64{d.Control, d.Treatment}
		}
		for _, u := range units {
			score := func(p prediction, outcome float64) [2]float64 {
				s := [2]float64{p.Control + dot(p.slopes, u.x), p.Treatment + dot(p.slopes, u.x)}
				if u.arm < 2 {
					s[u.arm] += (outcome - s[u.arm]) * stage.weights()[u.arm]
				}
				return s
			}
			ys, ds = append(ys, score(y, u.y)), append(ds, score(d, u.d))
		}
	}
	var sumY, sumD [2]float64
	for i := range ys {
		addTimes(sumY[:], ys[i][:], 1)
		addTimes(sumD[:], ds[i][:], 1)
	}
	linear := func(arm int, y, d float64) float64 { return (y - sumY[arm]/sumD[arm]*d) / sumD[arm] }
	var variance float64
	for i := range ys {
		variance += math.Pow(linear(1, ys[i][1], ds[i][1])-linear(0, ys[i][0], ds[i][0]), 2)
	}
	// In the opening stage each arm gets back one unit's pooled variance.
	for _, u := range opening {
		for arm, w := range openingWeights {
			variance += math.Pow(w*linear(arm, u.y-meanY[u.arm], u.d-meanD[u.arm]), 2) / float64(len(opening)-2)
		}
	}
	scores := scorer.Scores()
	got, ate := scores.Estimate(), sumY[1]/sumD[1]-sumY[0]/sumD[0]
	if math.Abs(got.ATE-ate) > 1e-10 || math.Abs(got.SE/math.Sqrt(variance)-1) > 1e-10 {
		t.Errorf("got %+v, want %v ± %v", got, ate, math.Sqrt(variance))
	}
}

func TestResidualsAreThePowersOfTheLinearisedOutcome(t *testing.T) {
	var y, d Sums
	var powers Powers
	units := [][2]float64{{5, 5}, {3, 3}, {0, 0}, {6, 8}, {4, 4}, {9, 7}, {1, 5}}
	for _, u := range units {
		y.Observe(u[0], 0)
		d.Observe(u[1], 0)
		powers.Observe(u[0], u[1])
	}
	var want residuals
	for _, u := range units {
		r := (u[0] - 28.0/32*u[1]) / (32.0 / 7)
		want = want.plus(residuals{r * r, r * r * r, r * r * r * r})
	}
	if got := residualsOf(&y, &d, &powers); math.Abs(got.second-want.second)+math.Abs(got.third-want.third)+math.Abs(got.fourth-want.fourth) > 1e-12 {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
