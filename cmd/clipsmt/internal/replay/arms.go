package replay

import (
	"fmt"
	"maps"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
)

// addArms gives the spec the table's arms. Two arms make a boolean flag. More make a flag of
// strings, and each treatment has the file's name for it wherever a spec allows that.
func (p *Plan) addArms(t *table.Table) {
	p.arms = map[string]int{experiment.Control.String(): 0}
	if len(t.Arms) == 2 {
		p.Spec.Control, p.Spec.Treatment, p.arms[experiment.Treatment.String()] = experiment.Bool(false), experiment.Bool(true), 1
		return
	}
	p.Spec.Control, p.Spec.Treatments = experiment.String(experiment.Control.String()), map[string]experiment.Value{}
	var refused []int
	for i := 1; i < len(t.Arms); i++ {
		if !p.addTreatment(t.Arms[i].Name, i) {
			refused = append(refused, i)
		}
	}
	for _, i := range refused {
		name := "arm " + t.Arms[i].Name
		for n := i; !p.addTreatment(name, i); n++ {
			name = fmt.Sprint("arm ", n)
		}
		p.notef("a spec cannot name a treatment %q, so the report calls it %q", t.Arms[i].Name, name)
	}
}

// addTreatment adds one of the table's arms, unless a spec would refuse that name beside those so far.
func (p *Plan) addTreatment(name string, arm int) (ok bool) {
	// The name is tried in a spec that has no other fault. A spec needs two treatments, so the first is tried beside a random name.
	probe := experiment.Spec{
		Flag: "replay", Control: p.Spec.Control, Treatments: maps.Clone(p.Spec.Treatments),
		Metrics: []experiment.Metric{{Name: "outcome", Event: "outcome", Kind: experiment.Binary}},
	}
	probe.Treatments[name] = experiment.String(name)
	if len(probe.Treatments) == 1 {
		probe.Treatments[p.Spec.Audience.Variants[0]] = experiment.String("")
	}
	if _, taken := p.arms[name]; taken || probe.WithDefaults().Validate() != nil {
		return false
	}
	p.Spec.Treatments[name], p.arms[name] = experiment.String(name), arm
	return true
}
