package dashboard

import (
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/explore"
	"github.com/clipsmt/clipsmt/experiment"
)

// A breakdownView offers the attributes that a run can be split by, and shows the split that was asked for.
type breakdownView struct {
	Offers []offer
	// Err is why the split could not be made. Result is nil unless it was.
	Err     error
	Result  *explore.Result
	Metrics []groupsView
}

type offer struct {
	By      string
	Address address
}

// A groupsView is one metric's result in each group.
type groupsView struct {
	Name, Difference string
	Forest           forest
}

// newBreakdownView returns nil if there is nothing to split by.
func newBreakdownView(run experiment.Run, page address) *breakdownView {
	v := new(breakdownView)
	for _, page.by = range explore.Attributes(run.Spec) {
		v.Offers = append(v.Offers, offer{page.by, page})
	}
	if v.Offers == nil || run.Pruned {
		return nil
	}
	return v
}

func (*breakdownView) Caution() string { return explore.Caution }

func (v *breakdownView) show(r explore.Result, err error) {
	if v.Err = err; err != nil {
		return
	}
	v.Result = &r
	for i, m := range r.Metrics {
		name, pick := m.Name, func(m explore.Metric) explore.Metric { return m }
		if m.Variant != "" {
			name = m.Variant + ": " + name
		}
		if m.Interval == nil && m.Provisional != nil {
			name, pick = name+", with open windows", explore.Metric.WithOpenWindows
		}
		rows := []forestRow{{Metric: pick(m).Metric, Label: "Overall"}}
		for _, g := range r.Groups {
			rows = append(rows, forestRow{Metric: pick(g.Metrics[i]).Metric, Label: g.Name, Part: true})
		}
		v.Metrics = append(v.Metrics, groupsView{name, r.Difference(pick(m)), newForest(rows)})
	}
}
