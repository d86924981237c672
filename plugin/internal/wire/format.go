package wire

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
)

// A host and its plugin may be of different releases. Each tells the other its Format,
// and refuses a spec from the other that has a key which it does not know.

// Format is the latest stored format whose runs this release's hosts and plugins can serve.
const Format = 3

// A Spec is an experiment that a host asks its plugin to create.
type Spec struct {
	Flag   string
	Format int
	JSON   []byte
}

// AddSpec puts a spec in a field that no plugin reads if it would silently drop one of the spec's keys.
func (c *Config) AddSpec(spec Spec) {
	switch spec.Format {
	case 1:
		c.Specs = append(c.Specs, spec.JSON)
	case 2:
		c.LaterSpecs = append(c.LaterSpecs, spec.JSON)
	default:
		c.StrictSpecs = append(c.StrictSpecs, spec.JSON)
	}
}

// AllSpecs returns the JSON of every spec that was added.
func (c *Config) AllSpecs() [][]byte {
	return slices.Concat(c.GetSpecs(), c.GetLaterSpecs(), c.GetStrictSpecs())
}

// Decode returns the run. An error names a key or value that this release cannot obey,
// and the run that comes with it has only the flag of its spec. Unknown keys outside
// the spec are ignored, since whatever changes a run's rules needs a key in its spec.
func (r *Run) Decode() (experiment.Run, error) {
	var sent struct {
		experiment.Run
		Spec json.RawMessage `json:"spec"`
	}
	unreadable := json.Unmarshal(r.GetJson(), &sent)
	spec, refusal := experiment.DecodeSpec(sent.Spec)
	run := sent.Run
	run.Spec = spec
	if refusal == nil && !slices.Contains([]experiment.State{experiment.Running, experiment.Paused, experiment.Stopped}, run.State) {
		refusal = fmt.Errorf("unknown value %q of state", run.State)
	}
	return run, cmp.Or(unreadable, refusal)
}

// WithEndsOf returns a known run with the stop and the drops of the refused run that has taken its place. Those must
// reach even whoever cannot obey the run's spec. A later run's treatments may differ, so only the same run's are named.
func WithEndsOf(known, refused experiment.Run) experiment.Run {
	sameRun := refused.Salt == known.Salt
	servesNoTreatment := refused.Serve == experiment.ServeControl || refused.Serve == experiment.ServeFlag
	if refused.State == experiment.Stopped && refused.Serve != known.Serve && (sameRun || servesNoTreatment) {
		known.State, known.Serve, known.StoppedBy = refused.State, refused.Serve, refused.StoppedBy
	}
	return WithDropsOf(known, refused)
}

// WithDropsOf returns a run with the drops that another copy of it has too, but never one of its last live treatment.
func WithDropsOf(run, other experiment.Run) experiment.Run {
	for _, d := range other.Drops {
		arm, known := run.Spec.ArmNamed(d.Treatment)
		if known && other.Salt == run.Salt && !run.Dropped().Has(arm) && len(run.Drops)+1 < run.Spec.TreatmentCount() {
			run.Drops = append(slices.Clip(run.Drops), d)
		}
	}
	return run
}

// ServeAlike reports whether two copies of a run have the same state, stop and drops.
func ServeAlike(a, b experiment.Run) bool {
	return a.State == b.State && a.Serve == b.Serve && a.Dropped() == b.Dropped()
}
