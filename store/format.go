package store

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// notFormat1 is the field spec of a run of format 2, whose real spec is in spec2.
// The first release checks the format of the current run only. Of an earlier
// one it fails to parse this, and prints it.
const notFormat1 = "format 2, which only a later release reads; upgrade clipsmt"

// specFields returns a valid spec with its defaults, and the fields of a run
// that hold it, alternating with their values.
func specFields(spec experiment.Spec) (experiment.Spec, []string, error) {
	if err := spec.Validate(); err != nil {
		return spec, nil, err
	}
	spec = spec.WithDefaults()
	spec.WhenUnknown = "" // a host of format 2 would refuse a run with this key
	data, err := json.Marshal(spec)
	if spec.Format() == Format {
		return spec, []string{"spec", string(data)}, err
	}
	return spec, []string{"spec", notFormat1, "spec2", string(data)}, err
}

// parseSpec does not validate: a later release may refuse new specs that are already stored.
func parseSpec(fields hash) (spec experiment.Spec, err error) {
	version, text := fields.int("format"), fields["spec"]
	if version > LatestFormat {
		return spec, newerFormat("the run", version)
	}
	if version > Format {
		text = fields["spec2"]
	}
	if json.Unmarshal([]byte(text), &spec) != nil || len(spec.Metrics) == 0 || len(spec.Metrics) > experiment.MaxMetrics {
		return spec, damaged("spec", text)
	}
	if version > Format {
		// From format 2 on, a reader that meets a key it does not know stops, so new
		// keys need no new format.
		strict := json.NewDecoder(strings.NewReader(text))
		strict.DisallowUnknownFields()
		if err := strict.Decode(new(experiment.Spec)); err != nil {
			return spec, fmt.Errorf("the run's spec has a %w (%s); upgrade clipsmt", ErrNewerFormat, strings.TrimPrefix(err.Error(), "json: "))
		}
	}
	for _, parts := range spec.Ratios() {
		if min(parts.Numerator, parts.Denominator) < 0 {
			return spec, damaged("spec", text)
		}
	}
	return spec, nil
}

// UsedByFirstRelease returns a flag whose current run the first release, which
// knows only format 1, has started or written to. It returns "" if there is none
// among the runs that can be read.
func (s *Store) UsedByFirstRelease(ctx context.Context) (flag string, err error) {
	flags, err := s.Flags(ctx)
	for _, flag := range flags {
		snap, err := s.read(ctx, flag, 0)
		if err != nil || snap.Run.Spec.Format() > Format {
			continue
		}
		// Later releases say who started a run, and stamp every write but the start.
		// A restore makes the count of stamps negative, which tells nothing.
		if run := snap.raw["run"].hash(); run["started_by"] == "" || run.int("stamped") >= 0 && snap.unstamped() > 1 {
			return flag, nil
		}
	}
	return "", err
}

func newerFormat(what string, version int64) error {
	return fmt.Errorf("%s has a %w, version %d, and this clipsmt reads up to version %d; upgrade clipsmt", what, ErrNewerFormat, version, LatestFormat)
}
