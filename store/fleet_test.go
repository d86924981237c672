package store_test

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"gonum.org/v1/gonum/stat"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// A fleet plays the hosts of a run with local assignment, against the real scripts.
// Its time goes by in units.
type fleet struct {
	*writer
	raw   redis.UniversalClient
	rng   *rand.Rand
	hosts []*playedHost
	// span is the range of every host's lease, and leasesEnd when they all know a wider one.
	span      experiment.Range
	leasesEnd int
	// cheat has a unit that waits join the latest stage, so that its stage depends on its draw.
	cheat bool
}

type playedHost struct {
	*writer
	known store.Segment
	queue ops.List
	// gathers is the mean number of units in its batches.
	gathers int
	// stale keeps it from learning of new stages.
	stale bool
}

func (h *playedHost) flush() []store.Place {
	b := h.batch(h.queue)
	b.Known, b.Prompt = map[int]float64{h.known.Stage: h.known.Allocation}, true
	r := h.send(b)
	for i, op := range h.queue.Enrolments() {
		if arm, served := op.Served(); served && arm != r.Places[i].Arm {
			h.t.Fatal("a unit was answered with another arm than its own")
		}
	}
	if latest, ok := r.Segments[0]; ok && !h.stale {
		h.known = latest
	}
	h.queue = nil
	return r.Places
}

func (f *fleet) evaluate(h *playedHost, u experiment.Unit) experiment.Arm {
	settled := f.span.Settles(u)
	if !settled && f.cheat {
		h.flush()
		defer func(known store.Segment) { h.known = known }(h.known)
		h.known = must(f.st.Head(f.t.Context(), flag, 0))(f.t).Segments[0]
	}
	arm, offset := u.Arm(h.known.Allocation), len(h.queue)
	h.queue = h.queue.Enrol(ops.Enrolment{Unit: u, KnownStage: h.known.Stage, KnownArm: arm}, time.Now())
	if settled {
		h.queue.At(offset).MarkServed()
		return arm
	}
	places := h.flush()
	return places[len(places)-1].Arm
}

// replan publishes, and lets a wider range be used 100 units after it is announced.
func (f *fleet) replan(now int) {
	toldAt := func(at time.Time) {
		testenv.OK(f.t, f.raw.HSet(f.t.Context(), key(strconv.Itoa(f.run.Number)+":run"), "told_at", at.UnixMilli()).Err())
	}
	tally := f.tally()
	tally.Lags = neyman.Lags{} // they are of the test's own speed
	testenv.OK(f.t, f.st.Publish(f.t.Context(), tally, []byte("{}")))
	switch announced := must(f.st.Head(f.t.Context(), flag, 0))(f.t).Range; {
	case announced == f.span:
	case f.leasesEnd == 0:
		f.leasesEnd = now + 100
		toldAt(time.Now().Add(time.Hour))
	case now >= f.leasesEnd:
		f.span, f.leasesEnd = announced, 0
		toldAt(time.Now().Add(-time.Hour))
	}
}

func (f *fleet) play(units int, rates [2]float64) report.Metric {
	var h *playedHost
	for now, burst, planned := 0, 0, 0; now < units; now++ {
		if burst--; burst < 0 {
			// Most traffic is spread out. Now and then one host gets hundreds of units, and hears nothing meanwhile.
			if h, burst = f.hosts[f.rng.IntN(len(f.hosts))], 0; f.rng.IntN(400) == 0 {
				burst = f.rng.IntN(200)
			}
		}
		// A quarter of the hosts hear of no stage after the first hundred units.
		if now == 100 {
			for _, h := range f.hosts[:len(f.hosts)/4] {
				h.stale = true
			}
		}
		u := experiment.Unit{Draw: f.rng.Float64()}
		binary.BigEndian.PutUint64(u.Key[:], f.rng.Uint64())
		arm := f.evaluate(h, u)
		if other := f.hosts[f.rng.IntN(len(f.hosts))]; f.rng.IntN(10) == 0 && f.evaluate(other, u) != arm {
			f.t.Fatal("a unit saw two arms")
		}
		if f.rng.Float64() < rates[arm] {
			h.queue = h.queue.Track(ops.Event{Key: u.Key, Metrics: 1}, time.Now())
		}
		if burst == 0 && f.rng.IntN(h.gathers) == 0 || h.queue.Len() > ops.MaxPerList-4 {
			h.flush()
		}
		if now >= planned+max(20, planned/20) {
			planned = now
			f.replan(now)
		}
	}
	for _, h := range f.hosts {
		h.flush()
	}
	return report.Build(f.tally()).Metrics[0]
}

func playRuns(t *testing.T, runs int, rates [2]float64, cheat bool) (all []report.Metric) {
	url, s := testenv.RealRedis(t).URL, localSpec()
	s.Metrics = s.Metrics[:1]
	w, raw := create(t, url, s), testenv.RedisClient(t, url)
	for seed := range runs {
		w.run = must(w.st.Restart(t.Context(), s))(t)
		f := fleet{writer: w, raw: raw, rng: rand.New(rand.NewPCG(15, uint64(seed))), span: experiment.Range{Low: 0.5, High: 0.5}, cheat: cheat}
		for i := range 32 {
			// Each hears from Redis only with its own receipts, and half of them send seldom.
			f.hosts = append(f.hosts, &playedHost{writer: w.other(strconv.Itoa(1000 + i)), known: store.Segment{Allocation: 0.5}, gathers: []int{10, 200}[i%2]})
		}
		all = append(all, f.play(2000, rates))
	}
	return all
}

// bias returns the mean errors of AIPW and aHT, in their own standard errors.
func bias(t *testing.T, runs []report.Metric, effect float64) (z [2]float64) {
	for i, name := range []string{"AIPW", "aHT"} {
		var errs []float64
		for _, m := range runs {
			errs = append(errs, *[]report.Effect{m.AIPW, m.AHT}[i].ATE-effect)
		}
		mean, sd := stat.MeanStdDev(errs, nil)
		z[i] = mean / sd * math.Sqrt(float64(len(errs)))
		t.Logf("%s is off by %.5f ± %.5f", name, mean, mean/z[i])
	}
	return z
}

func TestLocalAssignmentIsUnbiasedWithBurstsAndStaleHosts(t *testing.T) {
	t.Parallel()
	rates := [2]float64{0.031, 0.5}
	runs, effect := playRuns(t, testenv.Runs(40, 600), rates, false), rates[1]-rates[0]
	if z := bias(t, runs, effect); max(math.Abs(z[0]), math.Abs(z[1])) > 4 {
		t.Error("that is a bias")
	}
	var anytime, fixed float64
	for _, m := range runs {
		if !m.Interval.Contains(effect) {
			anytime++
		}
		if !m.FixedInterval.Contains(effect) {
			fixed++
		}
	}
	n := float64(len(runs))
	t.Logf("of %v runs the interval missed in %v, and that for one look in %v", n, anytime, fixed)
	if anytime > 0.05*n || fixed > 0.05*n+4*math.Sqrt(0.05*0.95*n) {
		t.Error("that is too many")
	}
}

func TestAStageThatDependedOnTheDrawWouldShowAsBias(t *testing.T) {
	t.Parallel()
	if z := bias(t, playRuns(t, testenv.Runs(20, 100), [2]float64{0.031, 0.5}, true), 0.469); z[1] < 4 {
		t.Error("the test of bias could not have failed")
	}
}
