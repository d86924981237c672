package table

import (
	"strings"
	"time"
)

// abbreviations has the hours east of UTC of those that have one common meaning.
// IST, CST, BST and their like have several, and are read only in a given zone.
var abbreviations = map[string]float64{
	"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10,
	"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "SAST": 2,
	"HKT": 8, "SGT": 8, "JST": 9, "KST": 9,
	"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}

// zones turns what a clock showed into an instant.
type zones struct {
	// given is for times that name no zone. Nil means UTC.
	given *time.Location
	named map[string]*time.Location
}

// A wall is what a clock showed, in seconds since it showed the start of 1970.
type wall = int64

// offsets are those that a clock may have had, in seconds east of UTC. They differ
// only in the hour that a clock change repeats or skips.
type offsets struct {
	before, after int
	// assumed says that they come from the list of abbreviations.
	assumed bool
}

func (o offsets) skipped() bool { return o.before < o.after }

func zoneAt(zone *time.Location, instant int64) (abbreviation string, offset int) {
	return time.Unix(instant, 0).In(zone).Zone()
}

// offsetsIn returns the offsets under which a clock in the zone shows w.
func offsetsIn(zone *time.Location, w wall) offsets {
	if zone == nil || zone == time.UTC {
		return offsets{}
	}
	_, before := zoneAt(zone, w-secondsPerDay)
	_, after := zoneAt(zone, w+secondsPerDay)
	if before != after {
		_, underBefore := zoneAt(zone, w-int64(before))
		_, underAfter := zoneAt(zone, w-int64(after))
		switch {
		case underBefore == before && underAfter != after:
			after = before
		case underBefore != before && underAfter == after:
			before = after
		}
	}
	return offsets{before: before, after: after}
}

// offsetsOf reports whether the stamp's zone is known. The location is the one
// whose clock it shows, or nil if that is not known to be more than an offset.
func (z *zones) offsetsOf(s *stamp, w wall) (_ offsets, _ *time.Location, known bool) {
	switch {
	case s.hasOffset:
		return offsets{before: s.offset, after: s.offset}, nil, true
	case s.zone == "":
		return offsetsIn(z.given, w), z.given, true
	case strings.Contains(s.zone, "/"):
		zone := z.load(s.zone)
		return offsetsIn(zone, w), zone, zone != nil
	}
	if z.given != nil {
		for _, instant := range [...]int64{w - secondsPerDay, w + secondsPerDay} {
			if abbreviation, offset := zoneAt(z.given, instant); strings.EqualFold(abbreviation, s.zone) {
				return offsets{before: offset, after: offset}, nil, true
			}
		}
	}
	hours, known := abbreviations[strings.ToUpper(s.zone)]
	return offsets{int(hours * 3600), int(hours * 3600), true}, nil, known
}

func (z *zones) load(name string) *time.Location {
	const most = 1000 // more than there are, but a file may spell each in many ways
	zone, loaded := z.named[name]
	if !loaded {
		if z.named == nil || len(z.named) == most {
			z.named = map[string]*time.Location{}
		}
		zone, _ = time.LoadLocation(name) // nil says that it is unknown
		z.named[strings.Clone(name)] = zone
	}
	return zone
}

// dayIn returns the day that begins when the zone's clock shows midnight.
func dayIn(zone *time.Location, midnight wall) (time.Time, time.Duration) {
	start := midnight - int64(offsetsIn(zone, midnight).before)
	end := midnight + secondsPerDay - int64(offsetsIn(zone, midnight+secondsPerDay).before)
	return time.Unix(start, 0).UTC(), time.Duration(max(end-start, 1)) * time.Second
}

// givenWall returns what the given zone's clock shows at an instant.
func (z *zones) givenWall(instant int64) wall {
	if z.given == nil {
		return instant
	}
	_, offset := zoneAt(z.given, instant)
	return instant + int64(offset)
}
