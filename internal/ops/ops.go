// Package ops encodes enrolments and events. The same bytes sit in the host's
// queue and spool, cross to the plugin, and are read by store/lua/ops.lua, so
// a write is encoded once. Spool files hold them: extend the format, never change it.
//
// Integers are big-endian. A number at the end is decimal text, empty for 0.
//
//	all        length(1) kind(1) key(12) unix milliseconds(6)
//	enrolment  draw×2⁵³(7) segment(1) known stage×2, plus 1 if treated(3) groups covariates
//	event      metrics as bits(1) [id(12)] value
//	wide event metrics as bits(3) [id(12)] value, or one for each of those metrics
//
// Groups are as a record has them; see [terms.GroupMark]. Covariates have commas between them, and so
// have a wide event's values. An operation of length 255 goes on in a part that has only a length
// and a kind before its text, and so may that part. Only runs of format 3 have groups or wide events.
package ops

import (
	"bytes"
	"encoding/binary"
	"iter"
	"math"
	"strconv"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/terms"
)

// MaxPerList bounds how long one script call holds Redis.
const MaxPerList = 1024

// PerList is MaxPerList, lowered so that a full list of any spec holds Redis for about 20 ms at most, or twice
// that in a run of many thousand stages. The limits were fitted to BenchmarkTheWidestBatches, in package store.
func PerList(spec experiment.Spec) int {
	table := terms.Of(spec)
	// An operation scans a whole row, and rewrites the sums that it changes. The second limit has a
	// power above 1 because, the shorter a list is, the fewer of its operations share a row.
	// The third is because some events for a percentile copy all the values that its unit has.
	return min(MaxPerList, 131_072/(table.Arms*table.Width()), int(65_536/math.Pow(float64(table.MostChanged()), 1.5)), 1<<23/max(table.MostValues(), 1))
}

const (
	kindEnrolment = iota
	kindServed    // an enrolment whose caller was answered from the known stage
	kindEvent
	kindEventWithID
	kindMore // the rest of a long operation
	kindWideEvent
	kindWideEventWithID
)

const longest = 255

// An Enrolment asks for a unit's arm, enrolling it if it is new.
type Enrolment struct {
	Unit       experiment.Unit
	Segment    int
	Covariates []float64
	// Groups has one for each of the spec's breakdowns.
	Groups []experiment.Group
	// KnownStage is the latest stage that the host knows for the segment, and
	// KnownArm the unit's arm there. They apply if Redis is too late to decide.
	KnownStage int
	KnownArm   experiment.Arm
}

// UnknownStage returns a KnownStage for a host that knows only a segment's allocation.
// No run has so many stages, and each segment has its own number.
func UnknownStage(segment int) int { return 1<<23 - 2 - segment }

// An Event adds to a unit's totals.
type Event struct {
	Key experiment.Key
	// Metrics has bit i set if the event feeds the spec's metric i.
	Metrics uint32
	Value   float64
	// Values, unless nil, takes the place of Value. It has one for each bit of Metrics, from the lowest.
	Values []float64
	// ID, unless zero, makes repeats count once.
	ID experiment.Key
}

// Refused returns the note of an event that the host has refused. It feeds no metric,
// and its value has the bits of those that the event was for.
func Refused(key experiment.Key, metrics uint32) Event {
	return Event{Key: key, Value: float64(metrics)}
}

// A List is encoded operations, in order.
type List []byte

// Enrol appends an enrolment.
func (l List) Enrol(e Enrolment, at time.Time) List {
	op := l.begin(kindEnrolment, e.Unit.Key, at)
	op = appendUint(op, uint64(e.Unit.Draw*(1<<53)), 7)
	op = append(op, byte(e.Segment))
	op = appendUint(op, uint64(e.KnownStage)<<1|uint64(min(e.KnownArm, experiment.Treatment)), 3)
	var buffer [64]byte
	text := List(buffer[:0])
	for _, g := range e.Groups {
		text = append(text, terms.GroupMark+byte(g))
	}
	return op.end(len(l), bytes.TrimRight(text.numbers(e.Covariates...), ","))
}

// Track appends an event.
func (l List) Track(e Event, at time.Time) List {
	kind, size, id := byte(kindEvent), 1, e.ID[:0]
	if e.Metrics > math.MaxUint8 || e.Values != nil {
		kind, size = kindWideEvent, 3
	}
	if e.ID != (experiment.Key{}) {
		kind, id = kind+1, e.ID[:]
	}
	op := append(appendUint(l.begin(kind, e.Key, at), uint64(e.Metrics), size), id...)
	var buffer [64]byte
	if e.Values == nil {
		return op.end(len(l), List(buffer[:0]).number(e.Value))
	}
	return op.end(len(l), List(buffer[:0]).numbers(e.Values...))
}

func (l List) begin(kind byte, key experiment.Key, at time.Time) List {
	return appendUint(append(append(l, 0, kind), key[:]...), uint64(at.UnixMilli()), 6)
}

// end gives its text and its length to the operation that begins at start.
func (l List) end(start int, text []byte) List {
	for ; ; start = len(l) - 2 {
		n := min(len(text), longest-(len(l)-start))
		l, text = append(l, text[:n]...), text[n:]
		if l[start] = byte(len(l) - start); l[start] < longest {
			return l
		}
		l = append(l, 0, kindMore)
	}
}

// numbers appends some, with commas between them.
func (l List) numbers(values ...float64) List {
	for i, v := range values {
		if i > 0 {
			l = append(l, ',')
		}
		l = l.number(v)
	}
	return l
}

func (l List) number(v float64) List {
	if v == 0 {
		return l
	}
	return strconv.AppendFloat(l, v, 'g', -1, 64)
}

// next returns the offset of the operation after the one at offset.
func (l List) next(offset int) int {
	for l[offset] == longest {
		offset += longest
	}
	return offset + int(l[offset])
}

func appendUint(l List, v uint64, size int) List {
	return binary.BigEndian.AppendUint64(l, v<<(64-8*size))[:len(l)+size]
}

// An Op is one operation within a list, whose memory it shares.
type Op []byte

// At returns the operation that starts at a byte offset.
func (l List) At(offset int) Op { return Op(l[offset:l.next(offset)]) }

// Len counts the list's operations.
func (l List) Len() (n int) {
	for offset := 0; offset < len(l); offset = l.next(offset) {
		n++
	}
	return n
}

// First returns the list's first n operations.
func (l List) First(n int) List {
	var offset int
	for range n {
		offset = l.next(offset)
	}
	return l[:offset]
}

// Enrolments yields the list's enrolments, numbered from 0.
func (l List) Enrolments() iter.Seq2[int, Op] {
	return func(yield func(int, Op) bool) {
		for i, offset := 0, 0; offset < len(l); offset = l.next(offset) {
			if op := l.At(offset); op[1] <= kindServed {
				if !yield(i, op) {
					return
				}
				i++
			}
		}
	}
}

// MarkServed records that an enrolment's caller was given the known arm.
func (o Op) MarkServed() { o[1] = kindServed }

// Key returns the key of the operation's unit.
func (o Op) Key() experiment.Key { return experiment.Key(o[2:14]) }

// KnownStage returns that of an enrolment.
func (o Op) KnownStage() int { return int(o[28])<<15 | int(o[29])<<7 | int(o[30])>>1 }

// Served returns the arm that an enrolment's caller was given without Redis, if any. It is Treatment for each of several treatments.
func (o Op) Served() (arm experiment.Arm, ok bool) {
	return experiment.Arm(o[30] & 1), o[1] == kindServed
}
