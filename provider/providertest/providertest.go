package providertest

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/isolated"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/provider/internal/subject"
)

// Options configures a [Provider]. It needs File, Experiments or both.
type Options struct {
	// File is a file of specs. Name the one that you apply, and the test checks the app against it.
	File string
	// Experiments are specs written in Go.
	Experiments []experiment.Spec
	// Existing answers for other flags, and for units with no arm. It must have the
	// experiments' flags too. The test starts and stops it, if it needs that.
	// Default: one that gives the caller's default.
	Existing openfeature.FeatureProvider
}

// A Provider is an OpenFeature provider that gives the arms which a test has
// chosen. It is safe for concurrent use. A flag or metric that the specs lack fails the test.
type Provider struct {
	t        testing.TB
	existing openfeature.FeatureProvider
	client   *openfeature.Client

	mu     sync.Mutex
	runs   map[string]*run
	events []Event
	// ended keeps the app's stray goroutines from failing a test that is over, which would panic.
	ended bool
}

var (
	_ openfeature.FeatureProvider = (*Provider)(nil)
	_ openfeature.Tracker         = (*Provider)(nil)
)

// A run is one experiment, with its units by id.
type run struct {
	spec experiment.Spec
	// hasKinds lets the spec's unit be KIND.key.
	hasKinds bool
	// variants is indexed by arm.
	variants []experiment.Variant
	dropped  experiment.ArmSet
	// arms has those that the test has chosen, and overrides those that the spec forces.
	arms, overrides map[string]experiment.Arm
	// totals has an entry for each enrolled unit, with each metric's total.
	totals map[string][]float64
	// values has the events that count for percentiles.
	values map[unitMetric][]float64
	// seen has the event ids that have come.
	seen map[eventID]bool
}

// unit returns the id in a context, or "".
func (r *run) unit(who subject.Subject) (id string) {
	if r.hasKinds {
		id, _ = who.Unit(r.spec.Unit)
	} else {
		id, _ = who.ID(r.spec.Unit)
	}
	return id
}

// New returns a provider that lasts until the test ends. An invalid spec fails the test.
func New(t testing.TB, options Options) *Provider {
	t.Helper()
	p := &Provider{t: t, existing: cmp.Or[openfeature.FeatureProvider](options.Existing, openfeature.NoopProvider{}), runs: map[string]*run{}}
	specs := options.Experiments
	if options.File != "" {
		loaded, err := experiment.Load(options.File)
		if err != nil {
			t.Fatalf("providertest: %v", err)
		}
		specs = slices.Concat(specs, loaded)
	}
	if len(specs) == 0 {
		t.Fatal("providertest: there is no experiment; set Options.File or Options.Experiments")
	}
	hasKinds := options.Existing == nil || subject.HasKinds(options.Existing)
	for _, spec := range specs {
		if err := spec.Validate(); err != nil {
			t.Fatalf("providertest: the spec of %q: %v", spec.Flag, err)
		}
		if p.runs[spec.Flag] != nil {
			t.Fatalf("providertest: the flag %q has two specs", spec.Flag)
		}
		p.runs[spec.Flag] = &run{
			spec: spec.WithDefaults(), hasKinds: hasKinds, variants: spec.Variants(), overrides: spec.OverriddenArms(),
			arms: map[string]experiment.Arm{}, totals: map[string][]float64{}, values: map[unitMetric][]float64{}, seen: map[eventID]bool{},
		}
	}
	api := isolated.NewAPI()
	// OpenFeature lets a pointer serve only one API, and the test may want p for its own.
	if err := api.SetProviderAndWait(context.Background(), struct{ *Provider }{p}); err != nil {
		t.Fatalf("providertest: %v", err)
	}
	t.Cleanup(func() {
		_ = api.Shutdown(context.Background()) // the provider has nothing to stop
		p.mu.Lock()
		defer p.mu.Unlock()
		p.ended = true
	})
	p.client = api.NewClient()
	return p
}

// Client returns a client that only this provider serves. For an app that makes its
// own client, register the provider with OpenFeature instead.
func (p *Provider) Client() *openfeature.Client { return p.client }

// Enrolled reports whether the app has evaluated the flag for a unit that has an
// arm. It should do so only where the unit meets the change.
func (p *Provider) Enrolled(flag, id string) bool {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.run(flag)
	return r != nil && r.totals[id] != nil
}

// Metadata implements [openfeature.FeatureProvider].
func (p *Provider) Metadata() openfeature.Metadata { return p.existing.Metadata() }

// Hooks implements [openfeature.FeatureProvider].
func (p *Provider) Hooks() []openfeature.Hook { return p.existing.Hooks() }

// run fails the test and returns nil for a flag with no experiment. Like failf, it needs mu.
func (p *Provider) run(flag string) *run {
	p.t.Helper()
	if p.runs[flag] == nil {
		p.failf("the flag %q has no experiment", flag)
	}
	return p.runs[flag]
}

func (p *Provider) failf(format string, args ...any) {
	if !p.ended {
		p.t.Helper()
		p.t.Errorf("providertest: "+format, args...)
	}
}
