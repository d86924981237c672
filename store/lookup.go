package store

import (
	"context"

	"github.com/clipsmt/clipsmt/experiment"
)

// Lookup finds a unit without enrolling it. It works when Redis is full. It
// returns ErrNotFound if Redis lacks the run, since the unit may be in it all the same.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Lookup(ctx context.Context, run experiment.Run, key experiment.Key) (Place, error) {
	r, enrolled, err := s.find(ctx, run, key)
	return Place{enrolled, r.Arm, r.Stage, r.Allocation}, err
}

// Find returns the record of the unit with this id, if it is enrolled. A pruned run has none.
func (s *Store) Find(ctx context.Context, run experiment.Run, id string) (r Record, enrolled bool, err error) {
	return s.find(ctx, run, experiment.Identify(run.Salt, id).Key)
}

func (s *Store) find(ctx context.Context, run experiment.Run, key experiment.Key) (_ Record, enrolled bool, _ error) {
	l := layoutOf(run)
	r, err := s.run(ctx, lookupScript, run.Spec.Flag, itoa(run.Number), run.Salt, string(key[:]), itoa(l.places()), l.joinings)
	if err == nil && r.len() == 0 {
		err = gone(run)
	}
	if r.len() < 2 {
		return Record{}, false, err
	}
	record, _, err := l.parseRecord(string(key[:]), withOlder(r.at(0).string(), r.at(2).string()), run.StartedAt, nil)
	if err != nil {
		return Record{}, false, err
	}
	stage, err := l.parseStage(r.at(1).string())
	if err == nil {
		record, err = record.in(&stage, run.Spec.TreatmentCount())
	}
	return record, true, err
}
