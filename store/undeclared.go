package store

import (
	"context"
	"errors"
	"fmt"
)

// ErrUndeclaredKeys means that the server lets a script use only the keys that
// its caller declared. No experiment works there.
var ErrUndeclaredKeys = errors.New("the server refuses keys that a script does not declare")

// CheckUndeclaredKeys returns [ErrUndeclaredKeys] if the server for a flag is
// of that kind. It changes nothing, and the flag need not have an experiment.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) CheckUndeclaredKeys(ctx context.Context, flag string) error {
	// Servers word the refusal differently, so it is known by the same script
	// working on a declared key.
	if _, err := s.run(ctx, undeclaredScript, flag, ""); err != nil {
		return err
	}
	_, err := s.run(ctx, undeclaredScript, flag, ":undeclared")
	if withheld(err) {
		return fmt.Errorf("%w (%w)", ErrUndeclaredKeys, err)
	}
	return err
}
