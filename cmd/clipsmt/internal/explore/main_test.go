package explore_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/explore"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

const day = 24 * time.Hour

// A shop is a run that began ten days ago. It writes to Redis as a plugin does, at the times that the test chooses.
type shop struct {
	t        testing.TB
	st       *store.Store
	run      experiment.Run
	rand     *rand.Rand
	sequence uint64
}

func newShop(t testing.TB, url, spec string, seed uint64) *shop {
	s := &shop{t: t, st: app.Store(t, url), rand: rand.New(rand.NewPCG(seed, 0))}
	var err error
	s.run, err = s.st.Create(t.Context(), parse(t, spec))
	testenv.OK(t, err)
	// The salt decides each unit's arm, so the seed must decide the salt.
	s.run.StartedAt, s.run.Salt = time.Now().UTC().Truncate(time.Second).Add(-10*day), fmt.Sprintf("%032x", seed)
	fields := map[string]string{"started_at": fmt.Sprint(s.run.StartedAt.UnixMilli()), "salt": s.run.Salt}
	testenv.OK(t, testenv.RedisClient(t, url).HSet(t.Context(), "clipsmt:{shop}:1:run", fields).Err())
	return s
}

func parse(t testing.TB, spec string) experiment.Spec {
	specs, err := experiment.Parse("spec", []byte(spec))
	testenv.OK(t, err)
	return specs[0]
}

func name(n int) string { return fmt.Sprint("customer-", n) }

func (s *shop) unit(n int) experiment.Unit { return experiment.Identify(s.run.Salt, name(n)) }

// write sends what add gives for each of some customers. Any stage that it opens has an allocation of its own.
func (s *shop) write(from, to int, add func(l ops.List, n int) ops.List) {
	for n := from; n < to; {
		var list ops.List
		for end := min(to, n+ops.PerList(s.run.Spec)); n < end; n++ {
			list = add(list, n)
		}
		var allocations []float64
		for range s.run.Spec.SegmentNames() {
			allocations = append(allocations, 0.3+0.5*s.rand.Float64())
		}
		s.sequence++
		_, err := s.st.Write(s.t.Context(), s.run, store.Batch{Writer: "w", Sequence: s.sequence, Ops: list, Deadline: time.Now().Add(time.Hour), Allocations: allocations})
		testenv.OK(s.t, err)
	}
}

func file(name string, rows ...string) *explore.File {
	return &explore.File{Name: name, Reader: strings.NewReader(strings.Join(rows, "\n"))}
}

// orders reads a file of events with these columns.
var orders = table.EventQuery{Unit: "user", Time: "at", Value: "total"}

func (s *shop) try(o explore.Options) (explore.Result, error) {
	o.Flag, o.UnitsKey, o.Query = "shop", "user", orders
	return explore.Explore(s.t.Context(), s.st, o)
}

func (s *shop) explore(o explore.Options) explore.Result {
	s.t.Helper()
	r, err := s.try(o)
	testenv.OK(s.t, err)
	return r
}
