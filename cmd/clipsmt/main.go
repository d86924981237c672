// Command clipsmt manages experiments from the command line. Started by a
// provider, the same binary is the plugin.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/plugin/server"
)

func main() {
	server.RunIfPlugin()
	logging.Disable() // every Redis error is returned too
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	code := run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
	stop()
	os.Exit(code)
}

// run returns the exit code: 0 for success, 1 for a failure, 2 for wrong usage, or a codedError's own.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	var began bool
	noteBeginning(root, &began)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	// The provider names itself in its errors, for the sake of other programs.
	fmt.Fprintln(stderr, "clipsmt:", strings.TrimPrefix(err.Error(), "clipsmt: "))
	if coded := new(codedError); errors.As(err, coded) {
		return max(coded.code, 1)
	}
	if began && !errors.As(err, new(usageError)) {
		return 1
	}
	fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
	return 2
}

// noteBeginning tells cobra's own errors, which are all about usage and have no
// type, from those of a command that ran.
func noteBeginning(cmd *cobra.Command, began *bool) {
	if inner := cmd.RunE; inner != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*began = true
			return inner(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		noteBeginning(sub, began)
	}
}

// A usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// A codedError is a result other than success that has an exit code of its own.
type codedError struct {
	error
	code int
}
