package main

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/open-feature/go-sdk/openfeature"
)

// A service is the app. It uses only OpenFeature, and would be the same with no rollout.
// Its users and its response times are simulated.
type service struct {
	client *openfeature.Client
	luck   *rand.Rand
}

// visit is one user's stay: some searches, and some pages of the checkout.
func (s service) visit(ctx context.Context, id string) {
	user := openfeature.NewEvaluationContext(id, nil)
	track := func(event string, value float64) {
		s.client.Track(ctx, event, user, openfeature.NewTrackingEventDetails(value))
	}

	// The new search is as fast as the old for most requests, so its median looks fine. But one in five misses a cache.
	newSearch := s.client.Boolean(ctx, "new-search", false, user)
	for range 10 {
		ms := s.responseTime(40)
		if newSearch && s.luck.Float64() < 0.2 {
			ms += 300
		}
		track("search_ms", ms)
	}
	if s.luck.Float64() < 0.7 {
		track("click", 0)
	}

	// The new checkout is a rewrite that is a little faster, and sells as well.
	typical := 120.0
	if s.client.Boolean(ctx, "new-checkout", false, user) {
		typical = 115
	}
	for range 4 {
		track("checkout_ms", s.responseTime(typical))
	}
	if s.luck.Float64() < 0.6 {
		track("purchase", 0)
	}
}

// responseTime returns milliseconds that are log-normal about a median.
func (s service) responseTime(median float64) float64 {
	return median * math.Exp(0.25*s.luck.NormFloat64())
}
