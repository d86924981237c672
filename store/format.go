package store

import (
	"encoding/json"
	"fmt"

	"github.com/clipsmt/clipsmt/experiment"
)

// A run of format 1 has its spec in the field spec, whose readers ignore unknown
// keys. A run of any later format has it in spec2, whose readers refuse them.

// notFormat1 fills the field spec of a run of a later format. A program of format 1
// checks the format of the current run only. For an earlier run it fails to parse
// this text and prints it, which tells its user what to do.
const notFormat1 = "format %d, which only a later release reads; upgrade clipsmt"

// specFields returns a valid spec with its defaults, and the fields of a run
// that hold all but its notes, alternating with their values. format is that of the run.
func specFields(spec experiment.Spec, format int) (experiment.Spec, []string, error) {
	if err := spec.Validate(); err != nil {
		return spec, nil, err
	}
	spec = spec.WithDefaults()
	spec.WhenUnknown = "" // a host of format 2 would refuse a run with this key
	rest, _ := spec.CutNotes()
	data, err := json.Marshal(rest)
	if format == Format {
		return spec, []string{"spec", string(data)}, err
	}
	return spec, []string{"spec", fmt.Sprintf(notFormat1, format), "spec2", string(data)}, err
}

// notesField returns the field that has a spec's owner, tags and uses of a library, with its
// value. It is nil if those are as before. Readers of formats 1 and 2 ignore this field.
func notesField(before, spec experiment.Spec) []string {
	_, was := before.CutNotes()
	if _, notes := spec.CutNotes(); notes != was {
		return []string{"notes", notes}
	}
	return nil
}

// parseSpec reads the spec in a run's fields. It does not validate the spec, because
// a stored one must still open after the rules for new specs have become stricter.
func parseSpec(fields hash) (spec experiment.Spec, err error) {
	text := fields["spec"]
	switch version := fields.int("format"); {
	case version > latestFormat:
		return spec, newerFormat("the run", version)
	case version > Format:
		text = fields["spec2"]
		if !json.Valid([]byte(text)) {
			return spec, damaged("spec", text)
		}
		if spec, err = experiment.DecodeSpec([]byte(text)); err != nil {
			return spec, fmt.Errorf("the run's spec has a %w (%w); upgrade clipsmt", ErrNewerFormat, err)
		}
	default:
		err = json.Unmarshal([]byte(text), &spec)
	}
	if err != nil || len(spec.Metrics) == 0 || len(spec.Metrics) > experiment.MetricLimit || len(spec.Treatments) == 1 || len(spec.Treatments) > experiment.MaxTreatments {
		return spec, damaged("spec", text)
	}
	for _, parts := range spec.Ratios() {
		if min(parts.Numerator, parts.Denominator) < 0 {
			return spec, damaged("spec", text)
		}
	}
	if spec, err = spec.WithNotes(fields["notes"]); err != nil {
		return spec, damaged("field notes", fields["notes"])
	}
	return spec, nil
}

func newerFormat(what string, version int64) error {
	return fmt.Errorf("%s has a %w, version %d, and this clipsmt reads up to version %d; upgrade clipsmt", what, ErrNewerFormat, version, latestFormat)
}
