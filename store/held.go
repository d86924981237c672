package store

import (
	"regexp"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// This file is the Go side of lua/held.lua and hold.lua.

var (
	heldKey     = regexp.MustCompile(`^held:\d+(\.\d+)?$`)
	heldEntries = regexp.MustCompile(`^((unknown_unit|before_enrolment) -?\d+ \d+ ((-?[\d.]+(e[-+]\d+)?)?,)*(-?[\d.]+(e[-+]\d+)?)? [^;]*;)*$`)
)

// heldKeys returns the keys of held events that a backup needs. Under local assignment
// some of them are at any time waiting for enrolments that hosts still have.
func (snap snapshot) heldKeys() (keys []string) {
	if snap.Run.Spec.Assignment != experiment.Local || snap.Run.State == experiment.Stopped {
		return nil
	}
	for part := range strings.FieldsSeq(snap.fields["held"]) {
		name, _, _ := strings.Cut(part, "=")
		keys = append(keys, "held:"+strings.TrimSuffix(name, ".0"))
	}
	return keys
}
