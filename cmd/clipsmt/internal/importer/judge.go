package importer

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/store"
)

// furthestWest is how much later than it reads a local time may be, if it is taken for UTC.
const furthestWest = 12 * time.Hour

// read judges a row by the file and the spec alone. History and Outcome are for one that may yet count.
func (j *job) read(e *table.Event) (r row, _ Ruling) {
	run := &j.tally.Run
	id, hasID := experiment.ID(e.Unit)
	// A date alone may lie on either side of the run's start. Taking it for history
	// would let the treatment into a covariate.
	isHistory := !e.At.Add(e.Span).After(run.StartedAt)
	switch _, isOverridden := j.overridden[id]; {
	case !hasID:
		return r, NoID
	case e.At.IsZero():
		return r, NoTime
	case math.IsNaN(e.Value) && len(e.Amounts) == 0:
		return r, NoValue
	case e.At.After(j.tally.At.Add(ops.FutureSlack)):
		return r, Future
	case !isHistory && j.HistoryOnly:
		return r, NotHistory
	case !isHistory && isOverridden:
		return r, Overridden
	case isHistory && len(j.columns) > 0 && j.unsureOfZone && e.At.Add(e.Span+furthestWest).After(run.StartedAt):
		return r, NeedsZone
	}
	r.Value, r.amounts = e.Value, append(r.amounts, e.Amounts...)
	ruling := j.pick(&r, e, isHistory)
	if ruling != History && ruling != Outcome {
		return r, ruling
	}
	r.Key, r.at, r.span, r.line = experiment.Identify(run.Salt, id).Key, e.At.UnixMilli(), e.Span.Milliseconds(), int64(e.Line)
	if given, ok := experiment.ID(e.ID); ok {
		r.ID, r.named = experiment.EventKey(run.Salt, j.Event, given), true
	} else {
		r.ID = j.idOf(&r)
	}
	return r, ruling
}

// pick gives a row the columns of history, or else the metrics, that take it. A metric for which it has no value costs it only that one.
func (j *job) pick(r *row, e *table.Event, isHistory bool) Ruling {
	run := &j.tally.Run
	attribute := func(name string) experiment.Attribute {
		return cell(e.Attributes[slices.Index(j.Query.Attributes, name)], j.wanted[name])
	}
	var lacking uint32
	takes := func(metric int) bool {
		value := j.valueOf(r, metric)
		picks := run.Spec.Metrics[metric].Counts(value, attribute)
		if picks && math.IsNaN(value) {
			lacking |= 1 << metric
		}
		return picks && !math.IsNaN(value)
	}
	taken, refused := Outcome, NotPicked
	if isHistory {
		taken, refused = History, TooOld
		for i, c := range j.columns {
			if e.At.Before(run.StartedAt.Add(-time.Duration(c.Lookback))) {
				continue
			}
			if refused = NotPicked; takes(c.Metric) {
				r.Columns |= 1 << i
			}
		}
	} else {
		for _, i := range j.metrics {
			if takes(i) {
				r.Metrics |= 1 << i
			}
		}
	}
	if r.Columns == 0 && r.Metrics == 0 {
		if lacking != 0 {
			return NoValue
		}
		return refused
	}
	for ; lacking != 0; lacking &= lacking - 1 {
		j.lacking[bits.TrailingZeros32(lacking)]++
	}
	// No metric that is left reads an empty cell. As 0, it compares equal to another.
	r.Value = orZero(r.Value)
	for i, v := range r.amounts {
		r.amounts[i] = orZero(v)
	}
	return taken
}

func orZero(v float64) float64 {
	if math.IsNaN(v) {
		return 0
	}
	return v
}

// idOf returns the id of a row that has none. Stored runs depend on this never changing.
//
// Rows that differ only in which metrics pick them, or in the values that those take, are different events. But the id
// must stay the same when the run gains a metric. So it goes by the metrics that the run began with or, if
// none of those picks the row, by the earliest addition that has one which does.
func (j *job) idOf(r *row) experiment.Key {
	run, metrics := &j.tally.Run, r.Metrics
	for _, joining := range run.Joinings {
		if earlier := metrics & (1<<joining.Metric - 1); earlier != 0 {
			metrics = earlier
			break
		}
	}
	picked := uint64(r.Columns | uint16(uint8(metrics)))
	id := derive(j.eventKey, picked<<48|uint64(r.at)&(1<<48-1), math.Float64bits(r.Value))
	// The last number of each further step keeps it apart from the others, and from the numbering of rows that are alike.
	if later := metrics >> experiment.MaxMetrics; later != 0 {
		id = derive(id, uint64(later), 1)
	}
	for i, c := range j.columns {
		metrics |= uint32(r.Columns>>i&1) << c.Metric
	}
	for ; metrics != 0; metrics &= metrics - 1 {
		if i := bits.TrailingZeros32(metrics); run.Spec.Metrics[i].Value != "" {
			id = derive(id, math.Float64bits(j.valueOf(r, i)), 2)
		}
	}
	return id
}

