package provider

import (
	"math/rand/v2"
	"testing"
)

func TestTheCacheKeepsWhatFitsAndNeverMixesUnitsUp(t *testing.T) {
	const size = 1 << 14 // the least room for its size
	rng := rand.New(rand.NewPCG(1, 2))
	c, hashes := newCache(size), make([]uint64, 20*size)
	kept := func(units []uint64) (n int) {
		for _, hash := range units {
			switch c.get(hash) {
			case hash%1000 + 1:
				n++
			case 0:
			default:
				t.Fatalf("%x has another unit's decision", hash)
			}
		}
		return n
	}
	for i := range hashes {
		hashes[i] = rng.Uint64()
	}
	for i, hash := range hashes {
		if c.get(hash) != 0 {
			t.Fatalf("%x was found before it was put", hash)
		}
		c.put(hash, numberMask) // as a fallback, which Redis's answer replaces
		c.put(hash, hash%1000+1)
		if i == size-1 && kept(hashes[:size]) < size*98/100 {
			t.Errorf("kept %d of the first %d units", kept(hashes[:size]), size)
		}
	}
	if all, latest := kept(hashes), kept(hashes[len(hashes)-1000:]); all > 2*size || latest < 950 {
		t.Errorf("kept %d units, and %d of the latest 1,000", all, latest)
	}
}
