package main

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// takesUnit gives cmd the arguments FLAG and ID, and makes its RunE from f.
//
// An id may be a negative number, which the parser reads as a row of one-letter
// options. So each digit is a hidden option that adds itself to the id. Any other
// id that begins with a dash must follow "--".
func takesUnit(cmd *cobra.Command, f func(ctx context.Context, st *store.Store, flag, id string) error) {
	var digits string
	for _, digit := range strings.Split("0123456789", "") {
		cmd.Flags().BoolFuncP(digit, digit, "", func(string) error {
			digits += digit
			return nil
		})
		cobra.CheckErr(cmd.Flags().MarkHidden(digit))
	}
	withNumber := func(args []string) []string {
		if digits == "" {
			return args
		}
		return slices.Concat(args, []string{"-" + digits})
	}
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		return fmt.Errorf("%w; if that is the ID, put it last, after --", err)
	})
	cmd.Args = func(cmd *cobra.Command, args []string) error { return arguments("FLAG", "ID")(cmd, withNumber(args)) }
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		args = withNumber(args)
		return f(ctx, st, args[0], args[1])
	})
}

var negativeNumber = regexp.MustCompile(`^-\d+$`)

// idArgument writes an id as the end of a command line for a POSIX shell.
func idArgument(id string) string {
	if strings.HasPrefix(id, "-") && !negativeNumber.MatchString(id) {
		return "-- " + display.Word(id)
	}
	return display.Word(id)
}
