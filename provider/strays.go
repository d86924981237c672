package provider

import (
	"context"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/clipsmt/clipsmt/experiment"
)

// strays finds enrolled units that were served another value than their arm's,
// as when a rollout is lowered. The cache knows those that this process has
// seen. Of the others, who are mostly not enrolled at all, a sample is looked
// up in the background.
type strays struct {
	// byFate counts their evaluations.
	byFate [fateCount]atomic.Int64
	// ranks has, for control and for all treated units, a bit for each rank that has been counted.
	ranks [2][16]atomic.Uint64

	// spent counts recent lookups. The sample halves with every lookupsPerHalving
	// of them, so their number grows only with the logarithm of the traffic.
	spent atomic.Int64
	// recent has the hashes of units that were looked up lately.
	recent [128]atomic.Uint64
	// resting is set from a failed lookup until the next renewal.
	resting atomic.Bool

	mu sync.Mutex
	// awaited has the hashes of units whose lookup is under way.
	awaited map[uint64]bool
	// anyAwaited says that awaited is not empty. While it is, acquit needs no lock.
	anyAwaited atomic.Bool
}

const lookupsPerHalving = 64

// leastRank returns the rank from which units are in the sample.
func (s *strays) leastRank() experiment.Rank {
	return experiment.Rank(s.spent.Load()/lookupsPerHalving) * experiment.RanksPerHalving
}

// renew forgets so many of the recent lookups, which lets the sample grow again.
func (s *strays) renew(lookups int64) {
	s.spent.Add(-min(lookups, s.spent.Load()))
	s.resting.Store(false)
	for i := range s.recent {
		s.recent[i].Store(0)
	}
}

// A suspect is a unit that was turned away, and that may be enrolled.
type suspect struct {
	run  *liveRun
	key  experiment.Key
	hash uint64
	rank experiment.Rank
	fate fate
	// gotValueOf has the arms whose value the unit was served.
	gotValueOf experiment.ArmSet
}

// checkStray counts a unit that is enrolled, but was served another value than its arm's units get.
// If the cache does not know the unit, it may have the watcher look the unit up.
func checkStray[T any](h *host, typ *flagType[T], run *liveRun, f fate, served T, who unit) {
	id, hash := who.id, who.hash
	s := &run.traffic.strays
	if d := run.decisions.at(h.cache.get(hash)); d != nil && d.enrolled() {
		if !typ.arms(run).matching(served).Has(run.shown(d.arm)) {
			rank, _ := experiment.RankOf(run.Salt, id, 0)
			run.traffic.strayed(d.arm, rank, f)
		}
		return
	}
	recent := &s.recent[hash%uint64(len(s.recent))]
	if recent.Load() == hash {
		return
	}
	rank, sampled := experiment.RankOf(run.Salt, id, s.leastRank())
	if !sampled || s.resting.Load() || !run.Healthy() || !run.share.covers(id) {
		return
	}
	recent.Store(hash)
	s.spent.Add(1)
	s.await(hash)
	if !h.watcher.offer(suspect{
		run: run, key: experiment.Identify(run.Salt, id).Key, hash: hash, rank: rank, fate: f,
		gotValueOf: typ.arms(run).matching(served),
	}) {
		s.acquit(hash)
	}
}

func (s *strays) await(hash uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.awaited == nil {
		s.awaited = map[uint64]bool{}
	}
	s.awaited[hash] = true
	s.anyAwaited.Store(true)
}

// acquit ends the wait for a unit's lookup, and reports whether there was one.
// A unit is acquitted before it enrols, since the lookup would then find an
// enrolment that came after the evaluation.
func (s *strays) acquit(hash uint64) bool {
	if !s.anyAwaited.Load() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	awaited := s.awaited[hash]
	delete(s.awaited, hash)
	s.anyAwaited.Store(len(s.awaited) > 0)
	return awaited
}

func (u suspect) lookUp(ctx context.Context) {
	s := &u.run.traffic.strays
	if s.resting.Load() {
		s.acquit(u.hash)
		return
	}
	found := u.run.Peek(ctx, u.key)
	if found.Fallback {
		s.resting.Store(true)
	}
	if s.acquit(u.hash) && found.Enrolled && !u.gotValueOf.Has(u.run.shown(found.Arm)) {
		u.run.traffic.strayed(found.Arm, u.rank, u.fate)
	}
}

func (t *traffic) strayed(arm experiment.Arm, rank experiment.Rank, f fate) {
	t.strays.byFate[f].Add(1)
	arm = min(arm, experiment.Treatment)
	if setBit(t.strays.ranks[arm][:], uint64(rank)) {
		t.count([...]experiment.Topic{experiment.SeenStrayControl, experiment.SeenStrayTreatment}[arm], strconv.Itoa(int(rank)), 1)
	}
}
