package provider

import (
	"hash/maphash"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/clipsmt/clipsmt/experiment"
)

// A cache remembers which decision each unit was given. It has no locks, ids or
// pointers, because a general cache costs several times the rest of an evaluation.
// It may forget a unit, whose next evaluation then asks Redis again.
//
// A unit's hash picks a set, which is one CPU cache line. A slot holds 40 other
// bits of the hash and the number of a decision; 0 is empty. So about one new
// unit in 10¹¹ is taken for another, and is given an arm without being counted.
type cache [][8]atomic.Uint64

const (
	numberBits = 24
	numberMask = 1<<numberBits - 1
)

// newCache makes twice as many slots as units, so that few sets fill up before the cache does.
func newCache(units int) cache {
	return make(cache, 1<<min(bits.Len(uint(units-1)/4), numberBits))
}

// get returns the number of a unit's decision, or 0 if the unit is not in the cache.
func (c cache) get(hash uint64) (number uint64) {
	set := &c[hash&uint64(len(c)-1)]
	for i := range set {
		if slot := set[i].Load(); slot>>numberBits == hash>>numberBits {
			return slot & numberMask
		}
	}
	return 0
}

// put stores a unit's decision. In a full set it takes the place of another unit's.
func (c cache) put(hash, number uint64) {
	set, entry := &c[hash&uint64(len(c)-1)], hash&^numberMask|number
	for i := range set {
		if slot := set[i].Load(); slot>>numberBits == hash>>numberBits || slot == 0 {
			if set[i].CompareAndSwap(slot, entry) {
				return
			}
		}
	}
	set[hash>>numberBits%8].Store(entry)
}

// A decision is what a unit in the audience gets.
type decision struct {
	decisionKey
	// These are its entries of flag metadata, kept as interfaces so that an answer need not allocate them.
	runValue, allocationValue any
	// number is its place in decisions, from 1.
	number uint64
}

type decisionKey struct {
	// arm stays the same after a drop, so the cache holds. liveRun.shown gives what the unit then gets.
	arm experiment.Arm
	// allocation is 0 for a unit that is not enrolled.
	allocation float64
	fallback   bool
	// pausedAt is the revision at which a unit was found not to be enrolled.
	pausedAt int64
}

func (k decisionKey) enrolled() bool { return k.allocation != 0 }

// decisions numbers a run's decisions, of which there are a few a stage.
type decisions struct {
	run int
	// seed keeps this run's units apart from other runs' in the cache.
	seed     maphash.Seed
	byNumber atomic.Pointer[[]*decision]
	// latest has each arm's last decision. The next unit nearly always gets the same, and then needs no lock.
	latest [1 + experiment.MaxTreatments]atomic.Pointer[decision]
	mu     sync.Mutex
	byKey  map[decisionKey]*decision
}

func newDecisions(run int) *decisions {
	d := &decisions{run: run, seed: maphash.MakeSeed(), byKey: map[decisionKey]*decision{}}
	d.byNumber.Store(&[]*decision{nil})
	return d
}

// at returns nil for a number that is not this run's.
func (d *decisions) at(number uint64) *decision {
	if all := *d.byNumber.Load(); number < uint64(len(all)) {
		return all[number]
	}
	return nil
}

func (d *decisions) of(key decisionKey) *decision {
	found := d.latest[key.arm].Load()
	if found == nil || found.decisionKey != key {
		found = d.find(key)
		d.latest[key.arm].Store(found)
	}
	return found
}

func (d *decisions) find(key decisionKey) *decision {
	d.mu.Lock()
	defer d.mu.Unlock()
	if found := d.byKey[key]; found != nil {
		return found
	}
	made := &decision{decisionKey: key, runValue: int64(d.run), allocationValue: key.allocation}
	if all := *d.byNumber.Load(); len(all) <= numberMask {
		made.number, d.byKey[key] = uint64(len(all)), made
		d.byNumber.Store(new(append(all, made)))
	}
	return made
}
