package provider

import (
	"maps"
	"math"

	"github.com/clipsmt/clipsmt/experiment"
)

// A listener is a run that counts an event.
type listener struct {
	run   *liveRun
	event string
	// always has a bit for each metric that counts every such event, and picking the indexes of the others.
	always  uint32
	picking []int
	// wheres has the attributes that those others ask about.
	wheres map[string]*where
	// compares says that one of those metrics has above or below, for the event's own value.
	compares bool
	// takesAttributes says that some metric takes its value from an attribute.
	takesAttributes bool
}

// A where has all the values that a run's metrics want of one attribute of an event.
type where struct {
	key    string
	values []experiment.Value
	folded map[string]bool
}

// newListeners returns a run's listeners, by event.
func newListeners(run *liveRun) map[string]*listener {
	all := map[string]*listener{}
	for i, m := range run.Spec.Metrics {
		if m.Kind == experiment.Ratio {
			continue
		}
		if all[m.Event] == nil {
			all[m.Event] = &listener{run: run, event: m.Event, wheres: map[string]*where{}}
		}
		l := all[m.Event]
		l.takesAttributes = l.takesAttributes || m.Value != ""
		if m.Picks() {
			l.picking, l.compares = append(l.picking, i), l.compares || m.Value == "" && (m.Above != nil || m.Below != nil)
			l.addWhere(m)
		} else {
			l.always |= 1 << i
		}
	}
	return all
}

func (l *listener) addWhere(m experiment.Metric) {
	if m.Where == nil {
		return
	}
	for name, values := range *m.Where {
		w := l.wheres[name]
		if w == nil {
			w = &where{key: experiment.WhereKey(m.Event, name), folded: map[string]bool{}}
			l.wheres[name] = w
		}
		w.values = append(w.values, values...)
		maps.Copy(w.folded, foldAll(spellings(values)))
	}
}

// wanting returns a bit for each metric that an event counts for.
func (l *listener) wanting(e *event) uint32 {
	bits := l.always
	for _, i := range l.picking {
		if m := &l.run.Spec.Metrics[i]; m.Counts(m.ValueOf(e.value, e.attribute), e.attribute) {
			bits |= 1 << i
		}
	}
	return bits
}

// metrics returns what wanting does, and also counts why any metric left the event out.
func (l *listener) metrics(e *event) uint32 {
	bits := l.wanting(e)
	if l.picking == nil {
		return bits
	}
	if l.compares && e.value == 0 {
		l.run.traffic.count(experiment.SeenNoAmount, l.event, 1)
	}
	for name, w := range l.wheres {
		if a := l.run.countReading(e.attribute(name), w.key); !a.IsZero() && !a.OneOf(w.values) {
			l.run.countUnmatched(a, w.key, w.folded)
		}
	}
	for _, i := range l.picking {
		if bits&(1<<i) == 0 {
			l.run.traffic.count(experiment.SeenPassedOver, l.run.Spec.Metrics[i].Name, 1)
		}
	}
	return bits
}

// values appends the value that each of some metrics takes of an event. It leaves
// out those that have none to take, and returns their bits as unusable.
func (l *listener) values(all []float64, e *event, metrics uint32) (_ []float64, unusable uint32) {
	for i := range l.run.Spec.Metrics {
		if metrics&(1<<i) == 0 {
			continue
		}
		m := &l.run.Spec.Metrics[i]
		if value := m.ValueOf(e.value, e.attribute); math.IsNaN(value) {
			unusable |= 1 << i
			l.run.traffic.count(experiment.SeenNoValueFor, m.Name, 1)
		} else {
			all = append(all, value)
		}
	}
	return all, unusable
}
