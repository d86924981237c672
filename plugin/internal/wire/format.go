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

// WithStopOf returns a known run, stopped if the refused run that has taken its place is. A stop must reach
// even those who cannot obey the run's spec. A later run's treatment may differ, so only the same run's is served.
func WithStopOf(known, refused experiment.Run) experiment.Run {
	sameRun := refused.Salt == known.Salt
	if refused.State == experiment.Stopped && refused.Serve != known.Serve && (sameRun || refused.Serve != experiment.ServeTreatment) {
		known.State, known.Serve, known.StoppedBy = refused.State, refused.Serve, refused.StoppedBy
	}
	return known
}