// derive makes one id from another. Stored runs depend on this never changing.
func derive(from experiment.Key, a, b uint64) experiment.Key {
	var buffer [len(from) + 16]byte
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(append(buffer[:0], from[:]...), a), b))
	return experiment.Key(sum[:])
}

var booleans = map[string]bool{"true": true, "t": true, "yes": true, "y": true, "1": true, "false": false, "f": false, "no": false, "n": false, "0": false}

func isBool(v experiment.Value) bool {
	_, ok := v.AsBool()
	return ok
}

// cell reads a file's text as the app would have sent it: 1.0 is also 1 and, where a
// boolean is wanted, t is also true.
func cell(text string, wanted []experiment.Value) experiment.Attribute {
	return experiment.ReadAttribute("", "", func(string) any {
		if text == "" {
			return nil
		}
		if b, ok := booleans[strings.ToLower(text)]; ok && slices.ContainsFunc(wanted, isBool) {
			return []string{text, strconv.FormatBool(b)}
		}
		return json.Number(text)
	})
}

// misspelt finds a cell that a where would pass over only for how it is written.
func (j *job) misspelt(e *table.Event) (_ table.Doubt, found bool) {
	for i, name := range j.Query.Attributes {
		text, wanted := e.Attributes[i], j.wanted[name]
		_, spellsBool := booleans[strings.ToLower(text)]
		near := slices.IndexFunc(wanted, func(v experiment.Value) bool {
			if s, isString := v.AsString(); isString {
				return s != text && strings.EqualFold(s, text)
			}
			return isBool(v) && !spellsBool && text != "" && !strings.EqualFold(text, "null")
		})
		if near >= 0 && !cell(text, wanted).OneOf(wanted) {
			return table.Doubt{
				Line: e.Line, Cause: fmt.Sprintf("column %q has %q, where the spec has %v", name, text, wanted[near]),
				Cure: "spell them alike, or they are taken as different", Grave: true,
			}, true
		}
	}
	return table.Doubt{}, false
}

// judge says what becomes of a row, given its unit. It leaves an outcome with only the metrics that cover its unit, and whose windows it is in.
func (j *job) judge(r *row, p store.Prospect) Ruling {
	run, ruling := &j.tally.Run, History
	if p.Unit == nil && (r.Metrics != 0 || run.State == experiment.Stopped) {
		return NotEnrolled
	}
	if r.Metrics != 0 {
		ruling = j.inWindows(r, p.Unit)
	}
	switch {
	case ruling != History && ruling != Outcome:
	case p.Changed:
		return Changed
	case p.Counted:
		return Counted
	// An import that began before a stop may finish, or only some units would have its outcomes.
	case ruling == Outcome && run.State == experiment.Stopped && (!j.resumed || r.at > run.ChangedAt.UnixMilli()):
		return AfterStop
	}
	return ruling
}

// inWindows judges a row by the stages and windows that Redis uses for tracked events. A row that may be from after the enrolment
// counts: to leave out that day's would favour the arm whose outcomes come later.
func (j *job) inWindows(r *row, unit *store.Record) Ruling {
	age := r.at - unit.EnrolledAt.UnixMilli()
	if age+r.span <= 0 {
		return BeforeEnrolment
	}
	picked := r.Metrics
	for _, i := range j.metrics {
		if slot, bit := j.terms.Metric(i), uint32(1)<<i; unit.Stage < slot.FromStage {
			r.Metrics, r.uncovered = r.Metrics&^bit, r.uncovered|picked&bit
		} else if !slot.Counts(age) {
			r.Metrics &^= bit
		}
	}
	switch {
	case r.uncovered == picked:
		return Uncovered
	case r.Metrics == 0:
		return OutsideWindow
	}
	return Outcome
}
